"""The records in which the kernels get a scene. `packing` fills them in.

Bodies are numbered with the moving ones first. The others are *fixed* to the root link.
"""

from typing import NamedTuple

from ik_node.model.frames import POSE, RigidPose
from ik_node.simd.lanes import Vector
from ik_node.simd.memory import VECTOR, layout

# A pair's number is its index in `clearances`. The numbers after those are the constraints'.
NO_PAIR = -1


class SceneTable(NamedTuple):
    """Counts, and the addresses of arrays and of kernels."""

    frame_count: float
    moving_count: float
    block_count: float  # of fixed bodies; a block has one for each lane
    row_length: float  # of `clearances`
    frames: float  # a `Frame` for each
    columns: float  # for each of the robot's variables, its index in q; or -1
    bodies: float  # a `BodyRow` for each
    clearances: float  # a row for each moving body, with -inf for a pair that does not count
    boxes: float  # around the fixed bodies, in the form of `broad`
    block_boxes: float  # around each block of those, with its clearances
    distance_kernel: float
    scan_kernel: float
    positions: float  # of all the robot's variables
    constraint_count: float = 0
    constraints: float = 0  # a `ConstraintRow` for each
    errors_kernel: float = 0
    constraint_sweep_kernel: float = 0


class BodyRow(NamedTuple):
    pose: RigidPose  # T_frame_body
    centre: Vector  # of its bounding box, in its own axes
    half: Vector  # the half lengths of that box
    frame: float
    reach: float  # no point of it is further from the frame's origin
    tree: float  # the address of its solid


class ConstraintRow(NamedTuple):
    seen: RigidPose  # in its frame
    observer: RigidPose
    weights: Vector  # 1 / bound, for each entry of the error
    kind: float
    seen_frame: float
    observer_frame: float
    reach: float  # from the origin of `seen_frame` to that of `seen`


SCENE_TABLE = layout(SceneTable)
BODY_ROW = layout(BodyRow, pose=POSE, centre=VECTOR, half=VECTOR)
CONSTRAINT_ROW = layout(ConstraintRow, seen=POSE, observer=POSE, weights=VECTOR)
