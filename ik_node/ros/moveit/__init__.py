"""MoveIt's services and Servo's topics, for `moveit_interfaces`.

moveit_msgs is optional. Only `interfaces`, the services and `servo_node` need it.
"""

import importlib

from ik_node.errors import RequestError

# With a type that older releases lack, and so does the pip build's stand-in for control_msgs.
_PACKAGES = {"moveit_msgs": "ServoStatus", "control_msgs": "JointJog"}


def check_installed() -> None:
    for package, kind in _PACKAGES.items():
        try:
            getattr(importlib.import_module(f"{package}.msg"), kind)
        except (ImportError, AttributeError) as error:
            raise RequestError(
                f"moveit_interfaces needs {package} of Jazzy or later ({error}); install it with "
                "`sudo apt install ros-$ROS_DISTRO-moveit-msgs ros-$ROS_DISTRO-control-msgs`, or "
                "build it from source, since it is not on PyPI"
            ) from None
