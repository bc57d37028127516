import ast
import subprocess
import sys
from collections import Counter

import pytest

from support.robots import PROJECT

# Each layer may import those before it. The command and the view are one layer.
LAYERS = [
    "simd",
    "model",
    "collision",
    "solver",
    "tasks",
    "planning",
    "trajectory",
    "config",
    "control",
    "motion",
    "sim",
    "ros",
    "client",
    "cli",
    "view",
]
ONLY_IN = {"rclpy": "ros client view", "numba": "simd", "llvmlite": "simd", "ruckig": "trajectory"}


def imports(folder):
    for file in (PROJECT / "ik_node" / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name.split(".") for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_every_folder_is_a_layer():
    assert {file.parent.name for file in PROJECT.glob("ik_node/*/__init__.py")} == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    later = set(LAYERS[LAYERS.index(layer) + 1 :]) - ({"view"} if layer == "cli" else set())
    assert not later & {path[1] for path in imports(layer) if path[0] == "ik_node" and path[1:]}
    libraries = {path[0] for path in imports(layer)} & ONLY_IN.keys()
    assert libraries == {library for library, homes in ONLY_IN.items() if layer in homes.split()}


@pytest.mark.parametrize("folder", ["motion/goals", "motion/streams"])
def test_no_source_knows_the_controller(folder):
    used = {tuple(path[2:4]) for path in imports(folder) if path[1:2] == ["control"]}
    assert not {path for path in used if path[0] in ("controller", "controller_group")}


def test_the_library_loads_no_ros():
    code = "import sys, ik_node, ik_node.motion.supervisor; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not [name for name in loaded if name.startswith(("rclpy", "rosidl", "ik_node.msg"))]


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name
        for file in (PROJECT / "ik_node").rglob("*.py")
        for node in ast.parse(file.read_text()).body
        if isinstance(node, ast.ClassDef)
    )
    # The client's `Arm` is public, and no module needs both.
    assert {name for name, count in names.items() if count > 1} == {"Arm"}
