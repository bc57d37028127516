"""The broad phase: the bodies' poses, and the pairs whose axis-aligned boxes are close.

Boxes are kept as six rows: the low x, y and z, and then the high ones. So each lane tests another
body. Fixed bodies are sorted into blocks of neighbours, and a far block is passed over as a whole.
"""

from ik_node.collision.check.table import BODY_ROW, BodyRow, SceneTable
from ik_node.model.algebra import dot, product, transpose
from ik_node.model.frames import FRAME, RigidPose
from ik_node.model.poses import Array
from ik_node.simd.compiled import inlined
from ik_node.simd.lanes import (
    WIDTH,
    Lanes,
    Vector,
    bits,
    lane_numbers,
    lowest_bit,
    maximum,
    triple,
)
from ik_node.simd.memory import NUMBER, Pointer, at_address, load_lanes, view


@inlined
def fill_joint_values(scene: SceneTable, q: Array, values: Pointer) -> None:
    """The angle or the travel of each frame's joint. A joint that q lacks stays where it is."""
    for f in range(int(scene.frame_count)):
        frame = at_address(scene.frames, FRAME)[f]
        variable = int(frame.variable)
        column = int(at_address(scene.columns, NUMBER)[variable])
        position = q[column] if column >= 0 else at_address(scene.positions, NUMBER)[variable]
        values[f] = frame.multiplier * position + frame.offset


@inlined
def body_pose(scene: SceneTable, T_frames: Pointer, b: int) -> RigidPose:
    """T_root_body."""
    body = at_address(scene.bodies, BODY_ROW)[b]
    R, p = T_frames[int(body.frame)]
    return RigidPose(product(R, body.pose.R), p + dot(R, body.pose.p))


@inlined
def pose_moving_bodies(scene: SceneTable, T_frames: Pointer, T_bodies: Pointer) -> None:
    for b in range(int(scene.moving_count)):
        T_bodies[b] = body_pose(scene, T_frames, b)


@inlined
def known_pose(scene: SceneTable, T_bodies: Pointer, b: int) -> RigidPose:
    """T_root_body of any body, given those of the moving ones."""
    fixed: BodyRow = at_address(scene.bodies, BODY_ROW)[b]
    return T_bodies[b] if b < scene.moving_count else fixed.pose


@inlined
def relative(T_a: RigidPose, T_b: RigidPose) -> RigidPose:
    """T_b_a."""
    R = transpose(T_b.R)
    return RigidPose(product(R, T_a.R), dot(R, T_a.p - T_b.p))


@inlined
def body_box(body: BodyRow, T_root_body: RigidPose) -> tuple[Vector, Vector]:
    """The low and the high corner of a box around a body, in the root link."""
    R, p = T_root_body
    centre = p + dot(R, body.centre)
    half = dot(abs(R), body.half)
    return centre - half, centre + half


@inlined
def box_memory(scene: SceneTable) -> int:
    """How many numbers the moving bodies' boxes need."""
    return 6 * int(scene.moving_count) + WIDTH


@inlined
def set_box(scene: SceneTable, boxes: Pointer, b: int, low: Vector, high: Vector) -> None:
    count = int(scene.moving_count)
    for row, value in enumerate((low.x, low.y, low.z, high.x, high.y, high.z)):
        boxes[row * count + b] = value


@inlined
def close_bodies(scene: SceneTable, boxes: Pointer, a: int, margin: float, close: Pointer) -> int:
    """List the bodies whose boxes are within their clearance and `margin` of moving body a's.

    `boxes` are those of the moving bodies. Returns how many it has written to `close`.
    """
    moving = int(scene.moving_count)
    blocks = int(scene.block_count)
    clearances = view(at_address(scene.clearances, NUMBER), a * int(scene.row_length), NUMBER)
    low = triple(boxes[a], boxes[moving + a], boxes[2 * moving + a]) - margin
    high = triple(boxes[3 * moving + a], boxes[4 * moving + a], boxes[5 * moving + a]) + margin
    count = 0
    for first_block in range(0, blocks, WIDTH):
        gaps = _gaps(at_address(scene.block_boxes, NUMBER), blocks, first_block, low, high)
        near = bits((gaps < 0.0) & (lane_numbers() < blocks - first_block))
        while near:
            first = (first_block + lowest_bit(near)) * WIDTH
            near &= near - 1
            gaps = _gaps(at_address(scene.boxes, NUMBER), blocks * WIDTH, first, low, high)
            found = bits(gaps < load_lanes(clearances, moving + first))
            count = _append(found, moving + first, close, count)
    for first in range(0, moving, WIDTH):
        is_close = _gaps(boxes, moving, first, low, high) < load_lanes(clearances, first)
        count = _append(bits(is_close & (lane_numbers() < moving - first)), first, close, count)
    return count


@inlined
def _gaps(boxes: Pointer, count: int, first: int, low: Vector, high: Vector) -> Lanes:
    """From one box to the boxes from `first` on, each along the axis on which it is widest."""
    lows = _rows(boxes, count, first)
    highs = _rows(boxes, count, 3 * count + first)
    gaps = maximum(lows - high, low - highs)
    return maximum(gaps.x, maximum(gaps.y, gaps.z))


@inlined
def _rows(boxes: Pointer, count: int, first: int) -> Vector:
    x = load_lanes(boxes, first)
    return triple(x, load_lanes(boxes, first + count), load_lanes(boxes, first + 2 * count))


@inlined
def _append(found: int, first: int, close: Pointer, count: int) -> int:
    """Append `first` plus the index of each bit that is set."""
    while found:
        close[count] = first + lowest_bit(found)
        found &= found - 1
        count += 1
    return count
