"""What the executor needs from each kind of controller.

An interface answers two questions: what will the controller's command be at a given time, and how
is a trajectory sent? The defaults here are for a controller that reports nothing.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ik_node.config.arm_joints import ArmJoints
from ik_node.config.motion_settings import SAG, MotionSettings
from ik_node.control.command import Command
from ik_node.control.interfaces.link import ControllerLink
from ik_node.control.monitors.joint_states import JointStatesPart
from ik_node.model.poses import Array
from ik_node.trajectory import timing
from ik_node.trajectory.trajectory import Trajectory

REACTION_TIME = 0.2  # s within which the joint states show the effect of a command

_MOVED = 0.005  # rad or m; an auxiliary joint that has shifted this far was moved by something else
# An arm runs another command if it is further from ours than this distance, plus this much travel.
_FAR = 0.15  # rad or m
_FAR_TRAVEL = 0.1  # s
LEAST_SAG = 0.01  # rad or m that count while the arm moves
_SINKING_TIME = 0.3  # s in which an arm sags below a command that began at its measured positions
_ON_PATH = 0.0015  # rad or m
_BEFORE_END = np.append(0.0, np.geomspace(1e-4, 1.0, 1000))  # shares of a command's duration
_COASTING_TIME = 0.1  # s before and after the present, for which a foreign motion is extrapolated


@dataclass(frozen=True, eq=False)
class Splice:
    """A plan for one controller's joints, and what all controllers must agree on to start it."""

    plan: Trajectory
    handover: float  # the progress at which the plan begins
    seen: float  # a progress that all controllers have certainly passed
    at_rest: bool  # all commands have ended, so the timeline may be shifted
    is_brake: bool
    speed_limit: Array  # of each joint, which the plan was validated against


class Timing(NamedTuple):
    """Where a published command puts its controller on the timeline."""

    progress: float  # at the time of publishing
    epoch: float  # the command's stamp less its origin, in the controller's clock


class Report(NamedTuple):
    """The timing of a controller's states, in the node's clock."""

    arrival: float  # of the last one
    period: float  # s until the next one is due


class Message(NamedTuple):
    """A command that is ready to be published.

    Attributes:
        publish: Takes the time, and the timing of a command that went to another controller, with
            which this one must keep in step. Returns its own timing, if it has any.
        too_late: Takes the time, and says whether the command must be planned again.
    """

    publish: Callable[[float, Timing | None], Timing | None]
    too_late: Callable[[float], bool] = lambda _: False


