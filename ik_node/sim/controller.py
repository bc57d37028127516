"""A model of joint_trajectory_controller: what it drops, and what it commands on each cycle.

It shares no code with the trajectories that the node makes, so that it can judge them. Tests hold
it to recordings of the real controller.
"""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, takewhile

import numpy as np

from ik_node.model.poses import Array

_REST = 1.1920929e-07  # a float's epsilon; the controller drops a larger last velocity
_FOR_EVER = 2.0**30  # s

Derivatives = list[Array]  # positions, velocities and accelerations, as far as they are known


@dataclass(frozen=True)
class Point:
    """A JointTrajectoryPoint."""

    time: float
    positions: Sequence[float]
    velocities: Sequence[float] = ()
    accelerations: Sequence[float] = ()
    effort: Sequence[float] = ()


@dataclass(frozen=True)
class TrajectoryMessage:
    """A JointTrajectory. With a zero stamp, it starts in the next cycle."""

    names: Sequence[str]
    points: Sequence[Point]
    stamp: float = 0.0


class SimulatedController:
    """Interpolates trajectories as the real controller does. `update` runs one cycle.

    Attributes:
        reference: The command at the time of the latest cycle.
        output: The command one period later, which goes to the hardware.
        progress: The time within the trajectory.
        allow_trajectory_replacement: The parameter of the releases after 6.9. Earlier ones have
            None, and behave as with False.
    """

    def __init__(self, names: Sequence[str], continuous: Sequence[bool], q: Array) -> None:
        self.names = list(names)
        self._continuous = np.array(continuous)
        self.speed_scaling = 1.0
        self.path_tolerance = 0.0  # 0 is none
        self.interpolate_from_desired_state = False
        self.allow_trajectory_replacement: bool | None = None
        self._last_cycle = 0.0
        self.hold(q)

    def hold(self, q: Array) -> None:
        """Drop any trajectory, and command these positions."""
        self.reference: Derivatives = [q.copy(), np.zeros_like(q), np.zeros_like(q)]
        self.output = self.reference
        self.progress = 0.0
        self._pending: TrajectoryMessage | None = None
        self._spline = _Spline([0.0], [self.reference])
        self._points = [(0.0, self.reference)]  # of the running trajectory, without a blend
        self._holding = True

    def coast(self, velocity: Array) -> None:
        """Move on from the present reference at this velocity, until the next command."""
        q = self.reference[0]
        self.hold(q)
        if velocity.any():
            self._spline = _Spline([0.0, _FOR_EVER], [[q], [q + _FOR_EVER * velocity]])

    def receive(self, message: TrajectoryMessage, now: float) -> str | None:
        """Keep a message for the next cycle. Returns why it is dropped, or None."""
        if (fault := self._fault(message, now)) is None:
            self._pending = message
            self._holding = False
        return fault

    def update(self, now: float, period: float, measured: Derivatives) -> None:
        """Run one cycle."""
        message = self._pending
        self._pending = None
        if message:
            self._start(message, now, measured)
        else:
            self.progress += (now - self._last_cycle) * self.speed_scaling
        self._last_cycle = now
        self.reference = self._spline.at(self.progress)
        running = message is not None or self.progress + period < self._spline.times[-1]
        if self.path_tolerance and running and not self._holding:
            error = self._wrapped(self.reference[0] - measured[0])
            if np.abs(error).max() > self.path_tolerance:  # it gives up, and tells nobody
                self._pending = TrajectoryMessage(self.names, [Point(0.0, measured[0].tolist())])
                self._holding = True
                return
        self.output = self._spline.at(self.progress + period)

    def _fault(self, message: TrajectoryMessage, now: float) -> str | None:
        names = message.names
        points = message.points
        if not names or not points:
            return "it has no joint names or no points"
        if sorted(names) != sorted(self.names):
            return f"it names the joints {list(names)}, and the controller has {self.names}"
        for point in points:
            optional = (point.velocities, point.accelerations)
            if len(point.positions) != len(names) or any(
                len(a) not in (0, len(names)) for a in optional
            ):
                return "its arrays differ in length"
            if len(point.effort):
                return "it has an effort field"
        if any(later.time <= earlier.time for earlier, later in pairwise(points)):
            return "its times do not increase"
        if message.stamp and message.stamp + points[-1].time < now:
            return "it ends in the past"
        if any(abs(velocity) > _REST for velocity in points[-1].velocities):
            return "its last point has a velocity"
        return None

    def _start(self, message: TrajectoryMessage, now: float, measured: Derivatives) -> None:
        """Speed scaling does not apply to the head start that a stamp gives."""
        order = [list(message.names).index(name) for name in self.names]
        times = [point.time for point in message.points]
        states = []
        for point in message.points:
            given = takewhile(len, [point.positions, point.velocities, point.accelerations])
            states.append(list(np.array(list(given))[:, order]))
        ahead = (message.stamp or now) - now
        if self.allow_trajectory_replacement and len(self._points) > 1 and not self._holding:
            times, states = self._joined(times, states, max(ahead, 0.0) * self.speed_scaling)
            ahead = 0.0
        self.progress = -ahead
        self._points = list(zip(times, states, strict=True))
        if self.progress < times[0]:  # only then does it blend to the first point
            start = measured
            age = 0.0
            if self.interpolate_from_desired_state:
                start = self.output
                age = now - self._last_cycle
            position = states[0][0] - self._wrapped(states[0][0] - start[0])
            times.insert(0, self.progress - age)
            states.insert(0, _padded([position, *start[1:]]))
        self._spline = _Spline(times, states)

    def _joined(
        self, times: list[float], states: list[Derivatives], delay: float
    ) -> tuple[list[float], list[Derivatives]]:
        """Put the running trajectory's next `delay` seconds before a message's points.

        Those seconds count from the last cycle's progress, and the result starts in this cycle.
        """
        points = [(time - self.progress, state) for time, state in self._points]
        points = [(time, state) for time, state in points if 0 < time < delay]
        if times[0] > 0:
            points.append((delay, self._spline.at(self.progress + delay)))
        last = points[-1][0] if points else -math.inf  # points with negative times may precede it
        points += [(delay + t, q) for t, q in zip(times, states, strict=True) if delay + t > last]
        return [time for time, _ in points], [state for _, state in points]

    def _wrapped(self, difference: Array) -> Array:
        turns = np.round(difference / math.tau) * self._continuous
        return np.asarray(difference - math.tau * turns)


