"""joint_trajectory_controller, commanded with stamps and watched through `controller_state`.

A new command is the last moments of the old one, then the plan, then a hold. Its first point lies
in the past, so the controller makes no blend of its own, whatever its settings. A message that is
a little late joins a curve that has barely parted from the old one. All this needs a controller
that keeps to a past stamp, which `trajectory_replacement` sees to.
"""

import math
from collections import deque
from collections.abc import Callable
from functools import partial

import numpy as np

from ik_node.config.arm_joints import ArmJoints
from ik_node.config.motion_settings import MotionSettings
from ik_node.control.command import OVERLAP, Command, OtherClient, SentTooLate
from ik_node.control.interfaces.controller_clock import ControllerClock
from ik_node.control.interfaces.interface import (
    ControllerInterface,
    Message,
    Report,
    Splice,
    Timing,
)
from ik_node.control.interfaces.link import ControllerLink, ControllerState, Points
from ik_node.control.interfaces.progress_tracker import ProgressTracker
from ik_node.control.interfaces.speed_scaling import PAUSED, SpeedScaling
from ik_node.control.interfaces.state_rate import StateRate
from ik_node.control.interfaces.trajectory_replacement import TrajectoryReplacement
from ik_node.control.monitors.joint_states import JointStatesPart
from ik_node.model.poses import Array
from ik_node.refusal import Refusal
from ik_node.status import Status
from ik_node.trajectory.trajectory import Trajectory

# An active controller publishes a state on each cycle. But when another program starts or ends,
# Fast DDS's check of its shared memory can block a publisher for a third of a second.
INACTIVE_AFTER = 0.45  # s without a state

_FRESH = 0.06  # s for which a state is recent enough for a splice
_TAIL = 0.1  # s of hold at the end, so that the controller does not drop a short, late command
_REACTION_TIME = 0.1  # s within which a command shows in the reference
# A command that shifts its controller along the timeline makes the reference jump. So it may shift
# it only this far: to another controller's very stamp, or else towards that one's progress.
_SAME_EPOCH = 0.001  # s
_LARGEST_NUDGE = 0.0005  # s

_INACTIVE = "the controller is inactive: nothing comes on its controller_state"


