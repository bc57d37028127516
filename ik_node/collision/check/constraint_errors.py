"""The compiled errors of the constraints in one joint configuration, and their Jacobians."""

import math
from typing import NamedTuple

from ik_node.collision.check.broad import fill_joint_values, relative
from ik_node.collision.check.constraint import DIRECTION, POSITION, ROTATION
from ik_node.collision.check.table import CONSTRAINT_ROW, SCENE_TABLE, ConstraintRow, SceneTable
from ik_node.model.algebra import (
    cross,
    dot,
    product,
    rotation_bend,
    rotation_rate,
    rotation_vector,
    transpose,
)
from ik_node.model.frames import FRAME, POSE, RigidPose, pose_frames
from ik_node.model.poses import Array
from ik_node.simd.compiled import FLOAT, INTEGER, caller, entry, inlined, kernel, packed
from ik_node.simd.lanes import Vector, lane, lanes, triple
from ik_node.simd.memory import NUMBER, VECTOR, Pointer, as_array, at_address, layout, stack, view

_ON_AXIS = 1e-12  # a vector that is this near the z axis has no direction away from it
_MAX_SWING = 4.0  # a cap on θ / sin θ, for a vector that points away from the cone


class ConstraintError(NamedTuple):
    shares: Vector  # of the bounds, with their signs
    usage: float


CONSTRAINT_ERROR = layout(ConstraintError, shares=VECTOR)
ERROR_SIZE = 4  # numbers

_ARGUMENTS = (FLOAT, packed(1), packed(1), packed(1))
call_errors = caller(INTEGER, *_ARGUMENTS)


@entry(*_ARGUMENTS, nogil=True)
def load_errors(address: float, q: Array, errors: Array, jacobians: Array) -> int:
    """Write each constraint's `ConstraintError`, and return the index of the most used.

    Unless `jacobians` is empty, it gets the derivatives of the `shares`: for each constraint, a
    vector for each joint.
    """
    scene = at_address(address, SCENE_TABLE)[0]
    frame_count = int(scene.frame_count)
    values = stack(frame_count, NUMBER)
    T_frames = stack(frame_count, POSE)
    written = view(errors, 0, CONSTRAINT_ERROR)
    fill_joint_values(scene, q, values)
    pose_frames(at_address(scene.frames, FRAME), frame_count, values, values, 0.0, T_frames)
    worst = 0
    for i in range(int(scene.constraint_count)):
        row = at_address(scene.constraints, CONSTRAINT_ROW)[i]
        T_observer_seen = seen_pose(row, T_frames)
        error = error_of(row, T_observer_seen)
        written[i] = ConstraintError(error * row.weights, usage_of(row, error))
        if written[i].usage > written[worst].usage:
            worst = i
        if len(jacobians):
            columns = view(jacobians, 3 * len(q) * i, VECTOR)
            for j in range(len(q)):
                columns[j] = triple(0.0, 0.0, 0.0)
            _add_jacobian(scene, row, T_frames, T_observer_seen, error, columns)
    return worst


@kernel
def most_used(address: float, q: Array) -> tuple[int, float]:
    """The index and the usage of the most used constraint. The scene must have one."""
    scene = at_address(address, SCENE_TABLE)[0]
    count = int(scene.constraint_count)
    errors = stack(count, CONSTRAINT_ERROR)
    arguments = (address, q, as_array(errors, count * ERROR_SIZE), as_array(errors, 0))
    worst = call_errors(scene.errors_kernel, arguments)
    return worst, errors[worst].usage


@inlined
def seen_pose(row: ConstraintRow, T_frames: Pointer) -> RigidPose:
    """T_observer_seen."""
    T_root_seen = _placed(T_frames[int(row.seen_frame)], row.seen)
    return relative(T_root_seen, _placed(T_frames[int(row.observer_frame)], row.observer))


