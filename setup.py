"""The pip build, which runs CMake for the interfaces. colcon ignores this file."""

import importlib.util
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

from setuptools import Distribution, setup
from setuptools.command.build_ext import build_ext

HERE = Path(__file__).resolve().parent

# The files to install under the environment's prefix. ROS opens type support libraries by file
# name alone, so they belong in lib/, which the ROS wheels put on LD_LIBRARY_PATH.
PREFIX_FILES = (
    "lib/*.so",
    "lib/ik_node/*",
    "share/ament_index/resource_index/packages/*",
    "share/ament_index/resource_index/rosidl_interfaces/*",
    "share/ik_node/package.xml",
    *(f"share/ik_node/{d}/*" for d in ("action", "config", "launch", "msg", "resource", "srv")),
)


class BinaryDistribution(Distribution):
    """Tells setuptools that the build makes compiled modules and data files."""

    def has_ext_modules(self) -> bool:
        return True

    def has_data_files(self) -> bool:
        return True

    has_data = has_data_files  # the name that setuptools' editable_wheel looks for


class BuildInterfaces(build_ext):
    """Generates the messages, services and actions, and adds them to the install."""

    def run(self) -> None:
        stage = self.run_cmake(HERE, "-DIK_NODE_INTERFACES_ONLY=ON")
        files = [(f, f.parent.relative_to(stage)) for p in PREFIX_FILES for f in stage.glob(p)]

        generated = stage / "py" / "ik_node"
        (generated / "__init__.py").unlink()
        # Our partial control_msgs stays off the search paths, so that it never hides a real one.
        fallback = self.run_cmake(HERE / "cmake/control_msgs")
        private = generated / "_fallback"
        shutil.copytree(fallback / "py" / "control_msgs", private / "control_msgs")
        for library in fallback.glob("lib/*.so"):
            shutil.copy(library, private)

        if self.editable_mode:
            site = Path(sysconfig.get_path("platlib")).relative_to(sysconfig.get_path("data"))
            files += [
                (f, site / "ik_node" / f.parent.relative_to(generated))
                for f in generated.rglob("*")
                if f.suffix in (".py", ".so")
            ]
        else:
            junk = shutil.ignore_patterns("__pycache__", "*.c")
            target = Path(self.build_lib) / "ik_node"
            shutil.copytree(generated, target, ignore=junk, dirs_exist_ok=True)

        data = [(str(folder), [os.path.relpath(f, HERE)]) for f, folder in files]
        self.distribution.data_files = data  # a wheel build reads this one
        self.get_finalized_command("install_data").data_files = data

    def run_cmake(self, source: Path, *options: str) -> Path:
        """Build a package's interfaces, and return the folder that they are installed in."""
        # The origin is <prefix>/lib/python3.x/site-packages/rosidl_adapter/__init__.py. That prefix
        # is pip's temporary build environment, and not sys.prefix.
        ros = Path(importlib.util.find_spec("rosidl_adapter").origin).parents[4]
        work = Path(self.build_temp).resolve() / ("main" if source == HERE else source.name)
        shutil.rmtree(work, ignore_errors=True)  # CMake's cache names a deleted environment
        stage = work / "stage"
        path = [str(ros / "bin"), str(Path(sys.executable).parent), os.environ["PATH"]]
        env = os.environ | {
            "AMENT_PREFIX_PATH": str(ros),
            "CMAKE_PREFIX_PATH": str(ros),
            "PATH": os.pathsep.join(path),
        }
        settings = (
            "-DCMAKE_BUILD_TYPE=Release",
            "-DBUILD_TESTING=OFF",
            f"-DCMAKE_INSTALL_PREFIX={stage}",
            "-DPYTHON_INSTALL_DIR=py",
            f"-DPython3_EXECUTABLE={sys.executable}",
            *options,
        )
        for args in (
            ["-S", source, "-B", work, "-GNinja", "-Wno-dev", *settings],
            ["--build", work],
            ["--install", work],
        ):
            subprocess.run(["cmake", *map(str, args)], check=True, env=env)
        return stage


setup(distclass=BinaryDistribution, cmdclass={"build_ext": BuildInterfaces})
