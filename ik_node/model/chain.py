"""A serial chain from a base link to a tool point."""

import copy
import math
from functools import cache
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from ik_node.cause import Cause
from ik_node.errors import DescriptionError
from ik_node.model import kinematics
from ik_node.model.frames import FrameTable
from ik_node.model.joint import Joint
from ik_node.model.kinematics import Segment
from ik_node.model.poses import Array, checked_array, inverse
from ik_node.model.tree import Tree
from ik_node.simd.compiled import unchecked

MAX_MOVING_JOINTS = 200

_NOT_WANTED = np.empty((0, 0, 0))  # in place of an output of the kernel
_FLOAT64 = np.dtype(np.float64)
_evaluate = cache(lambda: unchecked(kinematics.evaluate()))


class Limb(NamedTuple):
    """The joints from a base link to a tool point. Unlike a chain, it may have none that move."""

    joint_names: tuple[str, ...]
    segments: list[Segment]  # one for each moving joint, and a last one for the tool


class Chain:
    """A serial chain from a base link to a tool point. Make one with `Robot.chain`.

    Attributes:
        base: The link in which poses and Jacobians are expressed.
        tip: The link that carries the tool point.
        tool: The 4×4 pose of the tool point in the tip link.
        joint_names: The n independent joints, in the order of q. A mimic joint follows its leader.
        lower: Their lower limits, in radians or metres; -inf for a continuous joint.
        upper: Their upper limits; inf for a continuous joint.
    """

    def __init__(self, tree: Tree, base: str, tip: str, tool: Array) -> None:
        self.joint_names, self._segments = limb(tree, base, tip, tool)
        if not self.joint_names:
            message = f"no joint moves between {base!r} and {tip!r}"
            raise DescriptionError(message, Cause(bodies=(base, tip)))
        self.base = base
        self.tip = tip
        self.tool = _read_only(tool)
        self._tree = tree
        self._joints = tuple(tree.joints[name] for name in self.joint_names)
        self.lower = _read_only([joint.lower for joint in self._joints])
        self.upper = _read_only([joint.upper for joint in self._joints])
        self._table = kinematics.pack(self._segments)

    def fk(self, q: ArrayLike) -> Array:
        """Compute the forward kinematics.

        Args:
            q: n joint positions, or N×n for many configurations at once.

        Returns:
            The 4×4 pose of the tool point in the base link, or N×4×4 poses.

        Raises:
            RequestError: `q` has the wrong shape, or is not finite.
        """
        values = self._checked(q)
        T = np.empty((*values.shape[:-1], 4, 4))
        if values.ndim == 1:
            _evaluate()(self._table, values[None], T[None], _NOT_WANTED)
        else:
            _evaluate()(self._table, values, T, _NOT_WANTED)
        return T

    def jacobian(self, q: ArrayLike) -> Array:
        """Compute the geometric Jacobian of the tool point, in the axes of the base link.

        Args:
            q: n joint positions, or N×n for many configurations at once.

        Returns:
            A 6×n matrix with the linear rows first, or N×6×n matrices.

        Raises:
            RequestError: `q` has the wrong shape, or is not finite.
        """
        values = self._checked(q)
        J = np.empty((*values.shape[:-1], 6, values.shape[-1]))
        if values.ndim == 1:
            _evaluate()(self._table, values[None], _NOT_WANTED, J[None])
        else:
            _evaluate()(self._table, values, _NOT_WANTED, J)
        return J

    def _checked(self, q: ArrayLike) -> Array:
        """Check joint positions, with a fast path for one row of float64."""
        shape = self.lower.shape
        is_one_row = type(q) is np.ndarray and q.dtype is _FLOAT64 and q.shape == shape
        if is_one_row and math.isfinite(sum(cast(Array, q).tolist())):
            return cast(Array, q)
        return checked_array(q, shape, "q", or_rows=True)

    def __repr__(self) -> str:
        return f"<Chain {self.base} → {self.tip}, {len(self.joint_names)} joints>"


def limb(tree: Tree, base: str, tip: str, tool: Array) -> Limb:
    """The limb from `base` to the point at `tool` in `tip`. Raises DescriptionError."""
    to_base, to_tip = tree.between(base, tip)
    _check(base, tip, to_base, to_tip)
    names = tuple(dict.fromkeys(joint.coupling.leader for joint in to_tip if joint.movable))
    for name in names:
        tree.joints[name].check_soft_limits()
    return Limb(names, _segments(tree.frames, base, tip, tool, names))


def jacobians(chain: Chain, Q: Array) -> Array:
    """`chain.jacobian` for N×n values that are known to be good."""
    J = np.empty((len(Q), 6, Q.shape[1]))
    _evaluate()(chain._table, Q, _NOT_WANTED, J)
    return J


def limb_of(chain: Chain) -> Limb:
    return Limb(chain.joint_names, chain._segments)


def joints_of(chain: Chain) -> tuple[Joint, ...]:
    """The joints that `chain.joint_names` names."""
    return chain._joints


def tree_of(chain: Chain) -> Tree:
    """The robot that the chain is a part of."""
    return chain._tree


def with_base_locked(chain: Chain, q: Array) -> Chain:
    """A chain of the same joints, in which those of a mobile base can only be as in q."""
    of_base = [joint.is_of_base for joint in chain._joints]
    locked = copy.copy(chain)
    locked.lower = _read_only(np.where(of_base, q, chain.lower))
    locked.upper = _read_only(np.where(of_base, q, chain.upper))
    return locked


def without_tool(chain: Chain) -> Chain:
    """A chain of the same joints that ends in the last joint's frame."""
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
                f"but joint {joint.name!r} moves it; are the two swapped?",
                Cause(bodies=(base, tip), joint=joint.name),
            )
    for joint in to_tip:
        if joint.fault:
            raise DescriptionError(f"joint {joint.name!r} {joint.fault}", Cause(joint=joint.name))
        if not joint.movable and joint.kind != "fixed":  # a compound joint that is not expanded
            raise DescriptionError(
                f"joint {joint.name!r} is {joint.kind}, and the node does not drive it; "
                f"take {joint.child!r} as the base link",
                Cause(joint=joint.name),
            )
    count = sum(joint.movable for joint in to_tip)
    if count > MAX_MOVING_JOINTS:
        raise DescriptionError(
            f"the chain has {count} moving joints; the limit is {MAX_MOVING_JOINTS}"
        )


def _segments(
    table: FrameTable, base: str, tip: str, tool: Array, names: tuple[str, ...]
) -> list[Segment]:
    """Copy the frames between two links. Their variables are numbered by their index in `names`."""
    base_frame, T_frame_base = table.placements[base]
    tip_frame, T_frame_tip = table.placements[tip]
    numbers = {table.variables[name]: i for i, name in enumerate(names)}
    segments = [
        Segment(
            rotation=frame.rotation,
            position=frame.position,
            prismatic=frame.prismatic,
            variable=numbers[int(frame.variable)],
            multiplier=frame.multiplier,
            offset=frame.offset,
        )
        for frame in table.between(base_frame, tip_frame)
    ]
    T_frame_tool = T_frame_tip @ tool
    segments.append(Segment(rotation=T_frame_tool[:3, :3], position=T_frame_tool[:3, 3]))

    first = segments[0]
    T_base_frame = inverse(T_frame_base)
    R = T_base_frame[:3, :3]
    segments[0] = first._replace(
        rotation=R @ first.rotation, position=R @ first.position + T_base_frame[:3, 3]
    )
    return segments


def _read_only(values: ArrayLike) -> Array:
    array = np.array(values, dtype=np.float64)
    array.setflags(write=False)
    return array
