"""MoveIt's constraints, and the collision engine's constraints that keep them.

The engine has boxes and cones. For a region of another shape it gets one that lies inside.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ik_node.cause import Violation
from ik_node.collision.check.constraint import (
    DIRECTION,
    FREE_USAGE,
    POSITION,
    ROTATION,
    Axes,
    Constraint,
    make_constraint,
)
from ik_node.collision.scene.constrained import constraints_checker, with_constraints
from ik_node.collision.scene.scene import Scene
from ik_node.errors import RequestError
from ik_node.model.joint import Joint
from ik_node.model.poses import Array, inverse, z_onto
from ik_node.model.tree import Tree
from ik_node.planning.detour import collision
from ik_node.ros.moveit.codes import ErrorCode, MoveItRefusal
from ik_node.ros.moveit.model import RobotState, joint_group

_TIGHTEST = 2e-5  # m or rad; a smaller tolerance means this, as no solver meets 0
_FREE = 3.1  # rad; people write π as 3.14
_EDGE = 1.0001  # of a tolerance, since a start or a goal may be at its very edge
_SHRINKING = 0.9
_SECOND_ORDER = 1.002  # Euler angles of a milliradian are the rotation vector, but for this
_GRID = np.array(list(itertools.product(np.linspace(-1, 1, 5), repeat=3)))  # in a box


class JointBound(NamedTuple):
    """A joint must be from `lower` to `upper`, and a goal aims for `position`."""

    name: str
    position: float
    lower: float
    upper: float


class Region(NamedTuple):
    """A box about the origin of these axes."""

    axes: Axes
    half: Array  # its half sides


@dataclass(frozen=True, eq=False)
class PositionBound:
    """The origin of `point` must be in one of the regions."""

    point: Axes
    regions: Sequence[Region]

    def constraints(self, tree: Tree) -> Iterator[Constraint]:
        (region,) = self.regions
        violation = _violation("position", self.point, region.axes)
        bounds = _bounds(region.half)
        yield make_constraint(tree.frames, POSITION, self.point, region.axes, bounds, violation)

    def around(self, tree: Tree, state: RobotState) -> "PositionBound":
        """Keep only the region that the point is deepest in. A path cannot change regions."""
        poses = tree.link_poses(state)
        T_root_point = poses[self.point.link] @ self.point.pose

        def usage(region: Region) -> float:
            T_region_point = inverse(poses[region.axes.link] @ region.axes.pose) @ T_root_point
            return float((np.abs(T_region_point[:3, 3]) / _bounds(region.half)).max())

        return replace(self, regions=[min(self.regions, key=usage)])


@dataclass(frozen=True, eq=False)
class OrientationBound:
    """The axes of `tool` must be turned as `wanted`, a 4×4 rotation, says in `frame`.

    With `is_euler`, the tolerance is of the XYZ Euler angles from the wanted orientation to the
    tool's. Otherwise it is of the rotation vector between the two, along the axes of `frame`.
    """

    tool: Axes
    frame: Axes
    wanted: Array
    tolerance: Array
    is_euler: bool

    @property
    def target(self) -> Axes:
        return Axes(self.frame.link, self.frame.pose @ self.wanted)

    def along_own_axes(self) -> "OrientationBound":
        """The same as Humble's MoveIt reads it: along the wanted orientation's own axes."""
        return replace(self, frame=self.target, wanted=np.eye(4))

    def as_meant(self, tree: Tree, start: RobotState) -> "OrientationBound":
        """The path constraint as a program that starts in this state must have meant it.

        A request does not say which release of MoveIt it was written for. So Humble's reading is
        taken if it is the only one that the start keeps.
        """
        if self.is_euler or self._holds_rotation_vector(tree, start):
            return self
        older = self.along_own_axes()
        return older if older._holds_rotation_vector(tree, start) else self

    def _holds_rotation_vector(self, tree: Tree, state: RobotState) -> bool:
        poses = tree.link_poses(state)
        T_root_frame = poses[self.frame.link] @ self.frame.pose
        T_frame_tool = inverse(T_root_frame) @ poses[self.tool.link] @ self.tool.pose
        error = Rotation.from_matrix((T_frame_tool @ inverse(self.wanted))[:3, :3]).as_rotvec()
        return bool(((np.abs(error) <= _EDGE * self.tolerance) | (self.tolerance >= _FREE)).all())

    def constraints(self, tree: Tree) -> Iterator[Constraint]:
        is_free = self.tolerance >= _FREE
        if is_free.all():
            return
        kind = ROTATION
        seen = self.tool
        observer = self.target
        bounds = np.where(is_free, math.inf, self.tolerance)
        if not self.is_euler:
            seen = Axes(seen.link, seen.pose @ inverse(self.wanted))
            observer = self.frame
        elif is_free.sum() == 1:  # "upright": the free axis stays in a cone
            kind = DIRECTION
            onto_axis = z_onto(is_free.astype(float))
            seen = Axes(seen.link, seen.pose @ onto_axis)
            observer = Axes(observer.link, observer.pose @ onto_axis)
            bounds = np.array([min(bounds.min(), FREE_USAGE * math.pi / 2)])
        else:
            bounds = _within_euler_angles(np.clip(self.tolerance, _TIGHTEST, math.pi))
        violation = _violation("orientation", self.tool, self.frame)
        yield make_constraint(tree.frames, kind, seen, observer, _bounds(bounds), violation)


@dataclass(frozen=True, eq=False)
class Conditions:
    """A moveit_msgs/Constraints. All of its members must hold."""

    joints: Sequence[JointBound] = ()
    positions: Sequence[PositionBound] = ()
    orientations: Sequence[OrientationBound] = ()

    @property
    def links(self) -> list[str]:
        """The links whose poses matter."""
        frames = [region.axes for each in self.positions for region in each.regions]
        frames += [each.frame for each in self.orientations]
        tools = [each.point for each in self.positions] + [each.tool for each in self.orientations]
        return list(dict.fromkeys(axes.link for axes in (*tools, *frames)))

    def alternatives(self) -> Iterator["Conditions"]:
        """The same, with one region for each position, in every combination."""
        for regions in itertools.product(*(each.regions for each in self.positions)):
            pairs = zip(self.positions, regions, strict=True)
            yield replace(self, positions=[replace(each, regions=[one]) for each, one in pairs])

    def constraints(self, tree: Tree, state: RobotState) -> list[Constraint]:
        """The positions and the orientations, for a path that begins in this state."""
        bounds: list[PositionBound | OrientationBound] = [*self.orientations]
        bounds += [each.around(tree, state) for each in self.positions]
        return [constraint for each in bounds for constraint in each.constraints(tree)]

    def imposed(
        self, tree: Tree, scene: Scene | None, joints: Sequence[Joint], state: RobotState
    ) -> tuple[Scene | None, list[Joint]]:
        """The scene and the joints in which every path from `state` keeps these conditions.

        Raises:
            MoveItRefusal: If the state itself violates them.
        """
        code = ErrorCode.START_STATE_VIOLATES_PATH_CONSTRAINTS
        if name := self.violated_joint(tree, state):
            raise MoveItRefusal(code, f"the start violates the constraint of joint {name!r}")
        if constraints := self.constraints(tree, state):
            scene = with_constraints(scene or empty_scene(tree, state), tree, constraints)
            start = np.array([state[joint.name] for joint in joints])
            checker = constraints_checker(scene, joint_group(joints))
            if refusal := collision(checker, start, "the start"):
                raise MoveItRefusal(code, refusal.message)
        return scene, self.narrowed(joints, state)

    def narrowed(self, joints: Sequence[Joint], state: RobotState) -> list[Joint]:
        """The joints, with these bounds as their limits. A continuous one keeps its turn."""
        narrowed = {joint.name: joint for joint in joints}
        for name, position, lower, upper in self.joints:
            if joint := narrowed.get(name):
                turns = 0.0
                if joint.kind == "continuous":
                    turns = math.tau * round((state[name] - position) / math.tau)
                narrowed[name] = joint.within(lower + turns, upper + turns, "a joint constraint")
        return list(narrowed.values())

    def violated_joint(self, tree: Tree, state: RobotState, slack: float = 0.0) -> str | None:
        """The first joint that is outside its bounds by more than `slack`."""
        for name, position, lower, upper in self.joints:
            offset = state[name] - position
            if tree.joints[name].kind == "continuous":
                offset = math.remainder(offset, math.tau)
            if not lower - slack <= position + offset <= upper + slack:
                return name
        return None


def empty_scene(tree: Tree, state: RobotState) -> Scene:
    """A scene with no bodies and the robot in that state, in which constraints can be checked."""
    scene = with_constraints(None, tree, [])
    scene.set_joint_positions(state)
    return scene


def joint_bound(joint: Joint, position: float, below: float, above: float) -> JointBound:
    """Make the bound of a JointConstraint. That of a mimic joint is one of its leader."""
    if not (math.isfinite(position) and below >= 0 and above >= 0):
        raise RequestError(
            f"joint {joint.name!r} needs a finite position, and tolerances of 0 or more"
        )
    coupling = joint.coupling
    values = np.array([position, position - below, position + above])
    position, *ends = ((values - coupling.offset) / coupling.multiplier).tolist()
    return JointBound(coupling.leader, position, min(ends) - 1e-9, max(ends) + 1e-9)


def _violation(what: str, tool: Axes, frame: Axes) -> Violation:
    return Violation.of(f"the {what} constraint of {tool.link!r}", (tool.link, frame.link))


def _bounds(tolerance: Array) -> Array:
    """The bounds within which the engine's margin leaves the whole tolerance."""
    return np.asarray(np.maximum(tolerance, _TIGHTEST) * _EDGE / FREE_USAGE)


def _within_euler_angles(tolerance: Array) -> Array:
    """Shrink a box of rotation vectors until their Euler angles are within the tolerance."""
    bounds = tolerance
    while True:
        R = Rotation.from_rotvec(_GRID * bounds).as_matrix()
        roll = np.arctan2(-R[:, 1, 2], R[:, 2, 2])
        pitch = np.arcsin(R[:, 0, 2].clip(-1, 1))
        yaw = np.arctan2(-R[:, 0, 1], R[:, 0, 0])
        if (_SECOND_ORDER * tolerance >= np.abs([roll, pitch, yaw]).T).all():
            return bounds
        bounds = _SHRINKING * bounds