class JointTrajectoryInterface(ControllerInterface):
    """Splices each plan onto the running command, in the controller's own clock."""

    allowed_delay = 0.02
    why_paused = "the controller's speed scaling is at 0%"

    def __init__(
        self,
        arm: ArmJoints,
        link: ControllerLink,
        joint_states: JointStatesPart,
        settings: MotionSettings,
    ) -> None:
        super().__init__(arm, link, joint_states, settings)
        self._max_error = settings.max_tracking_error
        self._clock = ControllerClock()
        self._scaling = SpeedScaling()
        self._replacement = TrajectoryReplacement(link)
        self._state_rate = StateRate(link)
        self._tracker: ProgressTracker | None = None  # during a motion
        self._state: ControllerState | None = None  # the latest
        self._previous_state: ControllerState | None = None
        self._states_read = 0
        self._heard_at = -math.inf
        self._intervals: deque[float] = deque(maxlen=5)  # between the stamps of the latest states
        self._publishing_time: float | None = 0.0  # of the last command; None until the next update

    # What the controller reports

    def update(self, now: float) -> None:
        if self._publishing_time is None:
            self._publishing_time = now - self._sent_at
        state = self._link.take_state()
        if state is None:
            return
        now = self._link.now()  # after the state, or a stall in between would skew the clock
        if not self._clock.observe(state.stamp, now - state.age):
            return
        if not (self.active(now) or self._tracker):  # in a motion, it is the node that has stalled
            self._replacement.forget()
        if self._state:
            self._intervals.append(state.stamp - self._state.stamp)
            self._state_rate.observe(self._intervals[-1])
        self._previous_state = self._state
        self._state = state
        self._heard_at = now
        self._states_read += 1
        if self._tracker:
            self._tracker.observe(state)
            self.command = self._tracker.command
        else:
            self._scaling.report(state.speed_scaling)

    def active(self, now: float) -> bool:
        """Whether the controller has published a state lately."""
        return now - self._heard_at <= INACTIVE_AFTER

    def should_be_moving(self, now: float) -> bool:
        """A controller that has fallen silent is about to be found inactive."""
        return now - self._heard_at <= _FRESH

    def usable(self, now: float) -> bool:
        if self._state_rate.why_too_low():
            return False
        return self.active(now) or not self._link.why_no_state()

    def states_read(self, now: float) -> int | None:
        return self._states_read if self.active(now) else None

    def last_report(self) -> Report | None:
        if not self._intervals:
            return None
        return Report(self._heard_at - self._latest_state.age, max(min(self._intervals), 0.0))

    def warning(self, now: float) -> str | None:
        try:
            self._link.check()
        except Refusal as refusal:
            return refusal.message
        if not self.usable(now):
            reason = self._state_rate.why_too_low() or self._link.why_no_state()
            return f"{reason}; commands get zero stamps, and an arm that lags will jerk"
        if not self.active(now):
            return "the controller is inactive"
        return self.why_paused if self.speed_scaling < PAUSED else self._replacement.warning(now)

    def check_ready(self, now: float) -> None:
        if not self.active(now):
            raise Refusal(Status.NOT_READY, _INACTIVE)
        if not self._tracker and self._reference_moves():
            raise Refusal(Status.BUSY, "something else is moving the arm")

    def check(self, now: float) -> None:
        tracker = self._running_tracker
        if not self.active(now):
            raise Refusal(Status.NOT_FOLLOWING, _INACTIVE)
        if tracker.overridden:
            raise OtherClient("something else is moving the arm")
        if tracker.dropped and (self._publishing_time or 0.0) > _TAIL:
            raise SentTooLate
        if tracker.dropped:
            message = "the controller dropped a command; see its log, and check controller_joints"
        elif tracker.diverged and self._latest_state.reference[1].any():
            message = "something else is commanding the controller"
        elif tracker.diverged:
            message = "the controller gave the command up, as past a path tolerance or on a restart"
        else:
            return
        raise Refusal(Status.NOT_FOLLOWING, message)

    def missed_command(self, now: float) -> bool:
        if not self.active(now):  # perhaps only its state does not get through
            return super().missed_command(now)
        tracker = self._running_tracker
        had_time = self._heard_at - self._sent_at > _REACTION_TIME
        return tracker.dropped or (tracker.diverged and had_time)

    def in_sync(self, now: float) -> bool:
        tracker = self._tracker
        lost = tracker and (tracker.awaiting or tracker.dropped or tracker.diverged)
        return now - self._heard_at <= _FRESH and not (lost or self._replacement.awaited(now))

    @property
    def speed_scaling(self) -> float:
        return self._scaling.factor

    def progress(self, now: float) -> float:
        return self._running_tracker.progress(self._clock.at(now))

    def seen_progress(self, now: float) -> float:
        return min(self.progress(now), self._running_tracker.seen_progress)

    def finished(self, now: float) -> bool:
        if self.active(now):
            return self._running_tracker.finished
        return super().finished(now) or self.speed_scaling < PAUSED

    def measured(self) -> Array:
        """The controller's feedback, if the joint states agree with it.

        Otherwise one of the two is wrong, and the reference is the safe answer.
        """
        state = self._latest_state
        disagreement = np.abs(self._offset(state.feedback)[: self._arm.n]).max(initial=0)
        if disagreement <= self._max_error / 2:
            return state.feedback
        return np.asarray(state.reference[0])

    def rest_position(self) -> Array:
        """The reference, which a sagging arm is not at. If the arm rests far from it, the arm."""
        q = np.array(self._latest_state.reference[0])
        n = self._arm.n
        offset = self._arm.difference(self.measured()[:n], q[:n])
        if np.abs(offset).max(initial=0) > self._max_error and self._joint_states.resting():
            q[:n] += offset
        return q

    def _reference_moves(self) -> bool:
        """A reference that speed scaling has frozen has a velocity, but keeps its position."""
        if self._previous_state is None:
            return False
        q, v = self._latest_state.reference
        return bool(v.any() and (q != self._previous_state.reference[0]).any())

    # What it is sent

    def reserve(self, now: float, needed: bool) -> None:
        self._replacement.update(now, needed)
        self._state_rate.update(now, silent=not (self.active(now) or self._tracker))

    def begin(self, now: float) -> None:
        self._tracker = ProgressTracker(self._arm, self._scaling, self._latest_state)
        self.command = self._tracker.command

    def end(self) -> None:
        self._tracker = None
        self._scaling.forget()

    def resynchronize(self, now: float) -> None:
        tracker = self._running_tracker
        if not self.active(now):
            super().resynchronize(now)
        elif tracker.diverged:
            state = self._latest_state
            q, v = state.reference
            self._adopt(self._coasting(q, v, tracker.progress(state.stamp)))

    def align(self, now: float, progress: float) -> None:
        self._running_tracker.align(self._clock.at(now), progress)

    def prepare(self, splice: Splice, check: Callable[[Trajectory], None]) -> Message:
        if splice.at_rest:
            return self._prepare_from_rest(splice.plan, splice.handover)
        # Begin before the last state, so that the first point is past even if the clocks drift.
        since = min(splice.handover, splice.seen) - OVERLAP
        command = self.command.spliced(splice.plan, splice.handover, since)
        return Message(
            publish=partial(self._publish, self._serialize(command), command),
            too_late=lambda now: self.progress(now) > splice.handover + self.allowed_delay,
        )

    def hold(self) -> None:
        state = self._latest_state
        progress = self._running_tracker.progress(state.stamp)
        hold = Trajectory.hold(state.reference[0], OVERLAP)
        command = Command(hold, origin=progress - 2 * OVERLAP)
        self._publish(self._serialize(command), command, self._link.now(), other=None)

    def _adopt(self, command: Command) -> None:
        self._running_tracker.replace(command)
        self.command = command

    def _prepare_from_rest(self, plan: Trajectory, handover: float) -> Message:
        """The plan starts as it is published, so the reference moves even at 0% speed scaling."""
        lead_in = Trajectory.hold(plan.states[0, 0], 2 * OVERLAP)  # the clocks may drift
        command = Command(lead_in.then(plan), origin=handover - lead_in.duration)
        send = self._serialize(command)

        def publish(now: float, other: Timing | None) -> Timing:
            latency = self._scaling.latency
            self._running_tracker.restart(self._clock.at(now) + latency, handover + latency)
            return self._publish(send, command, now, other)

        return Message(publish)

    def _serialize(self, command: Command) -> Callable[[float], None]:
        """Returns a function that takes the epoch and publishes the command."""
        tail = Trajectory.hold(command.trajectory.goal, _TAIL)
        whole = command.trajectory.then(tail).on_nanoseconds()
        shift = 0.0 if self._replacement.is_off else self._time_to_present(command)
        send = self._link.prepare([Points(whole.times - shift, whole.states)])
        return lambda epoch: send(epoch + command.origin + shift)

    def _time_to_present(self, command: Command) -> float:
        """The time in a command at which its stamp would be the present.

        A controller that may be replacing trajectories starts a message at its time 0. So that is
        put here, and the earlier points get negative times. Such a controller then jumps only by
        the message's delay, and any other runs the same curve as without this shift.
        """
        unscaled = (1 - self.speed_scaling) * self._scaling.latency
        return round(self.progress(self._link.now()) - unscaled - command.origin, 9)

    def _publish(
        self, send: Callable[[float], None], command: Command, now: float, other: Timing | None
    ) -> Timing:
        """Stamp a command with its expected arrival, less the progress into it at that time.

        If the `other` controller has the same clock, both get the same epoch. If it has another
        clock, each command moves this controller a little towards the other's progress.
        """
        tracker = self._running_tracker
        arrival = self._clock.at(now) + self._scaling.latency
        epoch = arrival - tracker.progress(arrival)
        if other:
            if abs(other.epoch - epoch) < _SAME_EPOCH:
                epoch = other.epoch
            else:
                behind = other.progress - self.progress(now)
                epoch -= min(max(behind, -_LARGEST_NUDGE), _LARGEST_NUDGE)
            tracker.restart(arrival, arrival - epoch)
        send(epoch)
        tracker.add(command, arrival)
        self.command = command
        self._sent_at = now
        self._publishing_time = None  # reading the clock here would delay the next controller
        return Timing(self.progress(now), epoch)

    @property
    def _running_tracker(self) -> ProgressTracker:
        assert self._tracker is not None
        return self._tracker

    @property
    def _latest_state(self) -> ControllerState:
        assert self._state is not None
        return self._state
