"""Installed as ik_node.srv, .msg and .action, which only a build with ROS can generate."""

from ik_node.dependencies import DependencyError

raise DependencyError(
    "this needs ROS 2, and only the ik_node library is installed; see docs/install.md",
    name=__name__,
)
