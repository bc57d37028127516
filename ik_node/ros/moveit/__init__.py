"""MoveIt's services and Servo's topics, for `moveit_interfaces`.

moveit_msgs is optional. Only `interfaces`, `releases`, the services and `servo_node` need it.
"""

import importlib

from ik_node.errors import RequestError

# A message of each. The pip build has a partial copy of control_msgs, which lacks JointJog.
_PACKAGES = {"moveit_msgs": "MoveItErrorCodes", "control_msgs": "JointJog"}


def check_installed() -> None:
    for package, kind in _PACKAGES.items():
        try:
            getattr(importlib.import_module(f"{package}.msg"), kind)
        except (ImportError, AttributeError) as error:
            raise RequestError(
                f"moveit_interfaces needs {package} ({error}); install it with "
                "`sudo apt install ros-$ROS_DISTRO-moveit-msgs ros-$ROS_DISTRO-control-msgs`, or "
                "build it from source, since it is not on PyPI"
            ) from None
