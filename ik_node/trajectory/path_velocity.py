"""The fastest path velocity ṡ along a path q(s), from rest to rest, under limits up to the jerk.

With x = ṡ², and ′ for a derivative by s, a joint has

    the velocity      √x · q′
    the acceleration  q″x + q′x′/2
    the jerk          √x · (q‴x + 3q″x′/2 + q′x″/2)

On a grid of s, x is a quadratic spline with one control value for each interval. No such spline
leaves a rest with a finite jerk. So the first and the last interval have a constant jerk of s, for
which x grows as s^(4/3).
"""

from collections.abc import Callable

import numpy as np

from ik_node.model.poses import Array
from ik_node.planning.checkpoints import batches, in_batches
from ik_node.trajectory.interior_point import TimingProblem, minimise_time
from ik_node.trajectory.limits import Limits
from ik_node.trajectory.spacing import SHORTEST_SEGMENT
from ik_node.trajectory.timing_grid import TimingGrid
from ik_node.trajectory.trajectory import Trajectory

# The limits hold at these shares of each interval. The outer ones are just inside it, since q‴ and
# the caps may jump at its ends.
_POINTS = np.array([2e-4, 0.5, 1 - 2e-4])
_SIMPSON = np.array([1, 4, 1]) / 6
_DIFFERENCE = 1e-4  # of an interval, for q‴
_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(8)
_SHORTEST_INTERVAL = 1.2 * SHORTEST_SEGMENT
_WINDOW = 3000  # intervals
_FADE = 100  # intervals

# It takes k values of s and the k×3×n q, q′ and q″ there, and returns the largest ṡ at each.
Caps = Callable[[Array, Array], Array]


def fastest(
    path: Trajectory, grid: TimingGrid, limits: Limits, caps: Caps, shares: Array
) -> tuple[Array, Array, Array]:
    """Return the time, ṡ and s̈ at each point of the grid.

    A long path is solved in windows that overlap, each from rest to rest. Away from those rests,
    neighbouring windows agree, and one fades into the next.

    Args:
        path: q(s), with a point at each s of the grid in place of a time.
        grid: With at least three intervals.
        limits: Of the joints.
        caps: Further limits on ṡ.
        shares: For each interval, the share of the joints' limits that it may use.
    """
    c = np.zeros(len(grid.velocity))
    for rows in batches(len(c), max(_WINDOW, grid.settling)):
        first = max(rows.start - _FADE - grid.settling, 0)
        last = min(rows.stop + grid.settling, len(c))
        window = Trajectory(grid.s[first : last + 1], path.states[first : last + 1])
        problem = _problem(window, limits, caps, shares[first:last])
        solved = minimise_time(problem, np.pad(grid.velocity[first + 1 : last - 1] ** 2, 1))
        weights = np.clip((np.arange(first, last) - rows.start) / _FADE + 1, 0, 1)
        c[first:last] += weights * (solved - c[first:last])
        if last == len(c):
            break
    return _motion(path.durations, c)


def _knot_weights(h: Array) -> tuple[Array, Array]:
    """Return the factors for x and for x′ at each inner point of the grid.

    There, x = c₀ + share·(c₁ − c₀) and x′ = slope·(c₁ − c₀), with the control values on each side.
    """
    # A control value lies in the middle of its interval. That of an end is the zero of the tangent.
    arms = h / 2
    arms[[0, -1]] *= 1.5
    slopes = 1 / (arms[:-1] + arms[1:])
    return arms[:-1] * slopes, slopes


def _basis(h: Array) -> Array:
    """Return x, x′ and x″ at the `_POINTS` as factors of the three control values: 3×N×P×3."""
    shares, slopes = _knot_weights(h)
    zeros = np.zeros(len(shares))
    start = np.column_stack([1 - shares, shares, zeros])[:, None]  # x where an interval begins
    end = np.column_stack([zeros, 1 - shares, shares])[:, None]  # x where it ends
    slope_at_start = np.column_stack([-slopes, slopes, zeros])[:-1, None]
    slope_at_end = np.column_stack([zeros, -slopes, slopes])[1:, None]
    widths = h[1:-1, None, None]
    s = _POINTS[:, None] * widths
    basis = np.empty((3, len(h), len(_POINTS), 3))
    basis[2, 1:-1] = curvature = (slope_at_end - slope_at_start) / widths
    basis[1, 1:-1] = slope_at_start + s * curvature
    basis[0, 1:-1] = start[:-1] + s * (slope_at_start + s * curvature / 2)
    for i, inner, u, width in ((0, end[0], _POINTS, h[0]), (-1, start[-1], 1 - _POINTS, -h[-1])):
        powers = [u ** (4 / 3), 4 / 3 * u ** (1 / 3) / width, 4 / 9 * u ** (-2 / 3) / width**2]
        basis[:, i] = np.array(powers)[..., None] * inner
    return basis


def _problem(path: Trajectory, limits: Limits, caps: Caps, shares: Array) -> TimingProblem:
    h = path.durations
    s = (path.times[:-1, None] + h[:, None] * _POINTS).ravel()
    states = path.sample(s)
    ahead = s + _DIFFERENCE * h.repeat(len(_POINTS))
    dddq = (path.sample(ahead)[:, 2] - states[:, 2]) / (ahead - s)[:, None]
    shape = (len(h), len(_POINTS), -1, 1)
    dq = states[:, 1].reshape(shape)
    ddq = states[:, 2].reshape(shape)
    x, dx, ddx = _basis(h)[..., None, :]
    acceleration = (ddq * x + dq * dx / 2) / limits.acceleration[:, None]
    jerk = (dddq.reshape(shape) * x + 1.5 * ddq * dx + dq * ddx / 2) / limits.jerk[:, None]
    g = np.concatenate([acceleration, jerk], axis=2) / shares[:, None, None, None]

    w = h[:, None] * _SIMPSON
    w[0] = (0, 0, 3 * h[0])  # a constant jerk takes three times as long as its final velocity would
    w[-1] = (3 * h[-1], 0, 0)
    by_velocity = shares[:, None] / (np.abs(dq[..., 0]) / limits.velocity + 1e-30).max(axis=2)
    by_spacing = w.sum(axis=1, keepdims=True) / _SHORTEST_INTERVAL
    given = in_batches(caps, s, states).reshape(w.shape)
    lowest = np.minimum(np.minimum(by_velocity, by_spacing), given)
    return TimingProblem(b=x[:, :, 0].copy(), g=g, caps=lowest, w=w)


def _motion(h: Array, c: Array) -> tuple[Array, Array, Array]:
    """Return the time, ṡ and s̈ at each point of the grid."""
    shares, slopes = _knot_weights(h)
    x = c[:-1] + shares * np.diff(c)
    u = (_GAUSS_POINTS + 1) / 2
    bernstein = np.array([(1 - u) ** 2, 2 * u * (1 - u), u**2])
    at_gauss_points = np.column_stack([x[:-1], c[1:-1], x[1:]]) @ bernstein
    inner = h[1:-1] * (at_gauss_points**-0.5 @ _GAUSS_WEIGHTS) / 2  # ∫ ds/√x
    velocity = np.sqrt(x)
    durations = np.hstack([0.0, 3 * h[0] / velocity[0], inner, 3 * h[-1] / velocity[-1]])
    return durations.cumsum(), np.pad(velocity, 1), np.pad(slopes * np.diff(c) / 2, 1)
