"""A serial chain from a base link to a tool point."""

import copy
import math
from functools import cache, reduce
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from ik_node.errors import DescriptionError
from ik_node.model import kinematics
from ik_node.model.joint import Joint, Mimic
from ik_node.model.kinematics import Segment
from ik_node.model.poses import Array, checked_array, inverse, z_onto
from ik_node.model.tree import Tree
from ik_node.simd.compiled import unchecked

MAX_MOVING_JOINTS = 200
_NONE, _FLOAT = np.empty((0, 0, 0)), np.dtype(np.float64)
_evaluate = cache(lambda: unchecked(kinematics.evaluate()))


class Limb(NamedTuple):
    """The way from a base to a tool point. Unlike a chain, it need not move."""

    joint_names: tuple[str, ...]
    segments: list[Segment]


class Chain:
    """Made by `Robot.chain`. A mimic joint follows its leader, which is the variable."""

    def __init__(self, tree: Tree, base: str, tip: str, tool: Array) -> None:
        self.joint_names, self._segments = limb(tree, base, tip, tool)
        if not self.joint_names:
            raise DescriptionError(f"no joint moves between {base!r} and {tip!r}")
        self.base, self.tip, self.tool = base, tip, _frozen(tool)
        self._joints = tuple(tree.joints[name] for name in self.joint_names)
        self.lower = _frozen([joint.lower for joint in self._joints])
        self.upper = _frozen([joint.upper for joint in self._joints])
        self._table = kinematics.pack(self._segments)

    def fk(self, q: ArrayLike) -> Array:
        """T_base_tool, 4×4. For N×n joint values, N×4×4."""
        values = self._checked(q)
        T = np.empty((*values.shape[:-1], 4, 4))
        Q, rows = (values[None], T[None]) if values.ndim == 1 else (values, T)
        _evaluate()(self._table, Q, rows, _NONE)
        return T

    def jacobian(self, q: ArrayLike) -> Array:
        """6×n, of the tool point in the base frame, linear rows first. For N×n values, N×6×n."""
        values = self._checked(q)
        J = np.empty((*values.shape[:-1], 6, values.shape[-1]))
        Q, rows = (values[None], J[None]) if values.ndim == 1 else (values, J)
        _evaluate()(self._table, Q, _NONE, rows)
        return J

    def _checked(self, q: ArrayLike) -> Array:
        shape = self.lower.shape
        usual = type(q) is np.ndarray and q.dtype is _FLOAT and q.shape == shape
        if usual and math.isfinite(sum(cast(Array, q).tolist())):
            return cast(Array, q)
        return checked_array(q, shape, "q", or_rows=True)

    def __repr__(self) -> str:
        return f"<Chain {self.base} → {self.tip}, {len(self.joint_names)} joints>"


def limb(tree: Tree, base: str, tip: str, tool: Array) -> Limb:
    to_base, to_tip = tree.between(base, tip)
    _check(base, tip, to_base, to_tip)
    names = tuple(dict.fromkeys(_mimic_or_self(joint).leader for joint in to_tip if joint.movable))
    for name in names:
        tree.joints[name].check_soft_limits()
    T_ancestor_base = reduce(np.matmul, [joint.origin for joint in to_base], np.eye(4))
    return Limb(names, _fold(inverse(T_ancestor_base), to_tip, tool, names))


def limb_of(chain: Chain) -> Limb:
    return Limb(chain.joint_names, chain._segments)


def joints_of(chain: Chain) -> tuple[Joint, ...]:
    return chain._joints


def without_tool(chain: Chain) -> Chain:
    """The same joints, with the last one's frame for a tool."""
    return _with_segments(chain, [*chain._segments[:-1], Segment(np.eye(3), np.zeros(3))])


def up_to_each_joint(chain: Chain) -> list[Chain]:
    """For each moving joint, a chain whose `fk` is that joint's frame. It takes the same q."""
    segments = chain._segments
    return [
        _with_segments(chain, [*segments[:k], Segment(joint.rotation, joint.position)])
        for k, joint in enumerate(segments[:-1])
    ]


def _with_segments(chain: Chain, segments: list[Segment]) -> Chain:
    other = copy.copy(chain)
    other._segments = segments
    other._table = kinematics.pack(segments)
    return other


def _check(base: str, tip: str, to_base: list[Joint], to_tip: list[Joint]) -> None:
    for joint in to_base:
        if joint.kind != "fixed":
            raise DescriptionError(
                f"base {base!r} must be fixed to an ancestor of tip {tip!r}, "
                f"but joint {joint.name!r} moves it; are the two swapped?"
            )
    for joint in to_tip:
        if joint.fault:
            raise DescriptionError(f"joint {joint.name!r} {joint.fault}")
    count = sum(joint.movable for joint in to_tip)
    if count > MAX_MOVING_JOINTS:
        raise DescriptionError(
            f"the chain has {count} moving joints; the limit is {MAX_MOVING_JOINTS}"
        )


def _fold(T: Array, joints: list[Joint], tool: Array, names: tuple[str, ...]) -> list[Segment]:
    """A segment for each moving joint, turned so that its axis is z, and a last for the tool."""
    segments = []
    for joint in joints:
        T = T @ joint.origin
        if joint.movable:
            T_align, mimic = z_onto(joint.axis), _mimic_or_self(joint)
            T = T @ T_align
            motion = (joint.kind == "prismatic", names.index(mimic.leader))
            segments.append(Segment(T[:3, :3], T[:3, 3], *motion, mimic.multiplier, mimic.offset))
            T = T_align.T
    T = T @ tool
    return [*segments, Segment(T[:3, :3], T[:3, 3])]


def _mimic_or_self(joint: Joint) -> Mimic:
    return joint.mimic or Mimic(joint.name)


def _frozen(values: ArrayLike) -> Array:
    array = np.array(values, dtype=np.float64)
    array.setflags(write=False)
    return array
