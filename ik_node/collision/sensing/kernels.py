"""The compiled steps of an update: gather the points, filter the voxels, and merge them."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ik_node.collision.check.broad import body_box, relative
from ik_node.collision.check.narrow import call_distance
from ik_node.collision.check.pieces import PIECE, Piece
from ik_node.collision.check.table import BODY_ROW
from ik_node.collision.sensing.depth_image import (
    PIXEL,
    add_known,
    add_point,
    is_behind_known,
    sees_past,
    surroundings,
)
from ik_node.collision.sensing.voxels import (
    EDGE,
    EMPTY,
    POINTS,
    VOXEL,
    X_STEP,
    Y_STEP,
    Z_STEP,
    Voxel,
    key_of,
    slot_of,
)
from ik_node.model.algebra import dot, transpose
from ik_node.model.frames import POSE, POSE_SIZE, Indices, RigidPose
from ik_node.model.poses import Array
from ik_node.simd.compiled import FLOAT, entry, indices, inlined, kernel, packed, reads
from ik_node.simd.lanes import Vector, maximum, minimum, triple
from ik_node.simd.memory import (
    NUMBER,
    SHORT_NUMBER,
    Pointer,
    as_array,
    at_address,
    layout,
    stack,
    view,
)

FARTHEST = 25.0  # m from the sensor; a cloud that is mostly further away is not in metres
FULL = -1  # in place of the number of voxels

FEWEST_POINTS = 3  # that are no strays
_SMALLEST_PATCH = 0.1  # of a voxel's face
# Behind an edge, a camera scatters points between the two depths. A surface there has at least
# unbroken rows of points, however flat the angle at which it is seen.
_SHORTEST_ROW = 2.0  # sides of a voxel
# A surface that is far away, or seen almost edge-on, gives few points in each voxel, but in many.
_SPARSE_ROWS = 1.4  # times the points that a voxel needs, in a cube of five voxels' side
_ALIKE = 4  # times a voxel's points; a fuller one is no part of the same sparse surface


class Sensor(NamedTuple):
    pose: RigidPose  # T_root_sensor
    resolution: float  # m
    reach: float  # m from the root, beyond which a point makes no voxel


SENSOR = layout(Sensor, pose=POSE)


@entry(reads(2, SHORT_NUMBER), packed(1), packed(2), indices(1), packed(1), nogil=True)
def load_gather(
    points: NDArray[np.float32], sensor_row: Array, out: Array, slots: Indices, image: Array
) -> tuple[int, int, int]:
    """Sort the points into voxels, and into the depth image.

    Returns the number of voxels or FULL, that of the valid points, and that of those past FARTHEST.
    """
    (R, p), resolution, reach = view(sensor_row, 0, SENSOR)[0]
    voxels = view(out, 0, VOXEL)
    pixels = view(image, 0, PIXEL)
    scale = 1 / resolution
    count = valid = far = 0
    for i in range(len(points)):
        seen = triple(float(points[i, 0]), float(points[i, 1]), float(points[i, 2]))
        square = dot(seen, seen)
        if not 0 < square < math.inf:  # zeros and NaN both stand for no measurement
            continue
        valid += 1
        far += square > FARTHEST**2
        add_point(pixels, seen)
        point = dot(R, seen) + p
        if dot(point, point) > reach * reach:
            continue
        key = key_of(point * scale)
        slot = slot_of(key, slots, voxels)
        if slots[slot] != EMPTY:
            low, high, before, stored, _ = voxels[slots[slot]]
            voxels[slots[slot]] = Voxel(
                minimum(low, point), maximum(high, point), before + 1, stored, 0.0
            )
        elif count < len(out):
            slots[slot] = count
            voxels[count] = Voxel(point, point, 1.0, float(key), 0.0)
            count += 1
        else:
            return FULL, valid, far
    return count, valid, far


@entry(packed(2), packed(2), packed(2), FLOAT, FLOAT, FLOAT, indices(1), nogil=True)
def load_find_near(
    rows: Array,
    bodies: Array,
    frames: Array,
    within: float,
    distance: float,
    scratch: float,
    is_near: Indices,
) -> None:
    """Set `is_near` for each voxel that is within this many metres of one of the bodies.

    `frames` has a `RigidPose` for each of the robot's. `distance` is the address of that kernel,
    and `scratch` that of room for a `Piece`.
    """
    voxels = view(rows, 0, VOXEL)
    T_body_root = stack(1, POSE)
    unused = as_array(stack(6, NUMBER), 6)
    pose = as_array(T_body_root, POSE_SIZE)
    for b in range(len(bodies)):
        body = view(bodies, 0, BODY_ROW)[b]
        R, p = view(frames, 0, POSE)[int(body.frame)]
        T_frame_root = RigidPose(transpose(R), -dot(transpose(R), p))
        T_body_root[0] = relative(T_frame_root, body.pose)
        R, p = T_body_root[0]
        low, high = body_box(body, RigidPose(transpose(R), -dot(transpose(R), p)))
        for i in range(len(rows)):
            voxel = voxels[i]
            if is_near[i] or _gap(voxel.low, voxel.high, low, high) >= within:
                continue
            at_address(scratch, PIECE)[0] = box_piece(voxel.low, voxel.high, 0)
            arguments = (scratch, body.tree, pose, within, within, 0.0, unused)
            is_near[i] = call_distance(distance, arguments) < within


@entry(packed(1), packed(2), indices(1), packed(1), FLOAT, indices(1), nogil=True)
def load_find_strays(
    sensor_row: Array, rows: Array, slots: Indices, image: Array, most: float, is_stray: Indices
) -> None:
    """Mark the voxels that have too few points in and around them to be a surface.

    `most` is the number of points in one of the fullest voxels. Those of known bodies have none.
    """
    sensor = view(sensor_row, 0, SENSOR)[0]
    voxels = view(rows, 0, VOXEL)
    side = sensor.resolution
    pixels = view(image, 0, PIXEL)
    for i in range(len(rows)):
        if not voxels[i].points:
            add_known(pixels, _in_sensor(sensor, (voxels[i].low + voxels[i].high) / 2), side / 2)
    for i in range(len(rows)):
        voxel = voxels[i]
        centre = _in_sensor(sensor, (voxel.low + voxel.high) / 2)
        density, in_front = surroundings(pixels, centre)
        # In a scan that was merged from several views, the image overstates the density.
        on_a_face = min(density * side * side, most)
        if 0 < voxel.points < on_a_face / 2 and is_behind_known(pixels, centre, 2 * side):
            is_stray[i] = True  # even on a surface, where the arm's outline would leave bumps
            continue
        is_behind_edge = in_front > side / 2
        row = math.sqrt(on_a_face)  # the points of one row across a voxel
        needed = max(_SMALLEST_PATCH * on_a_face, FEWEST_POINTS)
        widest_gap = side * max(0.25, 1.5 / row)
        if is_behind_edge:
            needed = max(_SHORTEST_ROW * row, 2 * FEWEST_POINTS)
            widest_gap = side
        if not 0 < voxel.points < needed:
            continue
        is_surface = _points_around(voxel, slots, voxels, 1, widest_gap, math.inf) >= needed
        if not is_surface:
            sparse = _points_around(voxel, slots, voxels, 2, math.inf, _ALIKE * voxel.points)
            is_surface = sparse >= _SPARSE_ROWS * needed
        is_stray[i] = not is_surface
        if is_behind_edge:
            rows[i, EDGE] = in_front


@kernel
def _points_around(
    voxel: Voxel, slots: Indices, voxels: Pointer, steps: int, widest_gap: float, most: float
) -> float:
    """Count the points up to `steps` cubes away, in voxels that are that near and no fuller."""
    points = 0.0
    for x in range(-steps, steps + 1):
        for y in range(-steps, steps + 1):
            for z in range(-steps, steps + 1):
                key = int(voxel.key) + x * X_STEP + y * Y_STEP + z * Z_STEP
                j = slots[slot_of(key, slots, voxels)]
                if j != EMPTY and voxels[j].points <= most:
                    other = voxels[j]
                    if _gap(voxel.low, voxel.high, other.low, other.high) <= widest_gap:
                        points += other.points
    return points


@entry(packed(1), packed(2), indices(1), packed(1), packed(2), indices(1), nogil=True)
def load_merge(
    sensor_row: Array, new: Array, slots: Indices, image: Array, old: Array, stays: Indices
) -> None:
    """Widen each new voxel by the old one in its cube. Mark the other old ones that stay.

    What is old stays unless the sensor now sees past it. A new voxel without points does not count.
    """
    sensor = view(sensor_row, 0, SENSOR)[0]
    pixels = view(image, 0, PIXEL)
    voxels = view(new, 0, VOXEL)
    for i in range(len(old)):
        before = view(old, 0, VOXEL)[i]
        centre = (before.low + before.high) / 2
        j = slots[slot_of(int(before.key), slots, voxels)]
        if j == EMPTY or not new[j, POINTS]:
            stays[i] = not _is_gone(before, _in_sensor(sensor, centre), pixels, sensor.resolution)
            continue
        if new[j, EDGE]:  # an edge that has come in front of a surface does not make it strays
            new[j, EDGE] = before.edge
        for side in range(6):  # the low x, y and z, and then the high ones
            axis = side % 3
            outward = old[i, side] - new[j, side] if side >= 3 else new[j, side] - old[i, side]
            if outward > sensor.resolution / 4:
                along = triple(1.0 * (axis == 0), 1.0 * (axis == 1), 1.0 * (axis == 2))
                face = _in_sensor(sensor, centre + along * (old[i, side] - dot(along, centre)))
                if sees_past(pixels, face, sensor.resolution / 2):
                    continue
            if outward > 0:
                new[j, side] = old[i, side]


@inlined
def _is_gone(voxel: Voxel, centre: Vector, image: Pointer, side: float) -> bool:
    """For an old voxel that this frame does not show. `centre` is in the sensor's frame."""
    if voxel.edge:
        # The edge would hide strays for ever. So they go, unless something else now hides them.
        _, in_front = surroundings(image, centre)
        if abs(in_front - voxel.edge) < side:
            return True
    # A point or two on top of a surface were noise, unless something now hides them.
    return sees_past(image, centre, side / 2 if voxel.points >= FEWEST_POINTS else -side)


