"""`Gripper`: opens and closes the fingers, by a gripper action or by a joint of the node."""

import time
import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from rclpy.exceptions import InvalidTopicNameException
from rclpy.executors import ExternalShutdownException
from rclpy.parameter import parameter_value_to_python
from rclpy.validate_topic_name import validate_topic_name

from ik_node.client.connection import Connection, wait_until_done
from ik_node.client.errors import MotionError
from ik_node.client.gripper_action import GripperActionClient
from ik_node.client.options import checked_positive, checked_text
from ik_node.client.readings import Readings
from ik_node.config.gripper_settings import GripperSettings
from ik_node.errors import RequestError
from ik_node.model.poses import checked_array
from ik_node.ros.convert.gripper_actions import GripperState
from ik_node.status import Status

# The fingers are at rest once they move by less than this share of the stroke in this time.
_REST_SHARE = 0.01
_REST_TIME = 0.15  # s; Franka's hand is measured at 15 Hz


@dataclass(frozen=True)
class GripperResult:
    """Where the fingers have come to rest.

    Attributes:
        position: Of the gripper's joint, in metres or radians.
        holding: Whether they have closed on something.
    """

    position: float
    holding: bool


class Gripper:
    """A gripper, as `Arm.gripper` returns it. Each move blocks until the fingers are at rest.

    Attributes:
        settings: Its action, joint and positions, under the names of the node's parameters.
    """

    def __init__(
        self,
        settings: GripperSettings,
        connection: Connection,
        readings: Readings,
        move_joints: Callable[[Mapping[str, float]], object],
    ) -> None:
        self.settings = settings
        self._connection = connection
        self._readings = readings
        self._move_joints = move_joints
        self._action = None
        if settings.gripper_action:
            self._action = GripperActionClient(connection, settings.gripper_action)

    @property
    def position(self) -> float | None:
        """The joint's position from the next measurement, or None if `joint_states` lacks it."""
        joint = self.settings.gripper_joint
        return self._readings.joint_positions().get(joint) if joint else None

    def open(self) -> GripperResult:
        """Open the fingers.

        Returns:
            As for `move`.

        Raises:
            RequestError: If the open and closed positions are not known.
            MotionError: As for `move`.
        """
        self._check_stroke()
        return self.move(self.settings.gripper_open)

    def close(self, max_effort: float | None = None) -> GripperResult:
        """Close the fingers. They go on squeezing what they meet.

        Args:
            max_effort: As for `move`.

        Returns:
            As for `move`.

        Raises:
            RequestError: If the open and closed positions are not known.
            MotionError: As for `move`.
        """
        self._check_stroke()
        return self.move(self.settings.gripper_closed, max_effort)

    def move(self, position: float, max_effort: float | None = None) -> GripperResult:
        """Move the gripper's joint.

        Args:
            position: Its target, in metres or radians.
            max_effort: In N or N·m, in place of the gripper's own. Only an action takes one.

        Returns:
            Where the fingers rest, and whether they hold something.

        Raises:
            RequestError: If an argument is invalid.
            MotionError: If the gripper is absent, fails, or has not come to rest in its timeout.
        """
        settings = self.settings
        target = self._checked_target(position)
        if max_effort is not None and not self._action:
            raise RequestError("max_effort needs a gripper action; a joint takes only positions")
        effort = settings.gripper_max_effort
        if max_effort is not None:
            effort = checked_positive(max_effort, "max_effort", 1e6)
        if self._action:
            state = self._run_goal(self._action, target, effort)
        else:
            self._move_joints({settings.gripper_joint: target})
            state = GripperState()
        # A goal ends within the controller's tolerance, while the fingers still move.
        deadline = time.monotonic() + settings.gripper_timeout
        while (rest := self._position_at_rest()) is None and self.position is not None:
            if not settings.stroke:
                break
            if time.monotonic() > deadline:
                raise self._timeout_error()
        reached = state.position if rest is None else rest
        if reached is None:
            problem = f"joint_states has no position of {settings.gripper_joint!r}"
            raise MotionError(Status.NOT_READY, problem)
        holding = settings.holds(reached, target) if settings.stroke else state.stalled
        return GripperResult(reached, holding)

    def _run_goal(self, action: GripperActionClient, target: float, effort: float) -> GripperState:
        settings = self.settings
        if self._connection.was_shut_down:
            raise ExternalShutdownException
        action.wait_for_server()
        goal_id = uuid.uuid4()
        try:
            outcome = action.send(goal_id, settings.gripper_joint, target, effort)
            if wait_until_done(outcome, settings.gripper_timeout):
                return action.state_of(outcome.result())
            # A noisy velocity hides a stall from the controller. A cancel would end the squeeze.
            rest = self._position_at_rest()
            if rest is not None and settings.holds(rest, target):
                return GripperState(rest, stalled=True)
            raise self._timeout_error()
        except BaseException:
            action.cancel(goal_id)
            raise

    def _position_at_rest(self) -> float | None:
        """Watch the joint for a moment. Returns None if it moves, or is not measured."""
        before = self.position
        if before is None:
            return None
        time.sleep(_REST_TIME)
        after = self.position
        still = _REST_SHARE * (abs(self.settings.stroke) or 1.0)
        return after if after is not None and abs(after - before) <= still else None

    def _checked_target(self, position: float) -> float:
        target = float(checked_array(position, (), "the gripper's position"))
        settings = self.settings
        lowest, highest = sorted((settings.gripper_open, settings.gripper_closed))
        if self._action and settings.stroke and not lowest <= target <= highest:
            raise RequestError(
                f"the gripper's position must be {lowest:g} to {highest:g}, not {target:g}"
            )
        return target

    def _check_stroke(self) -> None:
        if not self.settings.stroke:
            raise RequestError(
                "the gripper's positions are not known; set the node's gripper_open and "
                "gripper_closed, or give `open` and `closed` to Arm.gripper"
            )

    def _timeout_error(self) -> MotionError:
        return MotionError(
            Status.NOT_FOLLOWING,
            f"the gripper has not finished its move within {self.settings.gripper_timeout:g} s",
            failed_joint=self.settings.gripper_joint or None,
        )


