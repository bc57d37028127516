"""Judges what a controller is sent, and what it makes of it. It shares no code with the node."""

import numpy as np


def interpolated(times, states, count=13):
    """Positions, velocities and accelerations along the quintics through k×3×n states.

    Solved afresh from the boundary conditions.
    """
    coefficients = _quintics(times, states)
    h = np.diff(times)[:, None, None] ** np.arange(3)[:, None]
    path = _basis(np.linspace(0, 1, count))[None] @ coefficients[:, None] / h[:, None]
    path[:, :, 0] += states[:-1, :1]
    return path.reshape(-1, *states.shape[1:])


def jerks(times, states, count=25):
    """The third derivatives along the same quintics, with a row for each sample."""
    u = np.linspace(0, 1, count)[:, None]
    c3, c4, c5 = _quintics(times, states)[:, 3:, None].swapaxes(0, 1)
    jerk = (6 * c3 + 24 * c4 * u + 60 * c5 * u**2) / np.diff(times)[:, None, None] ** 3
    return jerk.reshape(-1, states.shape[2])


def _quintics(times, states):
    """Each segment's coefficients, in a time from 0 to 1 and relative to its first position."""
    h = np.diff(times)[:, None, None] ** np.arange(3)[:, None]
    ends = np.concatenate([states[:-1] * h, states[1:] * h], axis=1)
    ends[:, [0, 3]] -= ends[:, :1].copy()
    return np.linalg.solve(np.vstack([_basis(0.0), _basis(1.0)]), ends)


def _basis(u):
    k = np.arange(6)
    u = np.asarray(u)[..., None, None]
    return np.array([k**0, k, k * (k - 1)]) * u ** np.maximum(k - np.arange(3)[:, None], 0)


def blend(start, point, duration, count=13):
    """The same for the cubic or the line from the positions and velocities `start` to a point."""
    u = np.linspace(0, 1, count)
    if len(point) == 1:
        slope = (point[0] - start[0]) / duration
        return np.array([[start[0] + t * duration * slope, slope, 0 * slope] for t in u])
    scale = np.c_[[1.0, duration]]
    conditions = np.vstack([_basis(0.0)[:2, :4], _basis(1.0)[:2, :4]])
    coefficients = np.linalg.solve(conditions, np.vstack([start * scale, point[:2] * scale]))
    return _basis(u)[:, :, :4] @ coefficients / np.c_[[1.0, duration, duration**2]]


def limits_passed(path, limits, speed_limit, start=None):
    """Which limits k×3×n states pass, and by how much. A joint that starts past one may return."""
    p, v, a = path.swapaxes(0, 1)
    start = p[0] if start is None else start
    excesses = {
        "position": np.maximum(
            np.minimum(limits.lower, start) - p, p - np.maximum(limits.upper, start)
        ),
        "velocity": np.abs(v) / speed_limit - 1,
        "acceleration": np.abs(a) / limits.acceleration - 1,
    }
    worst = {name: excess.max() for name, excess in excesses.items()}
    return [f"{name} past its limit by {by:.2g}" for name, by in worst.items() if not by <= 1e-6]


def rate_passed(name, rates, limit):
    """The same for rows of one derivative."""
    by = (np.abs(rates) / limit).max(initial=0) - 1
    return [] if by <= 1e-6 else [f"{name} past its limit by {by:.2g}"]


def jumps(times, references, scaling=1.0):
    """How far each step of a controller's reference is from what its velocities account for."""
    p = references[:, 0]
    v = references[:, 1]
    travel = (scaling * np.diff(times))[:, None] * (v[:-1] + v[1:]) / 2
    return np.abs(np.diff(p, axis=0) - travel).max(axis=1)