class _Spline:
    """The polynomials between a trajectory's points. Each is computed when it is first needed."""

    def __init__(self, times: list[float], states: list[Derivatives]) -> None:
        self.times = times
        self._states = states
        self._coefficients: dict[int, Array] = {}

    def at(self, time: float) -> Derivatives:
        i = max(bisect_right(self.times, time) - 1, 0)
        if i == len(self.times) - 1:
            return _padded(self._states[-1])
        if i not in self._coefficients:
            duration = self.times[i + 1] - self.times[i]
            self._coefficients[i] = _polynomial(self._states[i], self._states[i + 1], duration)
        t = time - self.times[i]
        basis = [
            [1, t, t**2, t**3, t**4, t**5],
            [0, 1, 2 * t, 3 * t**2, 4 * t**3, 5 * t**4],
            [0, 0, 2, 6 * t, 12 * t**2, 20 * t**3],
        ]
        return list(np.array(basis) @ self._coefficients[i])


def _padded(known: Derivatives) -> Derivatives:
    """Add zeros for the derivatives that are not known."""
    return known + [np.zeros_like(known[0]) for _ in range(3 - len(known))]


def _polynomial(start: Derivatives, end: Derivatives, T: float) -> Array:
    """The coefficients of t⁰ to t⁵. It is linear, cubic or quintic, by what both ends give."""
    c = np.zeros((6, len(start[0])))
    order = min(len(start), len(end))
    c[0] = start[0]
    if order == 1:
        c[1] = (end[0] - start[0]) / T
        return c
    c[1] = start[1]
    # What is left to do after coasting on from the start.
    dp = end[0] - start[0] - start[1] * T
    dv = (end[1] - start[1]) * T
    if order == 2:
        c[2] = (3 * dp - dv) / T**2
        c[3] = (dv - 2 * dp) / T**3
        return c
    c[2] = start[2] / 2
    dp = dp - c[2] * T**2
    dv = dv - start[2] * T**2
    da = (end[2] - start[2]) * T**2
    c[3] = (10 * dp - 4 * dv + da / 2) / T**3
    c[4] = (7 * dv - 15 * dp - da) / T**4
    c[5] = (6 * dp - 3 * dv + da / 2) / T**5
    return c
