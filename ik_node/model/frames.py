"""The table of a robot's frames, and its compiled forward kinematics.

A *frame* is the root link, or the child of a moving joint, together with all links that are fixed
to it. Each frame's axes are turned so that its joint moves along or about z. A *variable* is the
position of an independent joint.

The links' poses and the collision checks evaluate this table. Chains and tasks copy their part of
it into the tables of their own kernels, which compute Jacobians in the same pass.
"""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ik_node.model.algebra import TURN, dot, product, sincos
from ik_node.model.joint import Joint
from ik_node.model.poses import Array, z_onto
from ik_node.simd.compiled import entry, kernel, packed
from ik_node.simd.lanes import LANES, WIDTH, Matrix, Vector, triple
from ik_node.simd.memory import (
    MATRIX,
    NUMBER,
    VECTOR,
    Pointer,
    flatten,
    layout,
    load_lanes,
    stack,
    view,
)

Indices = NDArray[np.int64]

ROOT = 0  # the number of the root link's frame

_LARGEST_ANGLE = 1e9  # that `sincos` can take


class Frame(NamedTuple):
    """A pose in the parent frame, then a motion by multiplier · q[variable] + offset."""

    rotation: Matrix
    position: Vector
    parent: float = ROOT
    prismatic: float = False
    variable: float = 0
    multiplier: float = 0.0
    offset: float = 0.0


class RigidPose(NamedTuple):
    R: Matrix
    p: Vector


FRAME = layout(Frame, rotation=MATRIX, position=VECTOR)
POSE = layout(RigidPose, R=MATRIX, p=VECTOR)
POSE_SIZE = 12  # numbers


class FrameColumns(NamedTuple):
    """The fields of `Frame` as arrays, with a row for each frame."""

    rotation: Array
    position: Array
    parent: Array
    prismatic: Array
    variable: Array
    multiplier: Array
    offset: Array


class Placement(NamedTuple):
    """Where a link is fixed."""

    frame: int
    pose: Array  # T_frame_link


class FrameTable:
    """All frames of a robot. A parent has a lower number than its children.

    Attributes:
        variables: The number of each independent joint, by name.
        rest: For each variable, the position within its limits that is nearest to zero.
        frames: A record for each frame.
        rows: The same records as one array, for kernels.
        columns: The same records field by field, for NumPy.
        placements: The frame of each link, and its pose there.
    """

    def __init__(self, root: str, joints: Collection[Joint]) -> None:
        """`joints` must list parents before children."""
        independent = [joint for joint in joints if joint.is_independent]
        self.variables = {joint.name: i for i, joint in enumerate(independent)}
        self.rest = np.array([joint.rest for joint in independent], dtype=np.float64)
        self.frames = [Frame(rotation=np.eye(3), position=np.zeros(3))]
        self.placements = {root: Placement(ROOT, np.eye(4))}
        for joint in joints:
            self.placements[joint.child] = self._add(joint)
        self.rows = flatten(*self.frames).reshape(len(self.frames), -1)
        self.columns = FrameColumns(self.rows[:, :9], self.rows[:, 9:12], *self.rows[:, 12:].T)
        self._link_frames = np.array([each.frame for each in self.placements.values()])
        self._link_poses = np.array([each.pose for each in self.placements.values()])
        self._ancestors: Indices | None = None

    def link_poses(self, positions: Mapping[str, float]) -> dict[str, Array]:
        """T_root_link of every link. A joint that is not given is at its `rest` position."""
        poses = self._frame_poses(positions)[self._link_frames] @ self._link_poses
        return dict(zip(self.placements, poses, strict=True))

    def link_pose(self, link: str, positions: Mapping[str, float]) -> Array:
        """T_root_link of one link."""
        frame, T_frame_link = self.placements[link]
        return np.asarray(self._frame_poses(positions)[frame] @ T_frame_link)

    def poses(self, q: Array) -> Array:
        """T_root_frame of every frame, N×4×4, for the positions of all variables."""
        columns = np.empty((len(self.frames), 4, 3))
        load_frame_poses()(self.rows, q, columns)
        T = np.empty((len(self.frames), 4, 4))
        T[:, :3] = columns.swapaxes(1, 2)
        T[:, 3] = (0, 0, 0, 1)
        return T

    def between(self, ancestor: int, frame: int) -> list[Frame]:
        """The frames on the path from just below `ancestor` down to `frame`."""
        path = []
        while frame > ancestor:
            path.append(self.frames[frame])
            frame = int(self.frames[frame].parent)
        return path[::-1]

    def rigid_groups(self, moving: NDArray[np.bool_]) -> Indices:
        """Group the frames that stay rigid with each other while only some variables move.

        `moving` has a flag for each variable. The result has, for each frame, the number of the
        first frame in its group. That is ROOT for the frames that do not move.
        """
        groups = [ROOT]
        for number, frame in enumerate(self.frames[1:], start=1):
            groups.append(number if moving[int(frame.variable)] else groups[int(frame.parent)])
        return np.array(groups, dtype=np.int64)

    def common_ancestors(self) -> Indices:
        """A square table: for two frames, the last one that is on both paths from the root."""
        if self._ancestors is None:
            table = np.diag(np.arange(len(self.frames), dtype=np.int64))
            for f, frame in enumerate(self.frames):
                table[f, :f] = table[:f, f] = table[int(frame.parent), :f]
            self._ancestors = table
        return self._ancestors

    def _add(self, joint: Joint) -> Placement:
        """Place the joint's child link, in a new frame if the joint moves."""
        parent, T_parent_link = self.placements[joint.parent]
        T_parent_child = T_parent_link @ joint.origin
        if not joint.movable:
            return Placement(parent, T_parent_child)
        T_child_frame = z_onto(joint.axis)
        T_parent_frame = T_parent_child @ T_child_frame
        self.frames.append(
            Frame(
                rotation=T_parent_frame[:3, :3],
                position=T_parent_frame[:3, 3],
                parent=parent,
                prismatic=joint.kind == "prismatic",
                variable=self.variables[joint.coupling.leader],
                multiplier=joint.coupling.multiplier,
                offset=joint.coupling.offset,
            )
        )
        return Placement(len(self.frames) - 1, T_child_frame.T)

    def _frame_poses(self, positions: Mapping[str, float]) -> Array:
        defaults = zip(self.variables, self.rest.tolist(), strict=True)
        q = [positions.get(name, rest) for name, rest in defaults]
        return self.poses(np.array(q, dtype=np.float64))


