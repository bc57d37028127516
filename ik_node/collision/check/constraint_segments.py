"""The compiled proof that the constraints hold along a straight segment in joint space.

As in `segments`, an error stays within a·h²/8 of the chord between its values at the two ends of an
interval. The allowed errors form a convex set, which that chord does not leave.
"""

import math

from ik_node.collision.check.broad import fill_joint_values
from ik_node.collision.check.constraint import BEARING, DIRECTION, POSITION, ROTATION
from ik_node.collision.check.constraint_errors import cone_vector, error_of, seen_pose, usage_of
from ik_node.collision.check.motion_bounds import acceleration_bound, turn_bound
from ik_node.collision.check.table import (
    CONSTRAINT_ROW,
    NO_PAIR,
    SCENE_TABLE,
    ConstraintRow,
    SceneTable,
)
from ik_node.model.algebra import dot
from ik_node.model.frames import FRAME, POSE, RigidPose, pose_frames
from ik_node.model.poses import Array
from ik_node.simd.compiled import FLOAT, INTEGER, caller, entry, inlined, kernel, packed
from ik_node.simd.lanes import Vector
from ik_node.simd.memory import NUMBER, Pointer, at_address, stack

_MOST_INTERVALS = 200_000  # about 0.05 s of work, after which the segment counts as blocked
_LONGEST_TURN = 0.5  # rad in one interval, for a rotation vector
# Up to an angle of π + _LONGEST_TURN, a rotation vector has |ä| ≤ 1.9·|ω̇| + 1.15·|ω|².
_ROTATION_BEND = 1.9 / 2 + 1.15

_ARGUMENTS = (FLOAT, packed(1), packed(1), FLOAT, FLOAT)
call_constraint_sweep = caller(INTEGER, *_ARGUMENTS)


@entry(*_ARGUMENTS, nogil=True)
def load_constraint_sweep(
    address: float, q_start: Array, q_end: Array, sampled: float, proved: float
) -> int:
    """The index of a constraint that a segment violates, or NO_PAIR.

    It passes if no usage is above `sampled`, and fails if any is above `proved`.
    """
    scene = at_address(address, SCENE_TABLE)[0]
    start = stack(int(scene.frame_count), NUMBER)
    end = stack(int(scene.frame_count), NUMBER)
    fill_joint_values(scene, q_start, start)
    fill_joint_values(scene, q_end, end)
    for i in range(int(scene.constraint_count)):
        row = at_address(scene.constraints, CONSTRAINT_ROW)[i]
        if not _holds(scene, row, start, end, sampled, proved):
            return i
    return NO_PAIR


@inlined
def _holds(
    scene: SceneTable,
    row: ConstraintRow,
    start: Pointer,
    end: Pointer,
    sampled: float,
    proved: float,
) -> bool:
    """Go along the segment in intervals that are about as long as the proof allows."""
    frames = at_address(scene.frames, FRAME)
    seen = int(row.seen_frame)
    observer = int(row.observer_frame)
    turn = turn_bound(frames, start, end, seen, observer)
    acceleration = turn * turn
    if row.kind in (POSITION, BEARING):
        acceleration = acceleration_bound(frames, start, end, seen, row.reach, observer)

    t = 0.0
    h = 0.5  # a segment is most likely to fail in its middle
    T_before = _pose_at(scene, row, start, end, t)
    before = error_of(row, T_before)
    for _ in range(_MOST_INTERVALS):
        later = min(t + h, 1.0)
        h = later - t
        T_after = _pose_at(scene, row, start, end, later)
        after = error_of(row, T_after)
        room = proved - max(usage_of(row, before), usage_of(row, after))
        if usage_of(row, after) > sampled or room <= 0:
            return False
        bend = _usage_bend(row, acceleration * h * h / 8, turn * h, T_before, T_after, before)
        if bend <= room:
            if later == 1.0:
                return True
            t = later
            T_before = T_after
            before = after
        h *= min(max(0.8 * math.sqrt(room / bend), 0.1), 2.0)
    return False


@inlined
def _usage_bend(
    row: ConstraintRow,
    bend: float,
    turn: float,
    T_before: RigidPose,
    T_after: RigidPose,
    error: Vector,
) -> float:
    """How far the usage may rise above that at both ends of an interval.

    `bend` and `turn` are the interval's a·h²/8 and W·h, and `error` is that at its start.
    """
    weight = max(row.weights.x, row.weights.y, row.weights.z)
    if row.kind == ROTATION:
        if turn > _LONGEST_TURN:
            return math.inf
        # Past π, a rotation vector flips. Without the flip, it would be this much longer at most.
        may_flip = math.sqrt(dot(error, error)) + turn > math.pi
        flip = 2 * turn / (math.pi - turn) if may_flip else 0.0
        return float(_ROTATION_BEND * bend * weight + flip)
    if row.kind >= DIRECTION:
        first = cone_vector(row, T_before)
        chord = cone_vector(row, T_after) - first
        shortest = math.sqrt(dot(first, first)) - math.sqrt(dot(chord, chord))
        return float(math.asin(bend / shortest) * weight) if bend < shortest else math.inf
    return float(bend * weight)


@kernel
def _pose_at(
    scene: SceneTable, row: ConstraintRow, start: Pointer, end: Pointer, t: float
) -> RigidPose:
    """T_observer_seen at the time t."""
    count = 1 + int(max(row.seen_frame, row.observer_frame))
    T_frames = stack(count, POSE)
    pose_frames(at_address(scene.frames, FRAME), count, start, end, t, T_frames)
    return seen_pose(row, T_frames)
