"""Timing one section of a path, from rest to rest, as quickly as the limits allow.

Here dq, ddq and dddq are q′, q″ and q‴, the derivatives by the path parameter s.
"""

from dataclasses import dataclass, replace

import numpy as np

from ik_node.binding_limit import JOINT_LIMITS
from ik_node.model.poses import Array
from ik_node.planning.checkpoints import batches, checkpoint, in_batches
from ik_node.planning.curve import SPACING
from ik_node.planning.section import Section
from ik_node.trajectory import path_velocity
from ik_node.trajectory.limits import Limits
from ik_node.trajectory.thinning import thinned, usage
from ik_node.trajectory.timing_grid import RoughLimits, distinct, timing_grid
from ik_node.trajectory.tool_caps import ToolCaps
from ik_node.trajectory.trajectory import Trajectory, at_rest, jerk_bounds

# The fastest motion is at a limit all the time. A brake that keeps to the path needs some jerk too.
_JERK_SHARE = 0.9
_ROUNDS = 4
_ORDERS = np.arange(1, 4)[:, None]  # of the `JOINT_LIMITS`
_SMALL_EXCESS = 1.001  # of the speed; slowing a whole section by this much is not noticed
_LEAST_EVEN_SHARE = 0.25  # of the median cap on ṡ
# The grid is chosen for at most these. With more, it would pass over the path's bends.
_GRID_VELOCITY = 100.0  # of s
_GRID_ACCELERATION = 1e3  # of s
_GRID_JERK = 5e3  # of s, and of a joint
_END_STEPS = 5  # the tool is slow anyway for this many times a section's first or last interval


@dataclass(frozen=True)
class Slowdown:
    """Where a limit holds the tool furthest below the speed that was asked for."""

    share: float = 1.0  # of that speed
    progress: float = 0.0
    joint: int = 0
    limit: str = ""  # one of `JOINT_LIMITS`


@dataclass(frozen=True, eq=False)
class TimedSection:
    trajectory: Trajectory
    progress: Array  # at closely spaced points
    times: Array  # at which the trajectory passes those
    slowdown: Slowdown


