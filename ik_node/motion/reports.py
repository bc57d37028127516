"""The figures that the node publishes about its motion. Reading them changes nothing."""

from ik_node.model.poses import Array, worst_distance
from ik_node.motion.supervisor import Supervisor


def errors(supervisor: Supervisor) -> tuple[float, float]:
    """From the measured tools to the latest targets, at worst; zero if there are none."""
    if (servo := supervisor.streams.servo) and servo.target is not None:
        tools = servo.space.fk(supervisor.measured())
        return worst_distance(tools, servo.space.poses(servo.target))
    return supervisor.goal.errors if supervisor.goal else (0.0, 0.0)


def solve_time(supervisor: Supervisor) -> float:
    if servo := supervisor.streams.servo:
        return servo.solve_time
    return supervisor.goal.result.solve_time if supervisor.goal else 0.0


def tool_pose(supervisor: Supervisor) -> Array:
    chain = supervisor.arm.chain
    return chain.fk(supervisor.joint_states.of(chain.joint_names))


def tool_poses(supervisor: Supervisor) -> Array:
    """Of the arm's `tips`."""
    return supervisor.streams.all_tips.fk(supervisor.measured())
