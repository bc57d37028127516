"""A trajectory controller whose state cannot be read.

Its clock is unknown, so a command has a zero stamp and starts on arrival. The controller blends to
the first point from its own state. That point has no accelerations, which makes the blend a cubic
that depends only on position and velocity. The node can predict it for an arm that follows exactly.

By default that state is the measured one, so a blend would drop a sagging arm's command by its sag.
Such an arm gets a first point at time zero, to which the controller makes no blend.
"""

import contextlib
import math
from collections.abc import Callable

import numpy as np

from ik_node.cause import NO_CAUSE
from ik_node.control.command import OVERLAP, Command
from ik_node.control.interfaces.interface import (
    LEAST_SAG,
    REACTION_TIME,
    ControllerInterface,
    Message,
    Splice,
)
from ik_node.control.interfaces.link import Points
from ik_node.control.monitors.block import ArmBlocked
from ik_node.model.poses import Array
from ik_node.refusal import Refusal
from ik_node.trajectory.spacing import SHORTEST_SEGMENT
from ik_node.trajectory.trajectory import Trajectory

_BLEND_DURATIONS = (0.06, 0.045, 0.09, 0.03, 0.13, 0.02)  # s, the best first
_JITTER = 0.002  # s by which a message's arrival varies
# The command may lead the arm by this distance, plus this much travel.
_LEAD = 0.05  # rad or m
_LEAD_TRAVEL = 0.06  # s
_HOLD_TIME = 1.0  # s
_SLOWEST_START = 0.8  # s until an arm at 20% speed scaling is seen to move


