"""joint_trajectory_controller's contract: what it drops, and how it interpolates.

It shares no code with the trajectories that the node makes, so that it can judge them.
"""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ik_node.model.poses import Array

_REST = 1.1920929e-07  # float epsilon, with which the controller tests the last velocity

Known = list[Array]  # positions; then velocities, then accelerations, as far as they are known


@dataclass(frozen=True)
class Point:
    time: float
    positions: Sequence[float]
    velocities: Sequence[float] = ()
    accelerations: Sequence[float] = ()
    effort: Sequence[float] = ()


class Controller:
    def __init__(self, names: Sequence[str], q: Array) -> None:
        self.names = list(names)
        self.hold(q)

    def hold(self, q: Array) -> None:
        self.desired: Known = [q.copy(), np.zeros_like(q), np.zeros_like(q)]
        self._times: list[float] = []
        self._points: list[Known] = []
        self._clock = 0.0
        self._segment: tuple[int, Array] = (-1, np.empty(0))

    def fault(
        self, names: Sequence[str], points: Sequence[Point], delay: float = 0.0
    ) -> str | None:
        """Why the controller would drop a message whose stamp is `delay` seconds from now."""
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
        if delay and delay + points[-1].time < 0:
            return "it ends in the past"
        if any(abs(velocity) > _REST for velocity in points[-1].velocities):
            return "its last point has a velocity"
        return None

    def start(
        self, names: Sequence[str], points: Sequence[Point], delay: float, state: Known
    ) -> None:
        """Replace the running trajectory, and blend to this one from `state`."""
        order = [list(names).index(name) for name in self.names]
        self._points = []
        for point in points:
            known = [point.positions, point.velocities, point.accelerations]
            count = 1 if not len(point.velocities) else 3 if len(point.accelerations) else 2
            self._points.append([np.array(values)[order] for values in known[:count]])
        self._times = [delay + point.time for point in points]
        if self._times[0] > 0:  # else there is no blend, and the controller jumps
            self._times.insert(0, 0.0)
            self._points.insert(0, [*state, *[np.zeros(len(order))] * (3 - len(state))])
        self._clock, self._segment = 0.0, (-1, np.empty(0))
        self.step(0.0)

    def step(self, dt: float) -> None:
        if not self._points:
            return
        self._clock += dt
        i = bisect_right(self._times, self._clock) - 1
        if i == len(self._times) - 1:
            self.hold(self._points[-1][0])
            return
        if self._segment[0] != i:
            duration = self._times[i + 1] - self._times[i]
            self._segment = (i, _polynomial(self._points[i], self._points[i + 1], duration))
        t = self._clock - self._times[i]
        basis = [
            [1, t, t**2, t**3, t**4, t**5],
            [0, 1, 2 * t, 3 * t**2, 4 * t**3, 5 * t**4],
            [0, 0, 2, 6 * t, 12 * t**2, 20 * t**3],
        ]
        self.desired = list(np.array(basis) @ self._segment[1])


def _polynomial(start: Known, end: Known, T: float) -> Array:
    """Linear, cubic or quintic, by what both ends know; the coefficients of t⁰ to t⁵."""
    c = np.zeros((6, len(start[0])))
    order = min(len(start), len(end))
    c[0] = start[0]
    if order == 1:
        c[1] = (end[0] - start[0]) / T
        return c
    c[1] = start[1]
    # What is left to do after coasting on from the start.
    dp, dv = end[0] - start[0] - start[1] * T, (end[1] - start[1]) * T
    if order == 2:
        c[2], c[3] = (3 * dp - dv) / T**2, (dv - 2 * dp) / T**3
        return c
    c[2] = start[2] / 2
    dp, dv, da = dp - c[2] * T**2, dv - start[2] * T**2, (end[2] - start[2]) * T**2
    c[3] = (10 * dp - 4 * dv + da / 2) / T**3
    c[4] = (7 * dv - 15 * dp - da) / T**4
    c[5] = (6 * dp - 3 * dv + da / 2) / T**5
    return c
