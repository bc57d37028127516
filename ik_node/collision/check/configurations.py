"""The compiled check of single joint configurations. Each kernel gets a `SceneTable`'s address."""

from typing import NamedTuple

from ik_node.collision.check.broad import (
    body_box,
    box_memory,
    close_bodies,
    fill_joint_values,
    known_pose,
    pose_moving_bodies,
    relative,
    set_box,
)
from ik_node.collision.check.constraint import DEPTH
from ik_node.collision.check.constraint_errors import most_used
from ik_node.collision.check.narrow import MARGIN, NOISE, call_distance
from ik_node.collision.check.table import BODY_ROW, NO_PAIR, SCENE_TABLE
from ik_node.model.algebra import dot
from ik_node.model.frames import FRAME, POSE, POSE_SIZE, Indices, pose_frames
from ik_node.model.poses import Array
from ik_node.simd.compiled import FLOAT, INTEGER, caller, entry, indices, kernel, packed
from ik_node.simd.lanes import Vector
from ik_node.simd.memory import INDEX, NUMBER, VECTOR, as_array, at_address, layout, stack, view


class ClosePair(NamedTuple):
    pair: float
    distance: float
    point: Vector  # the first body's nearest, in the root link; unknown in contact
    direction: Vector  # from there to the second body


CLOSE_PAIR = layout(ClosePair, point=VECTOR, direction=VECTOR)
CLOSE_PAIR_SIZE = 8  # numbers

_ARGUMENTS = (FLOAT, packed(1), FLOAT, INTEGER, packed(1))
_call_scan = caller(INTEGER, *_ARGUMENTS)


@entry(*_ARGUMENTS, nogil=True)
def load_scan(address: float, q: Array, margin: float, measures: int, found: Array) -> int:
    """Find the pairs that are closer than their clearance plus `margin`, until `found` is full.

    It writes a `ClosePair` for each, and returns their number. Unless it `measures`, only the
    field `pair` has a meaning.
    """
    scene = at_address(address, SCENE_TABLE)[0]
    frame_count = int(scene.frame_count)
    values = stack(frame_count, NUMBER)
    T_frames = stack(frame_count, POSE)
    T_bodies = stack(int(scene.moving_count), POSE)
    boxes = stack(box_memory(scene), NUMBER)
    close = stack(int(scene.row_length), INDEX)
    T_b_a = stack(1, POSE)
    nearest = stack(2, VECTOR)
    bodies = at_address(scene.bodies, BODY_ROW)

    fill_joint_values(scene, q, values)
    pose_frames(at_address(scene.frames, FRAME), frame_count, values, values, 0.0, T_frames)
    pose_moving_bodies(scene, T_frames, T_bodies)
    for a in range(int(scene.moving_count)):
        low, high = body_box(bodies[a], T_bodies[a])
        set_box(scene, boxes, a, low, high)
    count = 0
    for a in range(int(scene.moving_count) - 1, -1, -1):  # the hand is the most likely to collide
        for i in range(close_bodies(scene, boxes, a, margin, close)):
            b = close[i]
            pair = a * int(scene.row_length) + b
            required = at_address(scene.clearances, NUMBER)[pair] + margin
            R, p = T_b = known_pose(scene, T_bodies, b)
            T_b_a[0] = relative(T_bodies[a], T_b)
            pose = as_array(T_b_a, POSE_SIZE)
            near = NOISE if measures else required
            arguments = (
                bodies[a].tree,
                bodies[b].tree,
                pose,
                required,
                near,
                0.0,
                as_array(nearest, 6),
            )
            distance = call_distance(scene.distance_kernel, arguments)
            if distance < required:
                result = ClosePair(
                    float(pair), distance, dot(R, nearest[0]) + p, dot(R, nearest[1])
                )
                view(found, 0, CLOSE_PAIR)[count] = result
                count += 1
                if count * CLOSE_PAIR_SIZE == len(found):
                    return count
    return count


@kernel
def first_close_pair(address: float, q: Array, margin: float) -> int:
    """The number of a pair or a constraint that lacks this margin, or NO_PAIR."""
    scene = at_address(address, SCENE_TABLE)[0]
    if scene.constraint_count:
        index, usage = most_used(address, q)
        if DEPTH * (1 - usage) < margin:
            return int(scene.moving_count * scene.row_length) + index
    found = as_array(stack(1, CLOSE_PAIR), CLOSE_PAIR_SIZE)
    is_close = _call_scan(scene.scan_kernel, (address, q, margin, 0, found))
    return int(found[0]) if is_close else NO_PAIR


@entry(FLOAT, packed(1), nogil=True)
def load_contact(address: float, q: Array) -> int:
    """The number of a pair that touches, or NO_PAIR. The solver's kernels call this one too."""
    return first_close_pair(address, q, MARGIN)


@entry(FLOAT, packed(2), indices(1), nogil=True)
def load_contacts(address: float, Q: Array, pairs: Indices) -> None:
    """The same for each row of Q."""
    for i in range(len(Q)):
        pairs[i] = first_close_pair(address, Q[i], MARGIN)
