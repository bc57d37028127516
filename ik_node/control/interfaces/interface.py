"""What the executor needs of each kind of controller.

An interface answers two questions: what will the controller's command be at a given time, and how
is a trajectory sent? The defaults here are for a controller that reports nothing.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ik_node.config.arm import SAG
from ik_node.config.motion_settings import MotionSettings
from ik_node.control.command import Command
from ik_node.control.controller_joints import ControllerJoints
from ik_node.control.interfaces.link import ControllerLink
from ik_node.control.monitors.joint_states import JointStatesPart
from ik_node.model.poses import Array
from ik_node.trajectory import timing
from ik_node.trajectory.trajectory import Trajectory

REACTION_TIME = 0.2  # s within which the joint states show a command

_MOVED = 0.005  # rad or m by which an auxiliary joint was moved, if not by us
_FAR, _LAG = 0.15, 0.1  # rad or m, and s of travel: an arm this far off runs another command


@dataclass(frozen=True, eq=False)
class Splice:
    """A plan for one controller's joints, and what all controllers must agree on."""

    plan: Trajectory
    handover: float  # the progress at which it begins
    seen: float  # a progress that all have surely passed
    at_rest: bool  # all have ended their commands, so the timeline may be moved
    is_brake: bool
    speed_limit: Array  # of each joint, that the plan was validated against


class Timing(NamedTuple):
    """Where a command puts its controller on the timeline."""

    progress: float  # as it is published
    epoch: float  # its stamp less its origin, in the controller's clock


class Message(NamedTuple):
    """A command that is ready to go out. Both functions take the time."""

    # It also takes the timing of a command that went to another controller, to keep in step with.
    publish: Callable[[float, Timing | None], Timing | None]
    too_late: Callable[[float], bool] = lambda _: False


