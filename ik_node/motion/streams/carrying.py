"""Keeping hands together when their targets move as one body, such as a box that they carry."""

import math
from typing import NamedTuple

import numpy as np
from transforms3d.axangles import axangle2mat

from ik_node.model.poses import Array, inverse, pose_distance, worst_distance
from ik_node.solver import rotation_vector
from ik_node.solver.tolerance import PoseTolerance
from ik_node.status import Status
from ik_node.tasks.differential import DifferentialIK

_SAME_GRIP = (0.002, 0.01)  # m and rad by which one hand may move in another's frame
_FAR = 0.05  # m; each such distance to the target allows that much again
_HAND_SPAN = 0.2  # m; it turns a rotation of the body into a distance
# A move to a joint configuration this near the arm is nearly straight for the hands too.
_LOOKAHEAD = 0.1  # rad or m
_LOOKAHEAD_TIME = 0.15  # s of the arm's own speed more, so that it can keep that speed
_RIGID = 0.05  # of the hands' step, by which their grip may change in a step of one rigid body
_AHEAD = 0.2  # s after which hands that go straight on in joint space have their exact grip again


def moves_as_one(before: Array, after: Array) -> bool:
    """Whether k×4×4 poses stay the same relative to the first of them."""
    metres, radians = pose_distance(before[0], after[0])
    allowed = np.multiply(_SAME_GRIP, 1 + (metres + _HAND_SPAN * radians) / _FAR)
    grips = zip(inverse(before[0]) @ before[1:], inverse(after[0]) @ after[1:], strict=True)
    return all((pose_distance(*grip) < allowed).all() for grip in grips)


class Grip(NamedTuple):
    """Whether a stream carries something, as judged when its targets were `poses`.

    One step does not tell: a small step of one hand alone also passes `moves_as_one`.
    """

    poses: Array
    is_carrying: bool = False

    def after(self, target: Array) -> "Grip":
        """Judge again once the hands have parted, or all of them have moved."""
        if not moves_as_one(self.poses, target):
            return Grip(target, is_carrying=False)
        steps = (pose_distance(*ends) for ends in zip(self.poses, target, strict=True))
        if all(np.greater(step, _SAME_GRIP).any() for step in steps):
            return Grip(target, is_carrying=True)
        return self


def velocity_as_one(
    ik: DifferentialIK, aim: Array, solution: Array, velocity: Array, tolerance: PoseTolerance
) -> Array:
    """Correct estimated joint velocities, so that going straight on from `solution` keeps the grip.

    Each joint's estimate has an error of its own, which would pull the hands apart. If the grip has
    changed since the last `aim`, the hands are meant to part, and nothing is corrected.
    """
    before = ik.fk(aim)
    hands = ik.fk(solution)
    grip = inverse(hands[0]) @ hands
    if _distance(before[0] @ grip, before) >= _RIGID * _distance(before, hands):
        return velocity
    ahead = solution + velocity * _AHEAD
    descent = ik.descend(ik.fk(ahead)[0] @ grip, ahead, tolerance, None)
    return (descent.q - solution) / _AHEAD if descent.status is Status.OK else velocity


def next_waypoint(
    ik: DifferentialIK,
    state: Array,
    aim: Array,
    solution: Array,
    tolerance: PoseTolerance,
    home: Array | None,
) -> Array | None:
    """Find joint values near the arm's `state`, on the body's path from `aim` to `solution`.

    Returns None if the solution is near enough itself, or if the hands cannot follow that path.
    """
    q, v, _ = state
    lookahead = _LOOKAHEAD + _LOOKAHEAD_TIME * np.abs(v).max()
    if np.abs(solution - q).max() <= lookahead:
        return None
    advance = lookahead - np.abs(aim - q).max()
    if advance <= 0:
        return aim
    remaining = np.abs(solution - aim).max()
    if remaining <= advance:
        return None
    ends = zip(ik.fk(aim), ik.fk(solution), strict=True)
    poses = [_along_screw(start, end, advance / remaining) for start, end in ends]
    descent = ik.descend(np.array(poses), aim, tolerance, home)
    return descent.q if descent.status is Status.OK else None


def _distance(poses: Array, others: Array) -> float:
    metres, radians = worst_distance(poses, others)
    return metres + _HAND_SPAN * radians


def _along_screw(start: Array, end: Array, share: float) -> Array:
    """Interpolate along the screw motion, which all poses of one rigid body have in common."""
    motion = end @ inverse(start)
    turn = rotation_vector(motion[:3, :3])
    part = np.eye(4)
    if (angle := math.hypot(*turn)) > 1e-9:
        part[:3, :3] = axangle2mat(turn, share * angle)
    shift = np.linalg.solve(_left_jacobian(turn), share * motion[:3, 3])
    part[:3, 3] = _left_jacobian(share * turn) @ shift
    return np.asarray(part @ start)


def _left_jacobian(turn: Array) -> Array:
    """Of SO(3), at a rotation vector. It takes a twist's linear part to the screw's translation."""
    angle = max(math.hypot(*turn), 1e-4)
    K = np.cross(np.eye(3), turn)
    first = (1 - math.cos(angle)) / angle**2
    second = (angle - math.sin(angle)) / angle**3
    return np.asarray(np.eye(3) + first * K + second * K @ K)
