"""The types of control_msgs: from that package, or else as the pip build generated them."""

import ctypes
import functools
import importlib
import importlib.util
import sys
from pathlib import Path
from typing import Any

import ik_node

# In the order in which they need each other.
_LIBRARIES = (
    "generator_c",
    "typesupport_c",
    "typesupport_introspection_c",
    "typesupport_fastrtps_c",
    "generator_py",
)


def controller_state_type() -> Any:
    """JointTrajectoryControllerState, or None after a colcon build without control_msgs."""
    return control_msgs_type("msg", "JointTrajectoryControllerState")


@functools.cache
def control_msgs_type(module: str, kind: str) -> Any:
    """A type of `control_msgs.msg` or `control_msgs.action`, or None if it is not installed."""
    if importlib.util.find_spec("control_msgs") is None:
        folders = (Path(path, "_fallback") for path in ik_node.__path__)
        if (folder := next(filter(Path.is_dir, folders), None)) is None:
            return None
        # ROS opens these by bare name, which also finds a library that is loaded already.
        for name in _LIBRARIES:
            ctypes.CDLL(str(folder / f"libcontrol_msgs__rosidl_{name}.so"))
        sys.path.append(str(folder))
    return getattr(importlib.import_module(f"control_msgs.{module}"), kind, None)
