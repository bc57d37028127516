"""Starting our programs in the Python that has numba. Any Python can import this module.

Beside ROS from apt, numba is in a virtual environment, which `ros2 run` knows nothing of.
"""

import importlib
import importlib.util
import os
import sys
from pathlib import Path

from ik_node.dependencies import DependencyError, explained_imports
from ik_node.ros.runtime.garbage import collector_relaxed

# A colcon build writes here the Python of the virtual environment that is active.
_RECORDED_PYTHON = Path(__file__).with_name("python.txt")


def find_python() -> str:
    """This Python if it has numba and ruckig, or else the one that the build recorded, if any."""
    if not all(map(importlib.util.find_spec, ("numba", "ruckig"))) and _RECORDED_PYTHON.exists():
        recorded = os.path.normpath(os.fsdecode(_RECORDED_PYTHON.read_bytes()))
        if os.path.exists(recorded):
            return recorded
    return sys.executable


def command() -> int:
    """The `ik` command."""
    return _run("ik_node.cli.main", failure=2)


def node(module: str = "ik_node.ros.nodes.ik_node") -> int:
    """One of the nodes. The interfaces load first: where there is no ROS, they say so."""
    return _run("ik_node.srv", module, failure=1)


def _run(*modules: str, failure: int) -> int:
    """Import the modules and return what the last one's `main` does, or `failure` if none can."""
    if (python := find_python()) != sys.executable:
        os.execv(python, [python, *sys.orig_argv[1:]])  # the same process, so signals reach it
    try:
        with explained_imports():
            with collector_relaxed():
                *_, program = map(importlib.import_module, modules)
            return int(program.main())
    except DependencyError as error:
        print("error:", error, file=sys.stderr)
        return failure