class ControllerInterface(ABC):
    """Commands one controller. Call `begin` before a motion's first command, and `end` after it.

    Attributes:
        command: What the controller runs, or is about to run.
        allowed_lag: Seconds by which the arm may trail the command without a tracking error.
        allowed_delay: Seconds after its handover at which a plan may still be sent.
        least_pace: The share of the command's travel below which the arm is not following it.
        holds_position: Whether the controller pulls the arm towards the command's position.
        why_paused: The likely reason for a command that does not advance.
    """

    command: Command
    allowed_lag = 0.25
    allowed_delay = 0.0
    least_pace = 0.5
    holds_position = True
    why_paused = "the controller may be inactive, or its speed scaling at 0%"

    def __init__(
        self,
        arm: ArmJoints,
        link: ControllerLink,
        joint_states: JointStatesPart,
        settings: MotionSettings,
    ) -> None:
        self._arm = arm
        self._link = link
        self._joint_states = joint_states
        self._last_goal: Array | None = None  # where the last motion's command ended
        self._last_goal_error = np.zeros(len(arm.joints))  # how far from there each joint rested
        self._largest_sag = settings.largest_sag
        self._sag = np.zeros(len(arm.joints))  # the command less the arm, when that last rested
        self._sag_measured_at = np.zeros(len(arm.joints))  # the arm's positions then
        self._began_at_arm = False  # whether the motion began with no known sag
        self._sent_at = -math.inf  # when the last command was published

    @abstractmethod
    def progress(self, now: float) -> float:
        """Return where on the timeline the controller is at that time."""

    @abstractmethod
    def align(self, now: float, progress: float) -> None:
        """Shift the timeline. Call it only while the command is at rest."""

    @abstractmethod
    def prepare(self, splice: Splice, check: Callable[[Trajectory], None]) -> Message:
        """Build the command for a plan.

        `check` must pass any piece that the interface adds to the plan. It raises a Refusal.
        """

    def seen_progress(self, now: float) -> float:
        """Return a progress that the controller has certainly passed."""
        return self.progress(now)

    @property
    def speed_scaling(self) -> float:
        """Seconds of progress per second."""
        return 1.0

    def finished(self, now: float) -> bool:
        """Whether the command has reached its end."""
        return self.progress(now) >= self.command.end

    def in_sync(self, now: float) -> bool:
        """Whether enough is known of the controller to send it anything other than a brake."""
        return not self._joint_states.glitching

    def measured(self) -> Array:
        """Return the best measurement of the controller's joint positions."""
        return self._joint_states.of(self._arm.joint_names)

    def rest_position(self) -> Array:
        """Return where a motion starts: at the last command, unless joints were moved since."""
        q = self.measured()
        if self._last_goal is None:
            return q
        n = self._arm.n
        offset = self._arm.difference(self._last_goal, q)
        moved = np.abs(offset) > self._last_goal_error + _MOVED
        beyond_sag = offset - up_to(offset, self._sag)
        moved[:n] = np.abs(beyond_sag[:n]).max(initial=0) > SAG
        turns = q + offset - self._last_goal  # of a continuous joint that its driver has wrapped
        return np.where(moved, q, self._last_goal + np.round(turns, 9))

    def begin(self, now: float) -> None:
        """Start a motion, with a command that rests where the controller is."""
        self.align(now, 0.0)
        start = self.rest_position()
        self.command = Command(Trajectory.hold(start), origin=-1.0)
        self._sag_measured_at = self.measured()
        # A load or a hand may have let go since the sag was measured.
        self._sag = up_to(self._sag, self._arm.difference(start, self._sag_measured_at))
        self._began_at_arm = not self._sag.any()

    def end(self) -> None:
        """End the motion."""
        self._last_goal = self.command.trajectory.goal
        self._last_goal_error = np.abs(self._arm.difference(self._last_goal, self.measured()))
        self._measure_sag()

    @property
    def has_given_up(self) -> bool:
        """Whether it has put the command back at an arm that did not follow."""
        return False

    def should_be_moving(self, now: float) -> bool:
        """Whether an arm that stands behind its command must be taken for blocked."""
        return True

    def missed_command(self, now: float) -> bool:
        """Whether the arm goes on as if the last command had not come."""
        # One jump of the joint states is no motion. It may be a wrong state after a silence.
        moving = not self._joint_states.resting() and bool(self._joint_states.velocity().any())
        return now - self._sent_at > REACTION_TIME and moving and self._far_from_command(now)

    def resynchronize(self, now: float) -> None:
        """Prepare for a brake: if the arm has left the command, adopt what it does instead."""
        if self._far_from_command(now):
            progress = self.progress(self._joint_states.latest[0])
            commanded = self.command.at(progress)[0]
            q = commanded + self._offset(commanded)
            self._adopt(self._coasting(q, self._joint_states.velocity(), progress))

    # A controller that reports more, or needs more, overrides the next methods.

    def usable(self, now: float) -> bool:
        """Whether a motion that begins now can use this interface."""
        return True

    def check_ready(self, now: float) -> None:  # noqa: B027
        """Raise a Refusal if the controller is known not to accept a command now."""

    def states_read(self, now: float) -> int | None:
        """Return how many states have been read, or None unless it is known to be active."""
        return None

    def last_report(self) -> Report | None:
        """Say when the controller's last state came, if its states are read."""
        return None

    def warning(self, now: float) -> str | None:
        """Say what keeps the controller from moving the arm as well as it could."""
        return None

    def update(self, now: float) -> None:  # noqa: B027
        """Take in what the controller and the joint states have reported."""

    def reserve(self, now: float, needed: bool) -> None:  # noqa: B027
        """Set the controller up while the node has something to command, and else undo that."""

    def tick(self, now: float) -> None:  # noqa: B027
        """Do what is due at the node's update rate, during a motion."""

    def check(self, now: float) -> None:  # noqa: B027
        """Raise a Refusal if the controller is known not to run the command."""

    def began(self, plan: Trajectory, handover: float) -> float:
        """Return the progress at which the plan that was just sent begins."""
        return handover

    def hold(self) -> None:
        """Replace a command that speed scaling has frozen, so that it never goes on."""
        raise NotImplementedError("this controller has no speed scaling")

    def _adopt(self, command: Command) -> None:
        """Take this to be the controller's command, though the node did not send it."""
        self.command = command

    def _measure_sag(self) -> None:
        """Call it when the command has ended and the arm rests.

        An arm that has not moved shows no new sag. Nor does one that rests on the command's path,
        or below it by the known sag: its controller may have stopped early.
        """
        n = self._arm.n
        q = self.measured()
        noise = self._joint_states.noise()
        if np.abs(self._arm.difference(q, self._sag_measured_at)[:n]).max(initial=0) < _MOVED:
            return
        trajectory = self.command.trajectory
        path = trajectory.sample(trajectory.duration * (1 - _BEFORE_END))[:, 0]
        offsets = self._arm.difference(path, q)[:, :n]
        self._sag_measured_at = q
        sag = np.clip(offsets[0], -self._largest_sag, self._largest_sag)
        if np.abs(offsets).max(axis=1).min() < _ON_PATH + noise:
            sag = up_to(self._sag[:n], sag)
        elif np.abs(offsets - self._sag[:n]).max(axis=1).min() < _ON_PATH + noise:
            sag = self._sag[:n]
        self._sag = np.append(sag, np.zeros(len(q) - n))

    def _learn_sag(self, time: float) -> None:
        """Watch the start of a motion with no known sag. What its travel cannot explain is sag."""
        if not (self._began_at_arm and self.progress(time) < _SINKING_TIME):
            return
        commanded = self.command.at(self.progress(time))[0]
        travel = self._arm.difference(commanded, self._sag_measured_at)
        gap = -self._offset(commanded)
        sag = gap - up_to(gap, travel)
        is_more = np.abs(sag) > np.maximum(np.abs(self._sag), LEAST_SAG)
        self._sag = np.clip(
            np.where(is_more, sag, self._sag), -self._largest_sag, self._largest_sag
        )

    def _far_from_command(self, now: float) -> bool:
        time = self._joint_states.latest[0]
        if now - time >= REACTION_TIME:
            return False
        q, v, _ = self.command.at(self.progress(time))
        return bool((np.abs(self._offset(q) + self._sag) > _FAR + _FAR_TRAVEL * np.abs(v)).any())

    def _offset(self, commanded: Array) -> Array:
        """The measured less the commanded positions.

        It is zero for an auxiliary joint that stands still, since that may be gripping something.
        """
        offset = self._arm.difference(self._joint_states.latest[1], commanded)
        n = self._arm.n
        if len(offset) > n:
            offset[n:] = np.where(self._joint_states.velocity()[n:] == 0, 0.0, offset[n:])
        return offset

    def _coasting(self, q: Array, v: Array, progress: float) -> Command:
        """A model of a motion that is not ours, onto which a brake can be spliced.

        It passes q at that progress, with as much of the velocity v as lets it stop within the
        position limits.
        """
        limits = self._arm.limits.braking()
        to_limit = np.maximum(np.where(v > 0, limits.upper - q, q - limits.lower), 0.0)
        top = np.minimum(to_limit / (3 * _COASTING_TIME), np.sqrt(limits.acceleration * to_limit))
        v = np.clip(v, -top, top)
        start = np.array([q - _COASTING_TIME * v, v, np.zeros_like(v)])
        end = np.array([q + _COASTING_TIME * v, v, np.zeros_like(v)])
        coast = Trajectory.between(start, end, 2 * _COASTING_TIME)
        stop = timing.stop(end, limits, together=False)
        return Command(coast.then(stop), origin=progress - _COASTING_TIME)


def up_to(values: Array, ends: Array) -> Array:
    """Clip each value to the range from zero to its end, which may be negative."""
    return np.asarray(np.clip(values, np.minimum(ends, 0), np.maximum(ends, 0)))
