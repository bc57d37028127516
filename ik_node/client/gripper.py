"""`Gripper`: opens and closes the fingers, by a gripper action or by a joint of the node."""

import time
import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from rclpy.executors import ExternalShutdownException

from ik_node.client.connection import wait_until_done
from ik_node.client.core import Client
from ik_node.client.errors import MotionError
from ik_node.client.finger_motion import REST_TIME, FingerMotion
from ik_node.client.gripper_action import GripperActionClient
from ik_node.client.halt_watch import HaltWatch
from ik_node.client.options import checked_positive
from ik_node.client.readings import Readings
from ik_node.config.gripper_settings import GripperSettings
from ik_node.errors import RequestError
from ik_node.model.poses import checked_array
from ik_node.ros.convert.gripper_actions import GripperState
from ik_node.status import Status

_WATCH_PERIOD = 0.01  # s between two looks at the fingers and at the node's status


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

    A stop of the arm halts fingers that move. Those that rest on something keep their grip.

    Attributes:
        settings: Its action, joint and positions, under the names of the node's parameters.
    """

    def __init__(
        self,
        settings: GripperSettings,
        client: Client,
        readings: Readings,
        move_joints: Callable[[Mapping[str, float]], object],
    ) -> None:
        self.settings = settings
        self._client = client
        self._readings = readings
        self._move_joints = move_joints
        self._action = None
        if settings.gripper_action:
            self._action = GripperActionClient(client.connection, settings.gripper_action)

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
            MotionError: If the gripper is absent, fails, or has not come to rest in its timeout; or
                if a stop has halted the fingers.
        """
        return self._move(position, max_effort, halts=None)

    def _move(
        self, position: float, max_effort: float | None, halts: HaltWatch | None
    ) -> GripperResult:
        settings = self.settings
        target = self._checked_target(position)
        if max_effort is not None and not self._action:
            raise RequestError("max_effort needs a gripper action; a joint takes only positions")
        effort = settings.gripper_max_effort
        if max_effort is not None:
            effort = checked_positive(max_effort, "max_effort", 1e6)
        if self._action:
            halts = halts or HaltWatch(self._client, self._client.stop_count)
            state = self._run_goal(self._action, target, effort, halts)
        else:
            self._move_joints({settings.gripper_joint: target})
            state = GripperState()
        rest = self._wait_for_rest(effort, halts)
        reached = state.position if rest is None else rest
        if reached is None:
            problem = f"joint_states has no position of {settings.gripper_joint!r}"
            raise MotionError(Status.NOT_READY, problem)
        holding = settings.holds(reached, target) if settings.stroke else state.stalled
        return GripperResult(reached, holding)

    def _run_goal(
        self, action: GripperActionClient, target: float, effort: float, halts: HaltWatch
    ) -> GripperState:
        settings = self.settings
        if self._client.connection.was_shut_down:
            raise ExternalShutdownException
        action.wait_for_server()
        fingers = FingerMotion(settings.stroke, self.position)
        halts.check("before the gripper moved")
        goal_id = uuid.uuid4()
        try:
            outcome = action.send(goal_id, settings.gripper_joint, target, effort)
            deadline = time.monotonic() + settings.gripper_timeout
            while time.monotonic() < deadline:
                if wait_until_done(outcome, _WATCH_PERIOD):
                    return action.state_of(outcome.result())
                # A cancel ends the squeeze, so fingers that rest might drop a part.
                position = self.position
                if not fingers.rests(time.monotonic(), position):
                    halts.check("while the fingers moved")
            # A noisy velocity hides a stall from the controller. A cancel would end the squeeze.
            rest = self._position_at_rest()
            if rest is not None and settings.holds(rest, target):
                return GripperState(rest, stalled=True)
            raise self._timeout_error()
        except BaseException:
            action.cancel(goal_id)
            raise

    def _wait_for_rest(self, effort: float, halts: HaltWatch | None) -> float | None:
        """A goal ends within the controller's tolerance, while the fingers still move."""
        settings = self.settings
        deadline = time.monotonic() + settings.gripper_timeout
        while (rest := self._position_at_rest()) is None and settings.stroke:
            if (position := self.position) is None:
                break
            if self._action and halts and halts.has_halted():  # no goal is left to cancel
                self._action.send(uuid.uuid4(), settings.gripper_joint, position, effort)
                halts.check("while the fingers moved")
            if time.monotonic() > deadline:
                raise self._timeout_error()
        return rest

    def _position_at_rest(self) -> float | None:
        """Watch the joint for a moment. Returns None if it moves, or is not measured."""
        before = self.position
        if before is None:
            return None
        fingers = FingerMotion(self.settings.stroke, before)
        time.sleep(REST_TIME)
        after = self.position
        return after if fingers.rests(time.monotonic(), after) else None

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


def move_as_step(gripper: Gripper, position: float, halts: HaltWatch) -> GripperResult:
    """Move the fingers as a step of some longer work, whose earlier stops count too."""
    return gripper._move(position, None, halts)
