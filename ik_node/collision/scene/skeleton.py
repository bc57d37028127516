"""A robot's whole tree, folded into the frames of the broad phase, and the bodies fixed to them."""

import numpy as np
from numpy.typing import NDArray

from ik_node.collision.check.broad import PARENT, VARIABLE, Indices
from ik_node.collision.scene.body import Body
from ik_node.collision.solids.solids import Solid
from ik_node.errors import RequestError, unknown
from ik_node.model.joint import Mimic
from ik_node.model.poses import z_onto
from ik_node.model.shapes import Shape
from ik_node.model.tree import Tree


class Skeleton:
    def __init__(self, tree: Tree) -> None:
        self.tree = tree
        self.variables = {joint.name: i for i, joint in enumerate(tree.variables)}
        self.rest = np.array([joint.rest for joint in tree.variables], dtype=np.float64)
        self._mounts = {tree.root: (0, np.eye(4))}  # each link's frame, and T_frame_link
        rows: list[list[float]] = [[0.0] * 17]
        for joint in tree.joints.values():
            frame, T = self._mounts[joint.parent]
            T = T @ joint.origin
            if joint.movable:
                T_align, mimic = z_onto(joint.axis), joint.mimic or Mimic(joint.name)
                motion = (joint.kind == "prismatic", self.variables[mimic.leader])
                rows.append(
                    [*(T @ T_align)[:3].flat, frame, *motion, mimic.multiplier, mimic.offset]
                )
                frame, T = len(rows) - 1, T_align.T
            self._mounts[joint.child] = frame, T
        self.frames = np.array(rows, dtype=np.float64)

        # _above[f, g]: g is f or lies between it and the root. _common: the last such g of two.
        self._above = np.eye(len(rows), dtype=bool)
        self._common = np.zeros(self._above.shape, dtype=np.int64)
        for f in range(1, len(rows)):
            parent = int(self.frames[f, PARENT])
            self._above[f] |= self._above[parent]
            self._common[f, :f] = self._common[:f, f] = self._common[parent, :f]
            self._common[f, f] = f

    def body(self, name: str, shape: Shape, solid: Solid, clearance: float = 0.0) -> Body:
        frame, T_frame_link = self._mounts[shape.link]
        row = np.array([*(T_frame_link @ shape.pose)[:3].flat, frame, *solid.box])
        return Body(name, shape, solid, clearance, row)

    def columns(self, joint_names: tuple[str, ...]) -> Indices:
        """For each variable, its place among a chain's joints, or -1."""
        columns = np.full(len(self.variables), -1, dtype=np.int64)
        for column, name in enumerate(joint_names):
            if name not in self.variables:
                problem = unknown("joint", name, self.variables)
                raise RequestError(f"the chain is not of the scene's robot, which has {problem}")
            columns[self.variables[name]] = column
        return columns

    def groups(self, columns: Indices) -> Indices:
        """For each frame, the last one down to it that the chain drives; 0 if there is none.

        Frames of one group do not move relative to each other when the chain moves.
        """
        driven = columns[self.frames[:, VARIABLE].astype(np.int64)] >= 0
        return np.array((self._above * driven * np.arange(len(driven))).max(axis=1), np.int64)

    def above(self, frame: int) -> NDArray[np.bool_]:
        """For each frame, whether it is this one, or carries it."""
        return np.asarray(self._above[frame])

    def common(self, a: Indices, b: Indices) -> Indices:
        """The last common ancestor of frames a and b."""
        return self._common[a, b]
