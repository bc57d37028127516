"""A planned path's trajectory as a message."""

from collections.abc import Sequence

from trajectory_msgs.msg import JointTrajectory

from ik_node.ros.convert.messages import trajectory_message
from ik_node.ros.runtime.garbage import collector_paused
from ik_node.trajectory.trajectory import Trajectory


def path_message(trajectory: Trajectory, names: Sequence[str]) -> JointTrajectory:
    """With all its points, of which there may be very many."""
    points = list(zip(trajectory.times.tolist(), trajectory.states, strict=True))
    with collector_paused():
        return trajectory_message(points, names, list(range(len(names))))
