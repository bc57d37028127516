"""Keeping hands together when their targets move as one body, such as a box that they carry."""

import math

import numpy as np
from transforms3d.axangles import axangle2mat

from ik_node.model.poses import Array, inverse, pose_distance
from ik_node.solver import rotation_vector
from ik_node.solver.tolerance import PoseTolerance
from ik_node.status import Status
from ik_node.tasks.differential import DifferentialIK

_SAME_GRIP = (0.002, 0.01)  # m and rad by which one hand may move in another's frame
_FAR, _HAND_SPAN = 0.05, 0.2  # m; as much again for each such move, of hands this far apart
_LEASH = 0.1  # rad or m; the way to a posture this near is nearly straight for the hands too
_LEASH_TIME = 0.15  # s of the arm's own speed more, as room to keep that speed


def moves_as_one(before: Array, after: Array) -> bool:
    """Whether several poses keep their places relative to the first."""
    metres, radians = pose_distance(before[0], after[0])
    allowed = np.multiply(_SAME_GRIP, 1 + (metres + _HAND_SPAN * radians) / _FAR)
    grips = zip(inverse(before[0]) @ before[1:], inverse(after[0]) @ after[1:], strict=True)
    return all((pose_distance(*grip) < allowed).all() for grip in grips)


def next_waypoint(
    ik: DifferentialIK,
    state: Array,
    aim: Array,
    solution: Array,
    tolerance: PoseTolerance,
    posture: Array | None,
) -> Array | None:
    """A posture on the body's way from the last `aim` to the `solution`, near the arm's `state`.

    None if the solution is near enough itself, or the way leaves the hands' reach.
    """
    leash = _LEASH + _LEASH_TIME * np.abs(state[1]).max()
    if np.abs(solution - state[0]).max() <= leash:
        return None
    room, left = leash - np.abs(aim - state[0]).max(), np.abs(solution - aim).max()
    if room <= 0 or left <= room:
        return aim if room <= 0 else None
    poses = [
        _along_screw(*ends, room / left) for ends in zip(ik.fk(aim), ik.fk(solution), strict=True)
    ]
    descent = ik.descend(np.array(poses), aim, tolerance, posture)
    return descent.q if descent.status is Status.OK else None


def _along_screw(start: Array, end: Array, share: float) -> Array:
    """Poses of one body share their screw motion, so they keep their places on it all the way."""
    motion, part = end @ inverse(start), np.eye(4)
    turn = rotation_vector(motion[:3, :3])
    if (angle := math.hypot(*turn)) > 1e-9:
        part[:3, :3] = axangle2mat(turn, share * angle)
    part[:3, 3] = _swept(share * turn) @ np.linalg.solve(_swept(turn), share * motion[:3, 3])
    return np.asarray(part @ start)


def _swept(turn: Array) -> Array:
    """The mean of the rotations along a turn, which takes a twist's velocity to its shift."""
    angle, K = max(math.hypot(*turn), 1e-4), np.cross(np.eye(3), turn)
    bend, lag = (1 - math.cos(angle)) / angle**2, (angle - math.sin(angle)) / angle**3
    return np.asarray(np.eye(3) + bend * K + lag * K @ K)
