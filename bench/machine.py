"""What the figures were measured on."""

import os
import platform
import re
from importlib.metadata import version
from pathlib import Path

import llvmlite.binding as llvm

PACKAGES = ["numba", "numpy", "pytracik", "optik-py", "cartan-bindings", "roboticstoolbox-python"]


def run():
    info = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    features = llvm.get_host_cpu_features()
    vectors = next((f for f in ("avx512f", "avx2", "neon") if features.get(f)), "no wide vectors")
    packages = ", ".join(f"{package} {version(package)}" for package in PACKAGES)
    return (
        f"{name[1] if name else platform.machine()} ({llvm.get_host_cpu_name()}, {vectors}), "
        f"{os.cpu_count()} cores, {platform.system()}, Python {platform.python_version()}.\n"
        f"Packages: {packages}."
    )
