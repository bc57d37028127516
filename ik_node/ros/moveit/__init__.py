"""The interfaces of MoveIt's move_group and Servo, for `moveit_interfaces`.

moveit_msgs is optional. The endpoints and the readers of messages need it. The logic does not:
`model`, `ik`, `cartesian`, `constraints`, `goal_states`, `motion_plan`, `objects`, `semantic_text`,
`contacts`, `servo` and `codes`.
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