@kernel
def pose_frames(
    frames: Pointer, count: int, start: Pointer, end: Pointer, t: float, poses: Pointer
) -> None:
    """T_root_frame of the first `count` frames.

    `start` and `end` have an angle or a travel for each frame, and t is a fraction between them.
    """
    vectors = count // WIDTH + 1
    values = stack(vectors * WIDTH, NUMBER)
    sines = stack(vectors, LANES)
    cosines = stack(vectors, LANES)
    for f in range(vectors * WIDTH):
        values[f] = start[f] + t * (end[f] - start[f]) if f < count else 0.0
        if abs(values[f]) > _LARGEST_ANGLE and not frames[f].prismatic:
            values[f] = np.fmod(values[f], TURN)
    for i in range(vectors):
        sines[i], cosines[i] = sincos(load_lanes(values, i * WIDTH))
    poses[ROOT] = RigidPose(frames[ROOT].rotation, frames[ROOT].position)
    for f in range(1, count):
        frame = frames[f]
        parent = poses[int(frame.parent)]
        R = product(parent.R, frame.rotation)
        p = parent.p + dot(parent.R, frame.position)
        if frame.prismatic:
            poses[f] = RigidPose(R, p + R.z * values[f])
        else:
            s = view(sines, 0, NUMBER)[f]
            c = view(cosines, 0, NUMBER)[f]
            poses[f] = RigidPose(triple(R.x * c + R.y * s, R.y * c - R.x * s, R.z), p)


@entry(packed(2), packed(1), packed(3))
def load_frame_poses(rows: Array, q: Array, poses: Array) -> None:
    """Write a `RigidPose` for every frame."""
    frames = view(rows, 0, FRAME)
    values = stack(len(rows), NUMBER)
    values[ROOT] = 0.0
    for f in range(1, len(rows)):
        values[f] = frames[f].multiplier * q[int(frames[f].variable)] + frames[f].offset
    pose_frames(frames, len(rows), values, values, 0.0, view(poses, 0, POSE))