@entry(packed(2), indices(1), indices(2), packed(1), nogil=True)
def load_fill_tree(rows: Array, order: Indices, nodes: Indices, tree: Array) -> None:
    """Make a box for each of the nodes that `load_split` has found."""
    pieces = view(tree, 0, PIECE)
    for node in range(len(nodes) - 1, -1, -1):
        first_child = nodes[node, 2]
        if first_child:
            a = pieces[first_child]
            b = pieces[first_child + 1]
            low = minimum(a.centre - a.half, b.centre - b.half)
            high = maximum(a.centre + a.half, b.centre + b.half)
        else:
            low, high, _, _, _ = view(rows, 0, VOXEL)[order[nodes[node, 0]]]
        pieces[node] = box_piece(low, high, first_child)


@inlined
def box_piece(low: Vector, high: Vector, first_child: int) -> Piece:
    """A leaf, or with `first_child` the box around two pieces."""
    half = (high - low) / 2
    is_leaf = first_child == 0
    return Piece(
        centre=(high + low) / 2,
        half=half,
        disc=0.0,
        ball=0.0,
        slack=0.0,
        is_part=1.0 if is_leaf else 0.0,
        coarseness=0.0 if is_leaf else math.sqrt(dot(half, half)),
        points=0.0,
        first_point=0.0,
        children=0.0 if is_leaf else 2.0,
        first_child=float(first_child),
    )


@inlined
def _in_sensor(sensor: Sensor, point: Vector) -> Vector:
    return dot(transpose(sensor.pose.R), point - sensor.pose.p)


@inlined
def _gap(a_low: Vector, a_high: Vector, b_low: Vector, b_high: Vector) -> float:
    """Between two boxes, along the axis on which it is widest."""
    gaps = maximum(a_low - b_high, b_low - a_high)
    return float(max(gaps.x, gaps.y, gaps.z))


SENSING_KERNELS = (load_gather, load_find_near, load_find_strays, load_merge, load_fill_tree)
