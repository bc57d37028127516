"""A trajectory controller whose state cannot be read.

Its clock is unknown, so a command has a zero stamp and starts on arrival. The controller blends to
the first point from its own state. That point has no accelerations, which makes the blend a cubic
that depends only on position and velocity. This is exact on an arm that follows exactly.
"""

import contextlib
import math
from collections.abc import Callable

import numpy as np

from ik_node.config.motion_settings import MotionSettings
from ik_node.control.command import OVERLAP, Command
from ik_node.control.controller_joints import ControllerJoints
from ik_node.control.interfaces.interface import (
    REACTION_TIME,
    ControllerInterface,
    Message,
    Splice,
)
from ik_node.control.interfaces.link import ControllerLink, Point
from ik_node.control.monitors.joint_states import JointStatesPart
from ik_node.model.poses import Array
from ik_node.refusal import Refusal
from ik_node.trajectory.trajectory import SHORTEST_SEGMENT, Trajectory

_BLENDS = (0.06, 0.045, 0.09, 0.03, 0.13, 0.02)  # s, the best first
_JITTER = 0.002  # s by which a message's arrival varies
_LEAD, _LAG = 0.05, 0.06  # rad or m, and s of its travel, by which a command may lead the arm
_HOLD_TIME = 1.0  # s


class ZeroStampInterface(ControllerInterface):
    allowed_delay = 0.005

    def __init__(
        self,
        arm: ControllerJoints,
        link: ControllerLink,
        joint_states: JointStatesPart,
        settings: MotionSettings,
    ) -> None:
        super().__init__(arm, link, joint_states, settings)
        self._delay = 0.0  # the node's time less the progress
        self._sampled = self._advanced = 0.0  # when each last happened
        self._undisturbed_until = 0.0

    def progress(self, now: float) -> float:
        return now - self._delay

    @property
    def speed_scaling(self) -> float:
        stalled = self._sampled - self._advanced > REACTION_TIME and self._joint_states.resting()
        return 0.0 if stalled else 1.0

    def begin(self, now: float) -> None:
        super().begin(now)
        self._sampled = self._advanced = now

    def update(self, now: float) -> None:
        """Progress is the time that has passed, but it waits for an arm that falls behind."""
        time = self._joint_states.latest[0]
        if (elapsed := time - self._sampled) > 0:
            before, after = self._distance(self._sampled), self._distance(time)
            speed = np.abs(self._joint_states.velocity()).max()
            if after > max(before, _LEAD + _LAG * speed):
                self._delay += elapsed
            else:
                self._advanced = time
            self._sampled = time

    def in_sync(self, now: float) -> bool:
        """Each command restarts from the arm, so one that lags must be left to get going."""
        return now >= self._undisturbed_until and super().in_sync(now)

    def align(self, now: float, progress: float) -> None:
        self._delay = now - progress

    def prepare(self, splice: Splice, check: Callable[[Trajectory], None]) -> Message:
        now, plan, handover = self._link.now(), splice.plan, splice.handover
        progress = self.progress(now)
        at_rest = splice.at_rest
        catch_up = self._catch_up_time()
        if at_rest:
            blend = Trajectory.hold(plan.states[0, 0], max(catch_up, _BLENDS[0]))
            whole = blend.then(plan)
        else:
            since = min(progress, handover) - OVERLAP
            whole = self.command.spliced(plan, handover, since).after(progress)
            blend = self._blend(whole, catch_up, check)
        # The second point is close behind, since the segment up to it is a cubic too.
        second = whole.next_cut(blend.duration + 2 * SHORTEST_SEGMENT)
        rest = whole.part(second)
        rest = Trajectory(second + rest.times, rest.states).on_nanoseconds()
        times = rest.times
        points: list[Point] = [(blend.duration, blend.states[-1, :2])]
        send = self._link.prepare([*points, *zip(times.tolist(), rest.states, strict=True)])
        sent = Trajectory(np.append(blend.times, times), np.vstack([blend.states, rest.states]))

        def publish(*_: object) -> None:
            send(0.0)
            self._sent = self._link.now()
            origin = self.progress(self._sent)
            self.command = Command(sent, origin, max(origin + second, self.command.blend_end))
            self._undisturbed_until = self._sent + catch_up

        return Message(publish, lambda later: later - now > 5 * _JITTER and not at_rest)

    def began(self, plan: Trajectory, handover: float) -> float:
        return self.command.end - plan.duration

    def hold(self) -> None:
        """With positions alone the controller goes in a line, whatever speed it was frozen at."""
        q = self.command.at(self.progress(self._sampled))[0]
        q = q + self._offset(q)
        self._link.prepare([(_HOLD_TIME, q[None])])(0.0)
        self._sent = self._advanced = self._link.now()
        self.command = Command(Trajectory.hold(q), self.progress(self._sent) - 1.0)

    def _blend(
        self, whole: Trajectory, least: float, check: Callable[[Trajectory], None]
    ) -> Trajectory:
        """An early first point turns jitter into jolts, and a late one strays from the plan."""
        stopping = (np.abs(whole.states[0, 1]) / self._arm.limits.acceleration).max()
        smooth = math.sqrt(24 * _JITTER * stopping)  # jitter then costs a quarter of the limit
        longer = [factor * least for factor in (1.2, 1.5, 2.0) if least > _BLENDS[0]]
        for duration in (max(smooth, least, _BLENDS[0]), *longer, *_BLENDS):
            with contextlib.suppress(Refusal):
                check(blend := _cubic(whole.states[0], whole.at(duration), duration))
                return blend
        return _cubic(whole.states[0], whole.states[1], whole.times[1])  # the plan's own

    def _catch_up_time(self) -> float:
        """For a blend from the arm to the command, at half the acceleration limit."""
        p, v, _ = self.command.at(self.progress(self._sampled))
        gap = np.abs(self._offset(p)) - 5 * _JITTER * np.abs(v)
        return math.sqrt(12 * max((gap / self._arm.limits.acceleration).max(), 0.0))

    def _distance(self, time: float) -> float:
        """From the command at that time to the joint states."""
        return float(np.abs(self._offset(self.command.at(self.progress(time))[0])).max())


def _cubic(start: Array, end: Array, T: float) -> Trajectory:
    (p0, v0, _), (p1, v1, _) = start, end
    mean = (p1 - p0) / T
    a0, a1 = (6 * mean - 4 * v0 - 2 * v1) / T, (2 * v0 + 4 * v1 - 6 * mean) / T
    return Trajectory.between(np.array([p0, v0, a0]), np.array([p1, v1, a1]), T)
