"""Lines and arcs of the tool, as one curve in seven dimensions: a position and a quaternion."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from transforms3d.quaternions import qconjugate, qmult

from ik_node.model.poses import Array
from ik_node.model.quaternions import rotation_rows, unit_quaternion
from ik_node.planning.checkpoints import checkpoint, with_checkpoints
from ik_node.planning.curve import ROUNDING_SHARE, Curve, check_length
from ik_node.planning.waypoint import Leg, WaypointError

METRES_PER_RADIAN = 0.1  # how much a rotation counts in the curve's length and in its tolerance
_RADIUS = 2 * METRES_PER_RADIAN  # of the sphere of quaternions, which turn by half the angle
_MAX_PIECES = 5000  # of one leg
_COLLINEAR = 1e-4  # an arc's points are in line if the sine of the angle at its start is less
# Two of an arc's points that are close, beside the arc's size, leave its plane to their noise.
# They are close within the first share of that size, or within both the metres and the second.
_CLOSE_SHARE = 0.02
_CLOSE = 1e-3  # m
_NEVER_CLOSE_SHARE = 0.2
_HALF_TURN = 2e-3  # rad by which half a turn may be off, as 3.14 and 179.9° are
_LEGS_PER_CHECK = 100


def tool_curve(start: Array, legs: Sequence[Leg], tolerance: float) -> Curve:
    """Make the curve from the pose `start` through legs that share one pose tolerance."""
    position = start[:3, 3]
    pieces = [np.append(position, _RADIUS * _quaternion(start))[None]]
    nodes = 0.0
    for count, (leg, rotation, end_rotation) in enumerate(_rotations(start, legs), start=1):
        assert isinstance(leg.target, np.ndarray)
        pieces.append(_leg_points(leg, position, rotation, end_rotation, tolerance))
        position = leg.target[:3, 3]
        if count % _LEGS_PER_CHECK == 0:  # refuse a path that is too long before it fills memory
            checkpoint()
            edges = np.diff(np.concatenate(pieces[-_LEGS_PER_CHECK:]), axis=0)
            nodes = check_length(np.linalg.norm(edges, axis=1), nodes)
    speeds = np.array([leg.speed for leg in legs])
    return Curve(
        points=np.concatenate(pieces),
        waypoint_rows=np.cumsum([len(piece) for piece in pieces])[1:] - 1,
        radii=np.array([leg.blend_radius for leg in legs]),
        rests=np.array([leg.dwell > 0 for leg in legs]),
        tolerance=tolerance,
        speeds=np.minimum(speeds, np.append(speeds[1:], np.inf)),
    )


def half_turns(start: Array, legs: Sequence[Leg]) -> list[Leg]:
    """Return those of `tool_curve`'s legs on which both directions of turning are as short."""
    return [
        leg
        for leg, before, after in with_checkpoints(_rotations(start, legs))
        if abs(before @ after) < _HALF_TURN / 2
    ]


def poses_at(curve: Curve, s: Array) -> Array:
    """Return the N×4×4 poses on a `tool_curve`, at rising values of s."""
    points = curve.points_at(s)
    w, x, y, z = points[:, 3:].T
    T = np.zeros((len(s), 4, 4))
    T[:, :3, :3] = np.transpose(rotation_rows(x, y, z, w), (2, 0, 1))
    T[:, :3, 3] = points[:, :3]
    T[:, 3, 3] = 1.0
    return T