class ZeroStampInterface(ControllerInterface):
    """Counts time in place of reading the progress, and waits for an arm that falls behind."""

    allowed_delay = 0.005
    least_pace = 0.1  # speed scaling cannot be seen
    _began_at = 0.0
    _delay = 0.0  # the node's time less the progress
    _sampled_at = 0.0  # the time of the latest joint states that were judged
    _advanced_at = 0.0  # and of the latest that showed the arm following
    _caught_up_at = 0.0  # when the arm should have caught up with the last command

    def progress(self, now: float) -> float:
        return now - self._delay

    @property
    def speed_scaling(self) -> float:
        stalled = self._sampled_at - self._advanced_at > REACTION_TIME
        stands = self._joint_states.confirmed and self._joint_states.resting()
        return 0.0 if stalled and stands else 1.0

    def begin(self, now: float) -> None:
        super().begin(now)
        self._began_at = now
        self._sampled_at = now
        self._advanced_at = now

    def update(self, now: float) -> None:
        time = self._joint_states.latest[0]
        elapsed = time - self._sampled_at
        if elapsed <= 0:
            return
        allowed = _LEAD + _LEAD_TRAVEL * np.abs(self._joint_states.velocity()).max()
        self._learn_sag(time)
        if not self._is_soft and self._lead(time) > max(self._lead(self._sampled_at), allowed):
            self._delay += elapsed
        else:
            self._advanced_at = time
        self._sampled_at = time

    def should_be_moving(self, now: float) -> bool:
        return now - self._began_at > _SLOWEST_START or self.finished(now)

    def check(self, now: float) -> None:
        """An arm that is held up may be pressing on something, so there is no time to wait."""
        if not self.speed_scaling and self.should_be_moving(now):
            velocity = self.command.at(self.progress(now))[1, : self._arm.n]
            message = f"the arm makes no progress; it is blocked, or {self.why_paused}"
            raise ArmBlocked(message, NO_CAUSE, direction=velocity)

    def in_sync(self, now: float) -> bool:
        """Each command restarts from the arm, so an arm that lags needs time to catch up."""
        return now >= self._caught_up_at and super().in_sync(now)

    def align(self, now: float, progress: float) -> None:
        self._delay = now - progress

    def prepare(self, splice: Splice, check: Callable[[Trajectory], None]) -> Message:
        now = self._link.now()
        progress = self.progress(now)
        catch_up = self._catch_up_time()

        def too_late(later: float) -> bool:
            return later - now > 5 * _JITTER and not splice.at_rest

        if splice.at_rest:
            self._measure_sag()
            if self._hangs_from(splice.plan.states[0, 0]):
                lead_in = Trajectory.hold(splice.plan.states[0, 0], OVERLAP)
                return Message(self._without_blend(lead_in.then(splice.plan)))
            blend = Trajectory.hold(splice.plan.states[0, 0], max(catch_up, _BLEND_DURATIONS[0]))
            whole = blend.then(splice.plan)
        else:
            since = min(progress, splice.handover) - OVERLAP
            whole = self.command.spliced(splice.plan, splice.handover, since).after(progress)
            if self._is_soft:
                return Message(self._without_blend(whole), too_late)
            blend = self._blend(whole, catch_up, check)
        # The segment to the second point is a cubic too, so keep it short.
        second_time = whole.next_cut(blend.duration + 2 * SHORTEST_SEGMENT)
        rest = whole.part(second_time)
        rest = Trajectory(second_time + rest.times, rest.states).on_nanoseconds()
        first = Points(blend.times[-1:], blend.states[-1:, :2])
        send = self._link.prepare([first, Points(rest.times, rest.states)])
        sent = Trajectory(
            np.append(blend.times, rest.times), np.vstack([blend.states, rest.states])
        )

        def publish(*_: object) -> None:
            send(0.0)
            self._sent_at = self._link.now()
            origin = self.progress(self._sent_at)
            blend_end = max(origin + second_time, self.command.blend_end)
            self.command = Command(sent, origin, blend_end)
            self._caught_up_at = self._sent_at + catch_up

        return Message(publish, too_late)

    def began(self, plan: Trajectory, handover: float) -> float:
        return self.command.end - plan.duration

    def hold(self) -> None:
        """Send positions alone. The controller interpolates those linearly, at any velocity."""
        commanded = self.command.at(self.progress(self._sampled_at))[0]
        q = commanded + self._offset(commanded) + self._sag
        send = self._link.prepare([Points(np.array([_HOLD_TIME]), q[None, None])])
        send(0.0)
        self._sent_at = self._link.now()
        self._advanced_at = self._sent_at
        self.command = Command(Trajectory.hold(q), origin=self.progress(self._sent_at) - 1.0)

    @property
    def _is_soft(self) -> bool:
        """Whether the arm sags so far that its lead says nothing of the controller's progress."""
        return bool(np.abs(self._sag).max() > LEAST_SAG)

    def _hangs_from(self, commanded: Array) -> bool:
        """Whether the arm still rests where it sagged to, and so its command is the last one."""
        offset = self._offset(commanded)[: self._arm.n]
        sag = self._sag[: self._arm.n]
        return bool(np.linalg.norm(offset + sag) < np.linalg.norm(offset))

    def _without_blend(self, whole: Trajectory) -> Callable[..., None]:
        """Returns the function that publishes it."""
        whole = whole.on_nanoseconds()
        send = self._link.prepare([Points(whole.times, whole.states)])

        def publish(*_: object) -> None:
            send(0.0)
            self._sent_at = self._link.now()
            self.command = Command(whole, origin=self.progress(self._sent_at))

        return publish

    def _blend(
        self, whole: Trajectory, catch_up: float, check: Callable[[Trajectory], None]
    ) -> Trajectory:
        """Choose the controller's blend, from the start of `whole` to its first point.

        A short blend turns jitter into jolts, and a long one strays from the plan.
        """
        start = whole.states[0]
        stopping_time = (np.abs(start[1]) / self._arm.limits.acceleration).max()
        smooth = math.sqrt(24 * _JITTER * stopping_time)  # jitter then costs a quarter of the limit
        durations = [max(smooth, catch_up, _BLEND_DURATIONS[0])]
        if catch_up > _BLEND_DURATIONS[0]:
            durations += [factor * catch_up for factor in (1.2, 1.5, 2.0)]
        for duration in (*durations, *_BLEND_DURATIONS):
            blend = _cubic(start, whole.at(duration), duration)
            with contextlib.suppress(Refusal):
                check(blend)
                return blend
        return _cubic(start, whole.states[1], whole.times[1])  # the plan's own first segment

    def _catch_up_time(self) -> float:
        """The duration of a blend from the arm to the command, at half the acceleration limit."""
        q, v, _ = self.command.at(self.progress(self._sampled_at))
        gap = np.abs(self._offset(q)) - 5 * _JITTER * np.abs(v)
        return math.sqrt(12 * max((gap / self._arm.limits.acceleration).max(), 0.0))

    def _lead(self, time: float) -> float:
        """How far the command at that time is ahead of the latest joint states.

        Each joint counts by its speed, since the sag of the others may have changed.
        """
        q, v, _ = self.command.at(self.progress(time))
        ahead = -self._offset(q)
        return float((ahead * v).max() / (np.abs(v).max() + 1e-9))


def _cubic(start: Array, end: Array, T: float) -> Trajectory:
    """The cubic of duration T between the positions and velocities of two states."""
    q0, v0, _ = start
    q1, v1, _ = end
    mean_velocity = (q1 - q0) / T
    a0 = (6 * mean_velocity - 4 * v0 - 2 * v1) / T
    a1 = (2 * v0 + 4 * v1 - 6 * mean_velocity) / T
    return Trajectory.between(np.array([q0, v0, a0]), np.array([q1, v1, a1]), T)
