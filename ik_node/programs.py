"""The entry points of the `ik` command and the nodes. Any Python can import this module.

With ROS from apt, numba is in a virtual environment that `ros2 run` does not activate. A program
then restarts itself in that environment's Python.
"""

import importlib
import importlib.util
import os
import sys
from pathlib import Path

from ik_node import pip_install
from ik_node.dependencies import DependencyError, explained_imports
from ik_node.ros.runtime.garbage import collector_relaxed

# A colcon build writes the path of the active virtual environment's Python into this file.
_RECORDED_PYTHON = Path(__file__).with_name("python.txt")


def find_python() -> str:
    """Return the Python to run our programs in.

    That is this one if it has numba and ruckig. Otherwise it is the one that the colcon build
    recorded, if that still exists.
    """
    complete = all(importlib.util.find_spec(name) for name in ("numba", "ruckig"))
    if not complete and _RECORDED_PYTHON.exists():
        recorded = os.path.normpath(os.fsdecode(_RECORDED_PYTHON.read_bytes()))
        if os.path.exists(recorded):
            return recorded
    return sys.executable


def command() -> int:
    """Run the `ik` command, and return its exit code."""
    _switch_python()
    try:
        return _run_main("ik_node.cli.main")
    except DependencyError as error:
        print("error:", error, file=sys.stderr)
        return 2


def node(module: str = "ik_node.ros.nodes.ik_node") -> int:
    """Run the node whose `main` is in that module, and return its exit code."""
    _switch_python()
    try:
        pip_install.check_sourced_release()
        with explained_imports():
            importlib.import_module("ik_node.srv")  # without ROS, this import says what to install
        local_only = pip_install.discovery_is_limited()
        with pip_install.safe_discovery():
            if local_only:
                print("note:", pip_install.LOCAL_DISCOVERY_NOTE, file=sys.stderr)
            return _run_main(module)
    except DependencyError as error:
        print("error:", error, file=sys.stderr)
        return 1


def _switch_python() -> None:
    """Restart in the Python that has numba. The process stays the same, so signals reach it."""
    python = find_python()
    if python != sys.executable:
        os.execv(python, [python, *sys.orig_argv[1:]])


def _run_main(module: str) -> int:
    with explained_imports():
        with collector_relaxed():
            program = importlib.import_module(module)
        return int(program.main())