class Arc:
    """The circular arc from `start` through `via` to `end`. `angle` is its extent in radians."""

    def __init__(self, start: Array, via: Array, end: Array, waypoint: int) -> None:
        a = via - start
        b = end - start
        normal = np.cross(a, b)
        lengths = np.linalg.norm([a, b, b - a], axis=1)
        area = float(np.linalg.norm(normal))
        if lengths.min() < 1e-4 or area < _COLLINEAR * lengths[0] * lengths[1]:
            message = "the arc's start, via and target lie in line; a whole circle takes two arcs"
            raise WaypointError(waypoint, message)
        self._start = start
        # x points from the centre to the start, and y is a quarter turn further.
        self._x = -np.cross((a @ a) * b - (b @ b) * a, normal) / (2 * area**2)
        self._y = np.cross(normal / area, self._x)
        self.radius = float(np.linalg.norm(self._x))
        self.angle = math.atan2(b @ self._y, (b + self._x) @ self._x) % math.tau
        size = 2 * self.radius if self.angle > math.pi else lengths[1]
        if lengths.min() < max(_CLOSE_SHARE * size, min(_CLOSE, _NEVER_CLOSE_SHARE * size)):
            points = ("start and via", "start and target", "via and target")[lengths.argmin()]
            raise WaypointError(
                waypoint,
                f"the arc's {points} are only {1e3 * lengths.min():.2g} mm apart, too close to "
                "define its plane; put via near its middle, and make a whole circle of two arcs",
            )

    def at(self, u: Array) -> Array:
        """Return the points at a column of shares of the arc, from 0 to 1."""
        angle = u * self.angle
        return np.asarray(self._start + (np.cos(angle) - 1) * self._x + np.sin(angle) * self._y)


def _quaternion(T: Array) -> Array:
    """Return the pose's quaternion with w first, as transforms3d has it."""
    x, y, z, w = unit_quaternion(T[:3, :3].tolist())
    return np.array([w, x, y, z])


def _rotations(start: Array, legs: Sequence[Leg]) -> Iterator[tuple[Leg, Array, Array]]:
    """Yield each leg with the quaternions at its start and at its end."""
    free_axes = np.isinf(legs[0].tolerance.slack)
    before = _quaternion(start)
    for leg in legs:
        assert isinstance(leg.target, np.ndarray)
        after = _nearest_rotation(_quaternion(leg.target), before, free_axes)
        if leg.long_way:
            after = -after
        yield leg, before, after
        before = after


def _nearest_rotation(rotation: Array, before: Array, free_axes: Array) -> Array:
    """Return the quaternion nearest to `before`, with no rotation about an axis that is free."""
    if not free_axes[:3].any():
        if free_axes[3:].all():
            return before
        if free_axes[3:].sum() == 1:
            twist = qmult(qconjugate(rotation), before) * np.append(True, free_axes[3:])
            size = np.linalg.norm(twist)
            if size > 1e-6:
                rotation = qmult(rotation, twist / size)
    return rotation if rotation @ before >= 0 else -rotation


def _leg_points(leg: Leg, start: Array, before: Array, after: Array, tolerance: float) -> Array:
    """Sample the leg so closely that rounding the corners restores its arc and its rotation."""
    assert isinstance(leg.target, np.ndarray)
    end = leg.target[:3, 3]
    half_angle = 2 * math.asin(math.dist(before, after) / 2)
    arc = None if leg.via is None else Arc(start, leg.via, end, leg.index)
    count = _piece_count(_RADIUS, half_angle, tolerance)
    if arc:
        count = max(count, _piece_count(arc.radius, arc.angle, tolerance))
    if count == 1:
        return np.append(end, _RADIUS * after)[None]
    u = np.arange(1, count + 1)[:, None] / count
    positions = arc.at(u) if arc else start + u * (end - start)
    # Spherical linear interpolation, with sinc so that it holds for a zero angle too.
    rotations = (1 - u) * np.sinc((1 - u) * half_angle / math.pi) * before
    rotations += u * np.sinc(u * half_angle / math.pi) * after
    return np.hstack([positions, _RADIUS * rotations / np.sinc(half_angle / math.pi)])


def _piece_count(radius: float, angle: float, tolerance: float) -> int:
    # Rounding over this width moves a circle by its share of the tolerance.
    width = math.sqrt(10 * ROUNDING_SHARE * tolerance * radius)
    step = min(width / 5 / radius, 0.1)
    return min(max(math.ceil(angle / step), 1), _MAX_PIECES)
