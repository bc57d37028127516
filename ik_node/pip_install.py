"""Protection of other ROS releases from the pip install, which brings ROS 2 Jazzy as wheels.

Releases do not mix. A Humble node that discovers a Jazzy node misreads its discovery messages, and
can run out of memory. The two need no topic in common: one domain and one network are enough.
"""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ik_node.dependencies import DependencyError, is_colcon_build

LOCAL_DISCOVERY_NOTE = (
    "the pip install discovers only nodes on this machine; to reach a Jazzy robot on the network, "
    "export ROS_AUTOMATIC_DISCOVERY_RANGE=SUBNET in a domain that has no Humble nodes"
)
_RANGE = "ROS_AUTOMATIC_DISCOVERY_RANGE"
_HUMBLE = Path("/opt/ros/humble")


def check_sourced_release() -> None:
    """Raise DependencyError if this is the pip install, and another release is sourced."""
    release = os.environ.get("ROS_DISTRO") or "jazzy"
    if release != "jazzy" and _is_pip_install():
        raise DependencyError(
            f"ROS 2 {release} is sourced in this terminal, but pip installed ik_node with ROS 2 "
            f"jazzy, which can crash {release} nodes; build ik_node with colcon, or use a terminal "
            "without ROS (see docs/install.md)"
        )


def discovery_is_limited() -> bool:
    """Whether `safe_discovery` keeps discovery on this machine, since the user chose no range."""
    return not os.environ.get(_RANGE) and _is_pip_install()


@contextmanager
def safe_discovery() -> Iterator[None]:
    """Keep a ROS context that starts in this block away from Humble nodes, in the pip install.

    Raises:
        DependencyError: If Humble is installed on this machine, and the user chose no domain.
    """
    if _HUMBLE.exists() and not os.environ.get("ROS_DOMAIN_ID") and _is_pip_install():
        raise DependencyError(
            f"this machine has {_HUMBLE}, but pip installed ik_node with ROS 2 jazzy, which can "
            "crash humble nodes in its domain; build ik_node with colcon, or export a "
            "ROS_DOMAIN_ID that they do not use (see docs/install.md)"
        )
    if not discovery_is_limited():
        yield
        return
    os.environ[_RANGE] = "LOCALHOST"
    try:
        yield
    finally:
        os.environ.pop(_RANGE, None)


def _is_pip_install() -> bool:
    """Whether the Jazzy wheels are installed. A sourced release may hide their rclpy."""
    if is_colcon_build():
        return False
    return any(any(Path(folder).glob("ros_jazzy_rclpy-*.dist-info")) for folder in sys.path)
