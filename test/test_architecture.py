import ast
import subprocess
import sys

import pytest

from support.robots import PROJECT

MAY_IMPORT = {
    "model": set(),
    "solver": {"model"},
    "collision": {"model"},
    "motion": {"model", "solver", "collision"},
    "ros": {"model", "solver", "collision", "motion"},
    "cli": {"model", "solver", "collision", "motion", "ros"},
}


def imports(layer):
    for file in (PROJECT / "ik_node" / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name.split(".") for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_point_one_way(layer):
    used = {path[1] for path in imports(layer) if path[0] == "ik_node"}
    assert used & MAY_IMPORT.keys() <= MAY_IMPORT[layer] | {layer}
    assert any(path[0] == "rclpy" for path in imports(layer)) == (layer == "ros")


def test_the_library_loads_no_ros():
    code = "import sys, ik_node, ik_node.motion.commander; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not [name for name in loaded if name.startswith(("rclpy", "rosidl", "ik_node.msg"))]