class ControllerInterface(ABC):
    """Call `begin` before a motion's first command, and `end` after its last."""

    allowed_lag = 0.25  # s by which the arm may trail the command without a tracking error
    allowed_delay = 0.0  # s past its handover at which a plan may still be sent
    # The likely causes of a command that does not advance, and of an arm that does not follow it.
    why_paused = why_stuck = "the controller may be inactive, or its speed scaling at 0%"
    command: Command  # that the controller runs, or is about to

    def __init__(
        self,
        arm: ControllerJoints,
        link: ControllerLink,
        joint_states: JointStatesPart,
        settings: MotionSettings,
    ) -> None:
        self._arm = arm
        self._link = link
        self._joint_states = joint_states
        self._left_at: Array | None = None  # where the last motion ended
        self._left_offset = np.zeros(len(arm.joints))  # and how far each joint rested from there
        self._sent = -math.inf  # when the last command was

    @abstractmethod
    def progress(self, now: float) -> float:
        """Where on the timeline the controller is at that time."""

    @abstractmethod
    def align(self, now: float, progress: float) -> None:
        """Move the timeline, which is free to do while the command rests."""

    @abstractmethod
    def prepare(self, splice: Splice, check: Callable[[Trajectory], None]) -> Message:
        """`check` raises a Refusal for a piece that the interface must not add."""

    def seen_progress(self, now: float) -> float:
        """A progress that the controller has surely passed."""
        return self.progress(now)

    @property
    def speed_scaling(self) -> float:
        """Seconds of progress per second."""
        return 1.0

    def finished(self, now: float) -> bool:
        """Whether the command has run out."""
        return self.progress(now) >= self.command.end

    def in_sync(self, now: float) -> bool:
        """Whether enough is known of the controller to send it anything but a brake."""
        return not self._joint_states.glitching

    def measured(self) -> Array:
        """The best measurement of the controller's joints."""
        return self._joint_states.of(self._arm.joint_names)

    def rest_position(self) -> Array:
        """Where a motion starts: at the last command, but for joints that have been moved since."""
        q, n = self.measured(), self._arm.n
        if self._left_at is None:
            return q
        offset = self._arm.difference(self._left_at, q)
        moved = np.abs(offset) > self._left_offset + _MOVED
        moved[:n] = np.abs(offset[:n]).max(initial=0) > SAG
        turns = q + offset - self._left_at  # of a continuous joint that its driver has wrapped
        return np.where(moved, q, self._left_at + np.round(turns, 9))

    def begin(self, now: float) -> None:
        self.align(now, 0.0)
        self.command = Command(Trajectory.hold(self.rest_position()), -1.0)

    def end(self) -> None:
        self._left_at = self.command.trajectory.goal
        self._left_offset = np.abs(self._arm.difference(self._left_at, self.measured()))

    def missed_command(self, now: float) -> bool:
        """Whether the arm goes on as if the last command had not come."""
        moving = not self._joint_states.resting()
        return now - self._sent > REACTION_TIME and moving and self._far_from_command(now)

    def resynchronize(self, now: float) -> None:
        """If the controller has left the command, make `command` what it does instead."""
        if self._far_from_command(now):
            progress = self.progress(self._joint_states.latest[0])
            commanded = self.command.at(progress)[0]
            q, v = commanded + self._offset(commanded), self._joint_states.velocity()
            self._adopt(self._coasting(q, v, progress))

    def _adopt(self, command: Command) -> None:
        self.command = command

    def _far_from_command(self, now: float) -> bool:
        time = self._joint_states.latest[0]
        p, v, _ = self.command.at(self.progress(time))
        return now - time < REACTION_TIME and bool(
            (np.abs(self._offset(p)) > _FAR + _LAG * np.abs(v)).any()
        )

    def _offset(self, commanded: Array) -> Array:
        """From there to the joint states. An auxiliary joint that stands may be gripping."""
        offset, n = self._arm.difference(self._joint_states.latest[1], commanded), self._arm.n
        if len(offset) > n:
            offset[n:] *= self._joint_states.velocity()[n:] != 0
        return offset

    def _coasting(self, q: Array, v: Array, progress: float) -> Command:
        """A stand-in for a motion that is not ours, for a brake to be spliced onto.

        It passes q at that progress with the velocity v, or as much of it as leaves room to stop.
        """
        limits = self._arm.limits.braking()
        lead = 0.1
        room = np.maximum(np.where(v > 0, limits.upper - q, q - limits.lower), 0.0)
        top = np.minimum(room / (3 * lead), np.sqrt(limits.acceleration * room))
        v = np.clip(v, -top, top)
        start, end = (np.array([q + time * v, v, 0 * v]) for time in (-lead, lead))
        coast = Trajectory.between(start, end, 2 * lead)
        return Command(coast.then(timing.stop(end, limits, together=False)), progress - lead)

    # A controller that reports more, or needs more, overrides these.

    def usable(self, now: float) -> bool:
        """Whether a motion that begins now can use this interface."""
        return True

    def check_ready(self, now: float) -> None:  # noqa: B027
        """Raise a Refusal if the controller is known not to accept a command now."""

    def states_read(self, now: float) -> int | None:
        """How many states the controller has published. None unless it is known to be active."""
        return None

    def warning(self, now: float) -> str | None:
        """What keeps the controller from moving the arm as well as it could."""
        return None

    def update(self, now: float) -> None:  # noqa: B027
        """Take in what has been reported."""

    def tick(self, now: float) -> None:  # noqa: B027
        """Called at the node's update rate, while it has a motion."""

    def check(self, now: float) -> None:  # noqa: B027
        """Raise a Refusal if the controller is known not to run the command."""

    def began(self, plan: Trajectory, handover: float) -> float:
        """The progress at which the plan that was just sent begins."""
        return handover

    def hold(self) -> None:
        """Replace a command that speed scaling has frozen, so that it never goes on."""
        raise NotImplementedError("this controller has no speed scaling")
