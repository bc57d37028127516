"""The figures that the node publishes about its motion. Reading them changes nothing."""

from ik_node.model.poses import Array, worst_distance
from ik_node.motion.supervisor import Supervisor


def errors(supervisor: Supervisor) -> tuple[float, float]:
    """The largest distance from a measured tool to its latest target, in m and rad; else zeros."""
    servo = supervisor.servo
    if servo and servo.target is not None:
        tools = servo.space.fk(_measured(supervisor))
        return worst_distance(tools, servo.space.poses(servo.target))
    return supervisor.goal.present_errors() if supervisor.goal else (0.0, 0.0)


def solve_time(supervisor: Supervisor) -> float:
    """The seconds that the latest solve of a stream or a goal took."""
    if supervisor.servo:
        return supervisor.servo.solve_time
    return supervisor.goal.result.solve_time if supervisor.goal else 0.0


def tool_pose(supervisor: Supervisor) -> Array:
    """The measured pose of the main tool in the base link."""
    chain = supervisor.arm.chain
    return chain.fk(supervisor.joint_states.of(chain.joint_names))


def tool_poses(supervisor: Supervisor) -> Array:
    """The measured poses of the arm's `tips` in the base link."""
    return supervisor.streams.all_tips.fk(_measured(supervisor))


def _measured(supervisor: Supervisor) -> Array:
    return supervisor.joint_states.of(supervisor.arm.controlled.joint_names)