@kernel
def error_of(row: ConstraintRow, T_observer_seen: RigidPose) -> Vector:
    """In metres or radians. For a cone it is θ·u, if the vector is θ from z, in the direction u."""
    if row.kind == POSITION:
        return T_observer_seen.p
    if row.kind == ROTATION:
        return _first_lane(rotation_vector(lanes(T_observer_seen.R)))
    d = cone_vector(row, T_observer_seen)
    return _away_from_z(d) * math.atan2(math.sqrt(d.x * d.x + d.y * d.y), d.z)


@inlined
def usage_of(row: ConstraintRow, error: Vector) -> float:
    shares = abs(error * row.weights)
    if row.kind < DIRECTION:
        return float(max(shares.x, shares.y, shares.z))
    return math.sqrt(dot(shares, shares))


@inlined
def cone_vector(row: ConstraintRow, T_observer_seen: RigidPose) -> Vector:
    """The vector that must lie in the cone."""
    return T_observer_seen.R.z if row.kind == DIRECTION else T_observer_seen.p


@inlined
def _add_jacobian(
    scene: SceneTable,
    row: ConstraintRow,
    T_frames: Pointer,
    T_observer_seen: RigidPose,
    error: Vector,
    columns: Pointer,
) -> None:
    """Add the effect of each joint between the two frames to the column of its variable."""
    seen = int(row.seen_frame)
    observer = int(row.observer_frame)
    R, p = _placed(T_frames[observer], row.observer)
    R_observer_root = transpose(R)
    while seen != observer:
        f = max(seen, observer)  # which is not the other one's ancestor
        frame = at_address(scene.frames, FRAME)[f]
        column = int(at_address(scene.columns, NUMBER)[int(frame.variable)])
        if column >= 0:
            rate = frame.multiplier if f == seen else -frame.multiplier
            axis = dot(R_observer_root, T_frames[f].R.z) * rate
            lever = T_observer_seen.p - dot(R_observer_root, T_frames[f].p - p)
            v = axis if frame.prismatic else cross(axis, lever)
            w = axis * (1 - frame.prismatic)
            columns[column] += _error_rate(row, T_observer_seen, error, v, w) * row.weights
        if f == seen:
            seen = int(frame.parent)
        else:
            observer = int(frame.parent)


@inlined
def _error_rate(
    row: ConstraintRow, T_observer_seen: RigidPose, error: Vector, v: Vector, w: Vector
) -> Vector:
    """How the error changes while the seen axes have the velocity v, and turn at w."""
    if row.kind == POSITION:
        return v
    if row.kind == ROTATION:
        return rotation_rate(error, lane(rotation_bend(lanes(error)), 0), w)
    d = cone_vector(row, T_observer_seen)
    d_rate = cross(w, d) if row.kind == DIRECTION else v
    u = _away_from_z(d)
    aside = dot(u, d)
    length = math.sqrt(dot(d, d)) + _ON_AXIS
    outward = triple(u.x * d.z, u.y * d.z, -aside) / (length * length)
    across = triple(-u.y, u.x, 0.0)
    swing = math.sqrt(dot(error, error)) / aside if aside > _ON_AXIS else 1 / length
    swing = min(swing, _MAX_SWING / length)
    return u * dot(outward, d_rate) + across * (swing * dot(across, d_rate))


@inlined
def _away_from_z(d: Vector) -> Vector:
    aside = math.sqrt(d.x * d.x + d.y * d.y)
    return triple(d.x / aside, d.y / aside, 0.0) if aside > _ON_AXIS else triple(1.0, 0.0, 0.0)


@inlined
def _placed(T_root_frame: RigidPose, T_frame_axes: RigidPose) -> RigidPose:
    R, p = T_root_frame
    return RigidPose(product(R, T_frame_axes.R), p + dot(R, T_frame_axes.p))


@inlined
def _first_lane(vector: Vector) -> Vector:
    return triple(lane(vector.x, 0), lane(vector.y, 0), lane(vector.z, 0))
