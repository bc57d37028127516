"""joint_trajectory_controller, commanded with stamps and watched through `controller_state`.

A new command is the last moments of the old one, then the plan, then a hold. Its first point lies
in the past, so the controller makes no blend of its own, whatever its settings. A message that is
a little late joins a curve that has barely parted from the old one.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ik_node.config.motion_settings import MotionSettings
from ik_node.control.command import (
    OVERLAP,
    Command,
    OtherClient,
    SentTooLate,
)
from ik_node.control.controller_joints import ControllerJoints
from ik_node.control.interfaces.controller_clock import ControllerClock
from ik_node.control.interfaces.interface import (
    ControllerInterface,
    Message,
    Splice,
    Timing,
)
from ik_node.control.interfaces.link import ControllerLink, ControllerState
from ik_node.control.interfaces.progress_tracker import ProgressTracker
from ik_node.control.interfaces.speed_scaling import PAUSED, SpeedScaling
from ik_node.control.monitors.joint_states import JointStatesPart
from ik_node.model.poses import Array
from ik_node.refusal import Refusal
from ik_node.status import Status
from ik_node.trajectory.trajectory import Trajectory

INACTIVE_AFTER = 0.3  # s without a state; an active controller publishes one on each cycle

_FRESH = 0.06  # s for which a state is good enough to splice by
_TAIL = 0.1  # s of hold at the end, so that a short command that is late is not dropped
_REACTION = 0.1  # s within which a command shows in the reference
# s by which a command may move its controller along the timeline, which makes the reference jump
_SAME_EPOCH, _NUDGE = 0.001, 0.0005

_INACTIVE = "the controller is inactive: nothing comes on its controller_state"


class JointTrajectoryInterface(ControllerInterface):
    allowed_delay = 0.02
    why_paused = "the controller's speed scaling is at 0%"
    why_stuck = "its controller runs the command, so it may be blocked or switched off"

    def __init__(
        self,
        arm: ControllerJoints,
        link: ControllerLink,
        joint_states: JointStatesPart,
        settings: MotionSettings,
    ) -> None:
        super().__init__(arm, link, joint_states, settings)
        self._states_read = 0
        self._max_offset = settings.max_tracking_error
        self._clock, self._scaling = ControllerClock(), SpeedScaling()
        self._state: ControllerState | None = None
        self._tracker: ProgressTracker | None = None  # during a motion
        self._heard = self._moved = -math.inf  # when each last happened
        self._sent_late: bool | None = False  # None until the clock is next read

    # What the controller reports

    def update(self, now: float) -> None:
        if self._sent_late is None:
            self._sent_late = now - self._sent > _TAIL
        state, last = self._link.take_state(), self._state
        if state is None:
            return
        now = self._link.now()  # after the state, or a stall in between would skew the clock
        if not self._clock.observe(state.stamp, now - state.age):
            return
        if last and (state.reference[0] != last.reference[0]).any() and state.reference[1].any():
            self._moved = now
        self._state, self._heard = state, now
        self._states_read += 1
        if self._tracker:
            self._tracker.observe(state)
            self.command = self._tracker.command
        else:
            self._scaling.report(state.speed_scaling)

    def active(self, now: float) -> bool:
        return now - self._heard <= INACTIVE_AFTER

    def usable(self, now: float) -> bool:
        return self.active(now) or not self._link.why_no_state()

    def states_read(self, now: float) -> int | None:
        return self._states_read if self.active(now) else None

    def warning(self, now: float) -> str | None:
        try:
            self._link.check()
        except Refusal as refusal:
            return refusal.message
        if self.active(now):
            return self.why_paused if self.speed_scaling < PAUSED else None
        if reason := self._link.why_no_state():
            return f"{reason}; commands get zero stamps, and an arm that lags will jerk"
        return "the controller is inactive"

    def check_ready(self, now: float) -> None:
        if not self.active(now):
            raise Refusal(Status.NOT_READY, _INACTIVE)
        if not self._tracker and self._moved == self._heard:
            raise Refusal(Status.BUSY, "something else is moving the arm")

    def check(self, now: float) -> None:
        tracker, state = self._tracking()
        if not self.active(now):
            raise Refusal(Status.NOT_FOLLOWING, _INACTIVE)
        if tracker.overridden:
            raise OtherClient("something else is moving the arm")
        if tracker.dropped and self._sent_late:
            raise SentTooLate
        if tracker.dropped:
            message = "the controller dropped a command; see its log, and check controller_joints"
        elif tracker.diverged and state.reference[1].any():
            message = "something else is commanding the controller"
        elif tracker.diverged:
            message = "the controller gave the command up, as past a path tolerance or on a restart"
        else:
            return
        raise Refusal(Status.NOT_FOLLOWING, message)

    def missed_command(self, now: float) -> bool:
        if not self.active(now):  # it may only be its state that does not get through
            return super().missed_command(now)
        tracker, _ = self._tracking()
        return tracker.dropped or (tracker.diverged and self._heard - self._sent > _REACTION)

    def in_sync(self, now: float) -> bool:
        tracker = self._tracker
        lost = tracker and (tracker.awaiting or tracker.dropped or tracker.diverged)
        return now - self._heard <= _FRESH and not lost

    @property
    def speed_scaling(self) -> float:
        return self._scaling.factor

    def progress(self, now: float) -> float:
        return self._tracking()[0].progress(self._clock.at(now))

    def finished(self, now: float) -> bool:
        if self.active(now):
            return self._tracking()[0].finished
        return super().finished(now) or self.speed_scaling < PAUSED

    def measured(self) -> Array:
        """The controller's feedback if the joint states agree. Else one of them is wrong, and
        the reference is the safe answer."""
        assert self._state is not None
        feedback, n = self._state.feedback, self._arm.n
        agreed = np.abs(self._offset(feedback)[:n]).max(initial=0) <= self._max_offset / 2
        return feedback if agreed else np.asarray(self._state.reference[0])

    def rest_position(self) -> Array:
        """The reference, since a sagging arm is not there; unless the arm has left it."""
        assert self._state is not None
        q, n = np.array(self._state.reference[0]), self._arm.n
        offset = self._arm.difference(self.measured()[:n], q[:n])
        if np.abs(offset).max(initial=0) > self._max_offset and self._joint_states.resting():
            q[:n] += offset
        return q

    # What it is sent

    def begin(self, now: float) -> None:
        assert self._state is not None
        self._tracker = ProgressTracker(self._arm, self._scaling, self._state)
        self.command = self._tracker.command

    def end(self) -> None:
        self._tracker = None
        self._scaling.forget()

    def resynchronize(self, now: float) -> None:
        tracker, state = self._tracking()
        if not self.active(now):
            super().resynchronize(now)
        elif tracker.diverged:
            q, v = state.reference
            self._adopt(self._coasting(q, v, tracker.progress(state.stamp)))

    def align(self, now: float, progress: float) -> None:
        self._tracking()[0].align(self._clock.at(now), progress)

    def seen_progress(self, now: float) -> float:
        return min(self.progress(now), self._tracking()[0].seen_progress)

    def prepare(self, splice: Splice, check: Callable[[Trajectory], None]) -> Message:
        if splice.at_rest:
            return self._from_rest(splice.plan, splice.handover)
        # From before the last state, the first point is past even if the clocks have drifted.
        since = min(splice.handover, splice.seen) - OVERLAP
        command = self.command.spliced(splice.plan, splice.handover, since)
        return Message(
            partial(self._publish, self._message(command), command),
            lambda now: self.progress(now) > splice.handover + self.allowed_delay,
        )

    def hold(self) -> None:
        tracker, state = self._tracking()
        progress = tracker.progress(state.stamp)
        command = Command(Trajectory.hold(state.reference[0], OVERLAP), progress - 2 * OVERLAP)
        self._publish(self._message(command), command, self._link.now(), None)

    def _adopt(self, command: Command) -> None:
        self._tracking()[0].replace(command)
        self.command = command

    def _from_rest(self, plan: Trajectory, handover: float) -> Message:
        """The plan starts as it is published, so the reference moves even at 0% speed scaling."""
        lead_in = Trajectory.hold(plan.states[0, 0], 2 * OVERLAP)  # the clocks may drift
        command = Command(lead_in.then(plan), handover - lead_in.duration)
        send = self._message(command)

        def publish(now: float, other: Timing | None) -> Timing:
            latency = self._scaling.latency
            self._tracking()[0].restart(self._clock.at(now) + latency, handover + latency)
            return self._publish(send, command, now, other)

        return Message(publish)

    def _message(self, command: Command) -> Callable[[float], None]:
        whole = command.trajectory.then(Trajectory.hold(command.trajectory.goal, _TAIL))
        whole = whole.on_nanoseconds()
        return self._link.prepare(list(zip(whole.times.tolist(), whole.states, strict=True)))

    def _publish(
        self, send: Callable[[float], None], command: Command, now: float, other: Timing | None
    ) -> Timing:
        """The stamp is the expected arrival, less the progress into the command at that time.

        Beside another controller with the same clock, it is that one's stamp. With another clock,
        each command draws this one a little towards that one's progress.
        """
        tracker, arrival = self._tracking()[0], self._clock.at(now) + self._scaling.latency
        epoch = arrival - tracker.progress(arrival)
        if other:
            if abs(other.epoch - epoch) < _SAME_EPOCH:
                epoch = other.epoch
            else:
                epoch -= min(max(other.progress - self.progress(now), -_NUDGE), _NUDGE)
            tracker.restart(arrival, arrival - epoch)
        send(epoch + command.origin)
        tracker.add(command, arrival)
        self.command, self._sent = command, now
        self._sent_late = None  # nothing may come between this and the next controller's command
        return Timing(self.progress(now), epoch)

    def _tracking(self) -> tuple[ProgressTracker, ControllerState]:
        assert self._tracker is not None and self._state is not None
        return self._tracker, self._state
