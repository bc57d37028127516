"""Loads the arm for demo.launch.py.

`ros2 launch` may run in a Python without numba and coal, so this runs in the nodes' Python.
"""

import json
import shlex
import subprocess
import sys
from typing import Any

from ik_node.dependencies import DependencyError, explained_imports
from ik_node.errors import IKError
from ik_node.programs import find_python


def describe_demo(arguments: dict[str, str]) -> dict[str, Any]:
    """Resolve the launch arguments. Raises IKError if they or the robot cannot be used.

    Returns:
        `robot_description`, `sim_arm_parameters`, and the `ik_arguments` for ik.launch.py.
    """
    command = [find_python(), "-m", __name__, json.dumps(arguments)]
    answer: dict[str, Any] = json.loads(subprocess.check_output(command))
    if "error" in answer:
        raise IKError(answer["error"])
    return answer


def _describe(arguments: dict[str, str]) -> dict[str, Any]:
    from ik_node.cli.demo.config import CONTROLLER, DemoConfig

    texts = {name: arguments[name] for name in ("urdf_file", "base_link", "tip_link")}
    lists = {name: shlex.split(arguments[name]) for name in ("tip_links", "xacro_arguments")}
    config = DemoConfig.load({**texts, **lists}).checked_if_possible()
    resolved = {
        "urdf_file": str(config.arm.description.path),
        "base_link": config.arm.chain.base,
        "tip_link": config.arm.chain.tip,
        "params_file": str(config.parameter_file or ""),
        "controller": CONTROLLER,
        "avoid_collisions": str(config.node_parameters.get("avoid_collisions", True)).lower(),
    }
    return {
        "robot_description": config.arm.description.text,
        "sim_arm_parameters": config.arm_parameters,
        "ik_arguments": arguments | resolved,
    }


if __name__ == "__main__":
    try:
        with explained_imports():
            print(json.dumps(_describe(json.loads(sys.argv[1]))))
    except (DependencyError, ValueError) as error:  # an IKError, or an unclosed quote
        print(json.dumps({"error": str(error)}))
