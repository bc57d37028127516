"""The two gripper actions of control_msgs, for both their clients and their servers."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from ik_node.errors import RequestError
from ik_node.ros.runtime.control_msgs import control_msgs_type

GRIPPER_COMMAND = "GripperCommand"
PARALLEL_GRIPPER_COMMAND = "ParallelGripperCommand"
GRIPPER_ACTIONS = (GRIPPER_COMMAND, PARALLEL_GRIPPER_COMMAND)

_LEAVES = ("", "/gripper_cmd", "/gripper_action")  # ros2_controllers'; Franka's and xArm's


class GripperState(NamedTuple):
    """An action's result. A good grasp often comes as an abort with `stalled`."""

    position: float | None = None
    stalled: bool = False
    reached_goal: bool = False


class GripperAction:
    """The messages of one of `GRIPPER_ACTIONS`.

    Attributes:
        type: The action's generated class.

    Raises:
        RequestError: If that is not installed.
    """

    def __init__(self, kind: str) -> None:
        self._is_parallel = kind == PARALLEL_GRIPPER_COMMAND
        self.type = control_msgs_type("action", kind)
        if self.type is None:
            raise RequestError(
                f"the gripper needs control_msgs/action/{kind}; install it with "
                "`sudo apt install ros-$ROS_DISTRO-control-msgs`"
            )

    def goal(self, joint: str, position: float, max_effort: float) -> Any:
        """Make a goal. An empty `joint`, and a `max_effort` of 0, are left out where possible."""
        goal = self.type.Goal()
        if self._is_parallel:
            goal.command.name = [joint] if joint else []
            goal.command.position = [position]
            goal.command.effort = [max_effort] if max_effort else []
        else:
            goal.command.position = position
            goal.command.max_effort = max_effort
        return goal

    def target_of(self, goal: Any) -> float | None:
        """A goal's position. It is None unless there is exactly one."""
        positions = goal.command.position if self._is_parallel else [goal.command.position]
        return positions[0] if len(positions) == 1 else None

    def result(self, state: GripperState) -> Any:
        """Make a result."""
        result = self.type.Result(stalled=state.stalled, reached_goal=state.reached_goal)
        if state.position is not None and self._is_parallel:
            result.state.position = [state.position]
            result.state.effort = [0.0]
        elif state.position is not None:
            result.position = state.position
        return result

    def state_of(self, result: Any) -> GripperState:
        """Read a result."""
        positions = result.state.position if self._is_parallel else [result.position]
        return GripperState(next(iter(positions), None), result.stalled, result.reached_goal)


def find_gripper_action(
    name: str, services: Iterable[tuple[str, Sequence[str]]]
) -> tuple[str, GripperAction] | None:
    """Find a gripper's action among the names and types of the services that exist.

    Args:
        name: The full name of the action, or of the controller that serves it.
        services: As rclpy lists them.

    Returns:
        The action's full name and its messages, or None.
    """
    types = dict(services)
    for action in (name + leaf for leaf in _LEAVES):
        for kind in GRIPPER_ACTIONS:
            offered = types.get(f"{action}/_action/send_goal", ())
            if f"control_msgs/action/{kind}_SendGoal" in offered:
                return action, GripperAction(kind)
    return None
