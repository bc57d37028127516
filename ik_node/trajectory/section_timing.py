"""Timing one section of a path, from rest to rest.

The fastest path velocity ṡ under the velocity and acceleration limits is smoothed, to limit its
jerk. Wherever the result passes a limit, ṡ is found again with a smaller share of that limit.
Here dq and ddq are q′ and q″, the derivatives by the path parameter s.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ik_node.model.poses import Array
from ik_node.planning.checkpoints import batches, checkpoint, in_batches
from ik_node.planning.curve import SPACING
from ik_node.planning.section import Section
from ik_node.trajectory import path_velocity
from ik_node.trajectory.duration_limit import check_duration
from ik_node.trajectory.limits import Limits
from ik_node.trajectory.thinning import RATES, thinned, usage
from ik_node.trajectory.trajectory import Trajectory, at_rest, jerk_bounds

_JERK_SHARE = 0.8  # of the limit: for changes of ṡ, or for the path's own curvature
_STEPS_PER_RAMP = 8
_SHORTEST_STEP = 0.004  # s
_MAX_STEPS = 30_000  # in a section
_ROUNDS = 10
_HALVINGS = 0.5 ** np.arange(1, 9)  # of an interval: near the ends, and where the asked speed jumps
_LEAST_EVEN_SHARE = 0.25  # of the median cap on ṡ
_SHARP_CHANGE = 1.1  # the ratio between the caps on ṡ at neighbouring nodes

# It takes the progress, q and q′ of some points. It returns the largest ṡ at each, twice: for the
# speed that the tool is expected to keep, and for all speeds that it must not pass.
ToolCaps = Callable[[Array, Array, Array], tuple[Array, Array]]


@dataclass(frozen=True)
class Slowdown:
    """Where a limit holds the tool furthest below the speed that was asked for."""

    share: float = 1.0  # of that speed
    progress: float = 0.0
    joint: int = 0
    limit: str = ""  # one of `RATES`


@dataclass(frozen=True, eq=False)
class TimedSection:
    trajectory: Trajectory
    progress: Array  # at closely spaced points
    times: Array  # at which the trajectory passes those
    slowdown: Slowdown


class SectionTiming:
    """Times a section on a grid of s. Each interval of the grid has its own caps on ṡ."""

    def __init__(
        self, section: Section, limits: Limits, tool_caps: ToolCaps, changes: Array, jumps: Array
    ) -> None:
        """The asked speed changes at the progress values `changes`, and by much at `jumps`."""
        self._section = section
        self._limits = limits
        self._path = Trajectory(section.s, section.spline)  # with s in place of time
        self._grid = self._make_grid(changes, jumps)
        middles = (self._grid[:-1] + self._grid[1:]) / 2
        self._progress = section.progress_at(middles)

        count = len(middles)
        n = section.q.shape[1]
        self._dq = np.empty((count, n))
        self._ddq = np.empty((count, n))
        self._asked = np.empty(count)  # ṡ for the speed that was asked for
        self._tool_caps = np.empty(count)
        self._joint_caps = np.empty((len(RATES), count))  # for each of the `RATES`
        self._binding_joints = np.empty((len(RATES), count), dtype=np.intp)
        top_speeds = np.zeros(n)
        least_duration = 0.0
        for rows in batches(count):
            q, self._dq[rows], self._ddq[rows] = self._path.sample(middles[rows]).swapaxes(0, 1)
            caps_of_tool = tool_caps(self._progress[rows], q, self._dq[rows])
            self._asked[rows], self._tool_caps[rows] = caps_of_tool
            points = self._grid[rows.start : rows.stop + 1]
            dq, ddq, dddq = self._derivative_bounds(points)
            per_joint = np.array(
                [
                    limits.velocity / dq,
                    np.sqrt(limits.acceleration / ddq),
                    np.cbrt(_JERK_SHARE * limits.jerk / dddq),
                ]
            )
            self._joint_caps[:, rows] = per_joint.min(axis=2)
            self._binding_joints[:, rows] = per_joint.argmin(axis=2)
            caps = np.minimum(self._joint_caps[:, rows].min(axis=0), self._tool_caps[rows])
            top_speeds = np.maximum(top_speeds, (dq * caps[:, None]).max(axis=0))
            least_duration += (np.diff(points) / np.maximum(caps, 1e-30)).sum()
            check_duration(least_duration)

        # The time to full acceleration. It is less for a joint that reaches its speed before that.
        ramps = np.minimum(limits.acceleration / limits.jerk, np.sqrt(top_speeds / limits.jerk))
        ramp = ramps.max() / _JERK_SHARE
        check_duration(ramp)
        self._dt = max(ramp / _STEPS_PER_RAMP, _SHORTEST_STEP, least_duration / _MAX_STEPS)
        self._width = max(math.ceil(ramp / self._dt - 1e-9), 1)  # of the smoothing, in steps
        self._smoothable = _JERK_SHARE * limits.jerk * self._width * self._dt  # the most q′·s̈

    def timed(self, even_speed: bool) -> TimedSection:
        """With `even_speed`, ṡ is nowhere higher than the hardest stretch allows."""
        velocity_shares = np.ones(len(self._dq))
        acceleration_shares = np.ones(len(self._dq))  # of the jerk limit too
        tool_caps = self._tool_caps
        if even_speed:
            tool_caps = np.minimum(tool_caps, self._even_velocity())
        for _ in range(_ROUNDS):
            checkpoint()
            shares = [velocity_shares, np.sqrt(acceleration_shares), np.cbrt(acceleration_shares)]
            checkpoint()
            caps = self._joint_caps * shares
            checkpoint()
            velocity = self._fastest(np.minimum(caps.min(axis=0), tool_caps), acceleration_shares)
            times = path_velocity.passing_times(self._grid, velocity)
            check_duration(times[-1])
            scaling = path_velocity.smoothed(self._grid, velocity, self._dt, self._width)
            trajectory = self._under(scaling)
            used = usage(trajectory, self._limits)
            if used.max() <= 1:
                break
            velocity_shares /= self._excess(used[0], times, margin=1.01)
            acceleration_shares /= self._excess(used[1:].max(axis=0), times, margin=1.05)

        # Slowing down the whole section removes any excess that is left.
        rate = min(1.0, *(used.max(axis=1) + 1e-12) ** (-1 / np.arange(1, 4)))
        trajectory = trajectory.at_rate(rate)
        passing_times = np.interp(self._grid, scaling[0], trajectory.times)
        passing_times[0] = 0.0
        passing_times[-1] = trajectory.duration
        return TimedSection(
            trajectory=thinned(trajectory, self._limits),
            progress=self._section.progress_at(self._grid),
            times=passing_times,
            slowdown=self._slowdown(rate * caps, times),
        )

    def _make_grid(self, changes: Array, jumps: Array) -> Array:
        section = self._section
        length = section.s[-1]
        halvings = np.append(_HALVINGS, -_HALVINGS) * min(SPACING, length)
        refined = np.append(section.length_at(jumps), [0.0, length])[:, None] + halvings
        points = [section.s, section.length_at(changes), refined, self._points_in_sharp_bends()]
        checkpoint()
        grid = np.unique(np.concatenate(points, axis=None).clip(0, length))
        checkpoint()
        return np.asarray(grid[np.append(np.diff(grid) > 1e-9 * length, True)])

    def _points_in_sharp_bends(self) -> Array:
        """Split intervals over which the cap changes much, since each keeps to its lowest cap."""

        def inverse_caps(states: Array) -> Array:
            _, dq, ddq = np.abs(states).swapaxes(0, 1)
            by_acceleration = np.sqrt(ddq / self._limits.acceleration)
            return np.asarray(np.maximum(dq / self._limits.velocity, by_acceleration).max(axis=1))

        s = self._section.s
        logarithms = np.log(in_batches(inverse_caps, self._path.states) + 1e-12)
        is_sharp = np.abs(np.diff(logarithms)) > math.log(_SHARP_CHANGE)
        quarters = np.outer(np.diff(s)[is_sharp], [0.25, 0.5, 0.75])
        return np.asarray(s[:-1][is_sharp, None] + quarters)

    def _derivative_bounds(self, points: Array) -> tuple[Array, Array, Array]:
        """Return the largest |q′|, |q″| and |q‴| in each interval between these points."""
        at_points = np.abs(self._path.sample(points))
        dq, ddq = np.maximum(at_points[:-1, 1:], at_points[1:, 1:]).swapaxes(0, 1)
        knots = self._path.times
        states = self._path.states
        i = knots[1:-1].searchsorted((points[:-1] + points[1:]) / 2)
        dddq = jerk_bounds(states[i], states[i + 1], knots[i + 1] - knots[i])
        return dq + 1e-12, ddq + 1e-12, dddq + 1e-12

    def _even_velocity(self) -> float:
        """Return the least mean of the caps on ṡ over the spacing of the nodes.

        So a kink at a joint's limit, or the first millimetre out of a singularity, slows the tool
        only there. So does a singularity on the way, since the result is never far below the usual.
        """
        s = self._grid
        caps = np.minimum(self._joint_caps[:2].min(axis=0), self._tool_caps)
        times = np.append(0.0, (np.diff(s) / caps).cumsum())
        width = min(SPACING, s[-1])
        slowest = width / (np.interp(s + width, s, times) - times).max()
        usual = np.median(caps[s[1:-1].searchsorted(np.linspace(0, s[-1]))])
        return float(max(slowest, _LEAST_EVEN_SHARE * usual))

    def _fastest(self, caps: Array, acceleration_shares: Array) -> Array:
        caps = path_velocity.with_plateaus(self._grid, caps, (self._width + 1) * self._dt)

        def constraints(rows: slice) -> tuple[Array, Array]:
            acceleration = acceleration_shares[rows, None] * self._limits.acceleration
            # One more column bounds s̈ itself, by what the smoothing can turn into a ramp.
            steepest = np.abs(self._dq[rows] / self._smoothable).max(axis=1, keepdims=True) + 1e-9
            last = steepest / acceleration_shares[rows, None]
            a = np.hstack([self._dq[rows] / acceleration, last])
            b = np.hstack([self._ddq[rows] / acceleration, np.zeros_like(last)])
            return a, b

        return path_velocity.fastest(self._grid, caps, constraints)

    def _under(self, scaling: Array) -> Trajectory:
        """Return the path under a time scaling, which is s, ṡ and s̈ at every step."""

        def states_at(s: Array, ds: Array, dds: Array) -> Array:
            q, dq, ddq = self._path.sample(s[:, 0]).swapaxes(0, 1)
            return np.stack([q, dq * ds, ddq * ds**2 + dq * dds], axis=1)

        states = in_batches(states_at, *scaling[..., None])
        states[0] = at_rest(self._section.q[0])
        states[-1] = at_rest(self._section.q[-1])
        return Trajectory(np.arange(len(states)) * self._dt, states)

    def _excess(self, used: Array, times: Array, margin: float) -> Array:
        """For each interval, return the factor by which to lower a limit there.

        `used` is the share of the limit in each step. Smoothing spreads an interval over several.
        """
        worst = sliding_window_view(np.pad(used, (0, 2)), self._width + 3).max(axis=1)
        first = np.minimum((times[:-1] / self._dt).astype(int), len(worst) - 1)
        last = np.append(first[1:], len(worst) - 1)
        excess = np.maximum(np.maximum.reduceat(worst, first), worst[last])
        return np.where(excess > 1, np.minimum(margin * excess, 2.0), 1.0)

    def _slowdown(self, caps: Array, times: Array) -> Slowdown:
        """Find the worst slowdown, except near the ends, where the tool is slow anyway."""
        checkpoint()
        from_ends = np.minimum(times[1:], times[-1] - times[:-1])
        counts = np.isfinite(self._asked) & (from_ends > 2 * self._width * self._dt)
        shares = np.where(counts, caps / np.where(counts, self._asked, 1.0), np.inf)
        rate, i = np.unravel_index(shares.argmin(), shares.shape)
        return Slowdown(
            share=min(shares[rate, i], 1.0),
            progress=self._progress[i],
            joint=int(self._binding_joints[rate, i]),
            limit=RATES[rate],
        )