def gripper_settings(readings: Readings, controller: str, **given: Any) -> GripperSettings:
    """Join `Arm.gripper`'s arguments with the node's parameters, if those are of that gripper."""
    checked_text(controller, "controller")
    own: dict[str, Any] = {
        f"gripper_{name}": _checked(name, value)
        for name, value in given.items()
        if value is not None
    }
    names = [field.name for field in fields(GripperSettings)]
    values = {name: parameter_value_to_python(readings.parameter(name)) for name in names}
    nodes = GripperSettings(**{name: value for name, value in values.items() if value is not None})
    if controller and not f"{nodes.gripper_action}/".startswith(f"{controller}/"):
        own = _way_to_drive(readings, controller, nodes) | own
    is_nodes = own.get("gripper_joint", nodes.gripper_joint) == nodes.gripper_joint
    if nodes.gripper_action and own.get("gripper_action"):
        is_nodes = own.get("gripper_joint") == nodes.gripper_joint
    settings = replace(nodes if is_nodes else GripperSettings(), **own)
    if not (settings.gripper_action or settings.gripper_joint):
        raise RequestError(
            "no gripper is known; name its controller or its joint, or set the node's "
            "gripper_action or gripper_joint"
        )
    if (given["open"] is None) != (given["closed"] is None) and not (is_nodes and nodes.stroke):
        raise RequestError("give the gripper both `open` and `closed`")
    if settings.gripper_action:
        try:
            validate_topic_name(settings.gripper_action)
        except InvalidTopicNameException:
            raise RequestError(
                f"{settings.gripper_action!r} is no valid name of an action"
            ) from None
    return settings


def _way_to_drive(readings: Readings, controller: str, nodes: GripperSettings) -> dict[str, Any]:
    if controller == nodes.gripper_joint:
        return {}
    if controller in readings.joint_positions():
        return {"gripper_joint": controller}
    return {"gripper_action": controller}


def _checked(name: str, value: Any) -> str | float:
    if name == "joint":
        return checked_text(value, name)
    if name in ("open", "closed"):
        return float(checked_array(value, (), name))
    return checked_positive(value, name, 1e6)
