"""Lines and arcs of the tool, as one curve through positions and quaternions."""

import math
from collections.abc import Sequence

import numpy as np
from transforms3d.quaternions import qconjugate, qmult

from ik_node.model.poses import Array
from ik_node.model.quaternions import rotation_rows, unit_quaternion
from ik_node.planning.curve import ROUNDING, Curve
from ik_node.planning.waypoint import Leg, WaypointError

METRES_PER_RADIAN = 0.1  # by which a turn counts in the curve's length, and in its tolerance
_RADIUS = 2 * METRES_PER_RADIAN  # of the sphere of quaternions, which turn half as far
_MOST_PIECES = 5000  # of one leg
_IN_LINE = 1e-4  # the sine of the angle at the start, under which an arc's points are


def tool_curve(start: Array, legs: Sequence[Leg], tolerance: float) -> Curve:
    """From the pose `start` through legs that have one pose tolerance."""
    free = np.isinf(legs[0].tolerance.slack)
    position, rotation = start[:3, 3], _quaternion(start)
    pieces = [np.append(position, _RADIUS * rotation)[None]]
    for leg in legs:
        assert isinstance(leg.target, np.ndarray)
        end, turned = leg.target[:3, 3], _nearest(_quaternion(leg.target), rotation, free)
        pieces.append(_leg_points(leg, position, rotation, turned, tolerance))
        position, rotation = end, turned
    ends = np.cumsum([len(piece) for piece in pieces])[1:] - 1
    radii, dwells = np.array([(leg.blend_radius, leg.dwell) for leg in legs]).T
    return Curve(np.concatenate(pieces), ends, radii, dwells > 0, tolerance)


def poses_at(curve: Curve, s: Array) -> Array:
    points, T = curve.at(s)[0], np.zeros((len(s), 4, 4))
    w, x, y, z = points[:, 3:].T
    T[:, :3, :3] = np.transpose(rotation_rows(x, y, z, w), (2, 0, 1))
    T[:, :3, 3], T[:, 3, 3] = points[:, :3], 1.0
    return T


def _quaternion(T: Array) -> Array:
    """With w first, as transforms3d has it."""
    x, y, z, w = unit_quaternion(T[:3, :3].tolist())
    return np.array([w, x, y, z])


def _nearest(rotation: Array, before: Array, free: Array) -> Array:
    """The same orientation the short way round, less any turn about an axis that is free."""
    if not free[:3].any() and free[3:].all():
        return before
    if not free[:3].any() and free[3:].sum() == 1:
        twist = qmult(qconjugate(rotation), before) * np.append(True, free[3:])
        if (size := np.linalg.norm(twist)) > 1e-6:
            rotation = qmult(rotation, twist / size)
    return rotation if rotation @ before >= 0 else -rotation


def _leg_points(leg: Leg, start: Array, before: Array, after: Array, tolerance: float) -> Array:
    """Corners so close that rounding them gives the arc and the even turn back."""
    assert isinstance(leg.target, np.ndarray)
    end, half_turn = leg.target[:3, 3], 2 * math.asin(math.dist(before, after) / 2)
    arc = None if leg.via is None else Arc(start, leg.via, end, leg.index)
    count = _pieces(_RADIUS, half_turn, tolerance)
    if arc:
        count = max(count, _pieces(arc.radius, arc.angle, tolerance))
    if count == 1:
        return np.append(end, _RADIUS * after)[None]
    u = np.arange(1, count + 1)[:, None] / count
    positions = arc.at(u) if arc else start + u * (end - start)
    rotations = (1 - u) * np.sinc((1 - u) * half_turn / math.pi) * before
    rotations += u * np.sinc(u * half_turn / math.pi) * after
    return np.hstack([positions, _RADIUS * rotations / np.sinc(half_turn / math.pi)])


def _pieces(radius: float, angle: float, tolerance: float) -> int:
    width = math.sqrt(10 * ROUNDING * tolerance * radius)  # that moves a circle by the tolerance
    step = min(width / 5 / radius, 0.1)
    return min(max(math.ceil(angle / step), 1), _MOST_PIECES)


class Arc:
    def __init__(self, start: Array, via: Array, end: Array, waypoint: int) -> None:
        a, b = via - start, end - start
        normal, lengths = np.cross(a, b), np.linalg.norm([a, b, b - a], axis=1)
        area = float(np.linalg.norm(normal))
        if lengths.min() < 1e-4 or area < _IN_LINE * lengths[0] * lengths[1]:
            message = "the arc's start, via and target lie in line; a whole circle takes two arcs"
            raise WaypointError(waypoint, message)
        self._x = -np.cross((a @ a) * b - (b @ b) * a, normal) / (2 * area**2)  # from the centre
        self._start, self._y = start, np.cross(normal / area, self._x)
        self.radius = float(np.linalg.norm(self._x))
        self.angle = math.atan2(b @ self._y, (b + self._x) @ self._x) % math.tau

    def at(self, u: Array) -> Array:
        angle = u * self.angle
        return np.asarray(self._start + (np.cos(angle) - 1) * self._x + np.sin(angle) * self._y)
