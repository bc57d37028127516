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
from ik_node.simd.compiled import entry, inlined, packed
from ik_node.simd.lanes import Lanes, Matrix, Vector, lane, lanes, triple
from ik_node.simd.memory import MATRIX, VECTOR, Pointer, flatten, layout, view

Indices = NDArray[np.int64]

ROOT = 0  # the number of the root link's frame


class Frame(NamedTuple):
    """A pose in the parent frame, then a motion by multiplier · q[variable] + offset."""

    rotation: Matrix
    position: Vector
    parent: float = ROOT
    prismatic: float = False
    variable: float = 0
    multiplier: float = 0.0
    offset: float = 0.0


FRAME = layout(Frame, rotation=MATRIX, position=VECTOR)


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
        """T_root_frame of every frame, N×4×4."""
        defaults = zip(self.variables, self.rest.tolist(), strict=True)
        q = np.array([positions.get(name, rest) for name, rest in defaults], dtype=np.float64)
        T = np.empty((len(self.frames), 4, 4))
        T[:, 3] = (0, 0, 0, 1)
        load_frame_poses()(self.rows, q, T)
        return T


@inlined
def frame_pose(
    frame: Frame, R_parent: Matrix, p_parent: Vector, value: Lanes
) -> tuple[Matrix, Vector]:
    """A frame's pose, from its parent's pose and its joint's angle or travel in each lane."""
    R = product(R_parent, frame.rotation)
    p = p_parent + dot(R_parent, frame.position)
    if frame.prismatic:
        return lanes(R), p + R.z * value
    s, c = sincos(value)
    return triple(R.x * c + R.y * s, R.y * c - R.x * s, lanes(R.z)), lanes(p)


@inlined
def fill_root_pose(T: Array) -> None:
    """Write the first three rows of T[ROOT]."""
    for row in range(3):
        for column in range(4):
            T[ROOT, row, column] = 1.0 if row == column else 0.0


@inlined
def fill_frame_pose(frames: Pointer, f: int, q: float, T: Array) -> None:
    """Write the first three rows of T[f], from its parent's, with the frame's variable at q."""
    frame = frames[f]
    value = frame.multiplier * q + frame.offset
    if not frame.prismatic and abs(value) > 1e9:  # too large for `sincos`
        value = np.fmod(value, TURN)
    parent = int(frame.parent)
    R_parent = triple(_column(T, parent, 0), _column(T, parent, 1), _column(T, parent, 2))
    R, p = frame_pose(frame, R_parent, _column(T, parent, 3), lanes(value))
    _set_column(T, f, 0, R.x)
    _set_column(T, f, 1, R.y)
    _set_column(T, f, 2, R.z)
    _set_column(T, f, 3, p)


@entry(packed(2), packed(1), packed(3))
def load_frame_poses(rows: Array, q: Array, T: Array) -> None:
    """Write the first three rows of T_root_frame for every frame."""
    frames = view(rows, 0, FRAME)
    fill_root_pose(T)
    for f in range(1, len(rows)):
        fill_frame_pose(frames, f, q[int(frames[f].variable)], T)


@inlined
def _column(T: Array, f: int, column: int) -> Vector:
    return triple(T[f, 0, column], T[f, 1, column], T[f, 2, column])


@inlined
def _set_column(T: Array, f: int, column: int, vector: Vector) -> None:
    T[f, 0, column] = lane(vector.x, 0)
    T[f, 1, column] = lane(vector.y, 0)
    T[f, 2, column] = lane(vector.z, 0)