class SectionTiming:
    """Estimates the limits on s, chooses a grid from them, and finds the fastest ṡ on it."""

    def __init__(
        self, section: Section, limits: Limits, tool_caps: ToolCaps, changes: Array, jumps: Array
    ) -> None:
        """The asked speed changes at the progress values `changes`, and by much at `jumps`."""
        self._section = section
        self._limits = limits
        self._tool_caps = tool_caps
        self._jumps = section.length_at(jumps)
        self._path = Trajectory(section.s, section.spline)  # with s in place of time
        self._knots = distinct(np.append(section.s, section.length_at(changes)))
        self._knots[-1] = section.s[-1]
        self._middles = (self._knots[:-1] + self._knots[1:]) / 2

        # For each interval between the knots:
        count = len(self._middles)
        self._asked = np.empty(count)  # ṡ for the speed that was asked for
        self._allowed = np.empty(count)  # ṡ for all of the tool's speeds
        self._joint_caps = np.empty((3, count))  # the steady ṡ for each of the `JOINT_LIMITS`
        self._binding_joints = np.empty((3, count), dtype=np.intp)
        self._tangential = np.empty((3, count))  # the limits of ṡ and its rates, were it straight
        rates = np.array([limits.velocity, limits.acceleration, limits.jerk.clip(max=_GRID_JERK)])
        for rows in batches(count):
            middles = self._middles[rows]
            q, dq, ddq = self._path.sample(middles).swapaxes(0, 1)
            self._asked[rows], self._allowed[rows] = tool_caps(section.progress_at(middles), q, dq)
            derivatives = np.abs([dq, ddq, self._dddq_bounds(middles)]) + 1e-12
            per_joint = rates[:, None] / derivatives
            self._joint_caps[:, rows] = per_joint.min(axis=2) ** (1 / _ORDERS)
            self._binding_joints[:, rows] = per_joint.argmin(axis=2)
            self._tangential[:, rows] = (rates[:, None] / derivatives[0]).min(axis=2)

    def timed(self, even_speed: bool) -> TimedSection:
        """With `even_speed`, ṡ is nowhere higher than the hardest stretch allows."""
        section = self._section
        top = self._even_velocity() if even_speed else np.inf

        def caps(s: Array, states: Array) -> Array:
            _, allowed = self._tool_caps(section.progress_at(s), states[:, 0], states[:, 1])
            return np.minimum(allowed, top)

        grid = timing_grid(self._rough_limits(top), self._jumps)
        path = Trajectory(grid.s, in_batches(self._path.sample, grid.s))
        limits = replace(self._limits, jerk=_JERK_SHARE * self._limits.jerk)
        shares = np.ones(len(grid.velocity))
        # The limits hold at three points of each interval. Rarely, a quintic passes one elsewhere.
        for _ in range(_ROUNDS):
            times, ds, dds = path_velocity.fastest(path, grid, limits, caps, shares)
            trajectory = Trajectory(times, in_batches(_states, path.states, ds, dds))
            trajectory.states[0] = at_rest(section.q[0])
            trajectory.states[-1] = at_rest(section.q[-1])
            used = usage(trajectory, self._limits)
            excess = float((used ** (1 / _ORDERS)).max())
            if excess <= _SMALL_EXCESS:
                break
            shares /= np.where(used.max(axis=0) > 1, 1.02 * used.max(axis=0), 1.0)

        trajectory = trajectory.at_rate(1 / max(excess + 1e-12, 1.0))
        return TimedSection(
            trajectory=thinned(trajectory, self._limits),
            progress=section.progress_at(grid.s),
            times=trajectory.times,
            slowdown=self._slowdown(grid.s, trajectory.times),
        )

    def _dddq_bounds(self, s: Array) -> Array:
        """Return the largest |q‴| in the piece of the spline around each s."""
        knots = self._path.times
        states = self._path.states
        i = knots[1:-1].searchsorted(s)
        return jerk_bounds(states[i], states[i + 1], knots[i + 1] - knots[i])

    def _rough_limits(self, top: float) -> RoughLimits:
        velocity = np.minimum(self._joint_caps.min(axis=0), self._allowed)
        return RoughLimits(
            knots=self._knots,
            velocity=velocity.clip(max=min(top, _GRID_VELOCITY)),
            acceleration=self._tangential[1].clip(max=_GRID_ACCELERATION),
            jerk=self._tangential[2].clip(max=_GRID_JERK),
        )

    def _even_velocity(self) -> float:
        """Return the least mean of the caps on ṡ over the spacing of the nodes.

        So a kink at a joint's limit, or the first millimetre out of a singularity, slows the tool
        only there. So does a singularity on the way, since the result is never far below the usual.
        """
        s = self._knots
        caps = np.minimum(self._joint_caps[:2].min(axis=0), self._allowed).clip(min=1e-30)
        times = np.append(0.0, (np.diff(s) / caps).cumsum())
        width = min(SPACING, s[-1])
        slowest = width / (np.interp(s + width, s, times) - times).max()
        usual = np.median(caps[s[1:-1].searchsorted(np.linspace(0, s[-1]))])
        return float(max(slowest, _LEAST_EVEN_SHARE * usual))

    def _slowdown(self, grid: Array, times: Array) -> Slowdown:
        """Find where a joint's limit holds the tool furthest below its speed, but for the ends."""
        checkpoint()
        passed = np.interp(self._knots, grid, times)
        counts = np.isfinite(self._asked) & (passed[1:] > _END_STEPS * times[1])
        counts &= times[-1] - passed[:-1] > _END_STEPS * (times[-1] - times[-2])
        reached = np.diff(self._knots) / (np.diff(passed) + 1e-30)
        caps = np.maximum(self._joint_caps.min(axis=0), reached)
        shares = np.where(counts, caps / np.where(counts, self._asked, 1.0), np.inf)
        i = shares.argmin()
        kind = self._joint_caps[:, i].argmin()
        return Slowdown(
            share=min(shares[i], 1.0),
            progress=float(self._section.progress_at(self._middles[i])),
            joint=int(self._binding_joints[kind, i]),
            limit=JOINT_LIMITS[kind],
        )


def _states(path: Array, ds: Array, dds: Array) -> Array:
    """Return the joints' states in time, given those in s, and ṡ and s̈."""
    q, dq, ddq = path.swapaxes(0, 1)
    velocity = ds[:, None]
    return np.stack([q, dq * velocity, ddq * velocity**2 + dq * dds[:, None]], axis=1)
