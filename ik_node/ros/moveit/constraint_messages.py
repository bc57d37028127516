"""Reading a moveit_msgs/Constraints."""

import asyncio
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from shape_msgs.msg import SolidPrimitive

from ik_node.collision.check.constraint import Axes
from ik_node.errors import RequestError, check_name, unknown
from ik_node.model.compound import link_under
from ik_node.model.poses import Array
from ik_node.model.semantics import Group
from ik_node.ros.convert.messages import checked_matrix
from ik_node.ros.moveit.codes import ErrorCode, refused_as
from ik_node.ros.moveit.constraints import (
    Conditions,
    JointBound,
    OrientationBound,
    PositionBound,
    Region,
    joint_bound,
)
from ik_node.ros.moveit.context import MoveItContext
from ik_node.ros.moveit.model import RobotState
from ik_node.ros.moveit.motion_plan import MAX_ALTERNATIVES
from ik_node.ros.moveit.releases import IS_HUMBLE
from ik_node.ros.moveit.shape_messages import dimensions_of, placement

MAX_JOINT_CONSTRAINTS = 200
MAX_POSE_CONSTRAINTS = 16  # positions and orientations together


class ConstraintReader:
    """Reads the constraints of one request for a group, which starts in `state`."""

    def __init__(self, context: MoveItContext, group: Group, state: RobotState) -> None:
        self._context = context
        self._model = context.model
        self._group = group
        self._state = state

    async def goals(self, messages: Sequence[Any]) -> list[Conditions]:
        """Read the alternatives of a goal. Raises a MoveItRefusal."""
        with refused_as(ErrorCode.INVALID_GOAL_CONSTRAINTS):
            if not 0 < len(messages) <= MAX_ALTERNATIVES:
                count = f"1 to {MAX_ALTERNATIVES} entries, and has {len(messages):,}"
                raise RequestError(f"goal_constraints needs {count}")
            goals: list[Conditions] = []
            combinations = 0
            for message in messages:
                if goals:
                    await asyncio.sleep(0)  # so that a stop need not wait for all
                goals.append(goal := await self._conditions(message))
                combinations += math.prod(len(each.regions) for each in goal.positions)
                if not (goal.joints or goal.links):
                    raise RequestError("an entry of goal_constraints is empty")
                if combinations > MAX_ALTERNATIVES:
                    raise RequestError(
                        f"the goal's regions make more alternatives than the limit of "
                        f"{MAX_ALTERNATIVES}"
                    )
            return goals

    async def path(self, message: Any) -> Conditions:
        """Read `path_constraints`. Raises a MoveItRefusal."""
        given = await self._conditions(message)
        meant = [each.as_meant(self._model.tree, self._state) for each in given.orientations]
        if meant != given.orientations:
            warning = (
                "path_constraints: a rotation vector is taken along the wanted orientation's own "
                "axes, as in Humble's MoveIt, since the start keeps it only that way"
            )
            self._context.server.reporter.warn(warning, warning)
        return replace(given, orientations=meant)

    async def _conditions(self, message: Any) -> Conditions:
        with refused_as(ErrorCode.INVALID_GOAL_CONSTRAINTS):
            if message.visibility_constraints:
                raise RequestError("visibility constraints are refused")
            poses = len(message.position_constraints) + len(message.orientation_constraints)
            if (
                len(message.joint_constraints) > MAX_JOINT_CONSTRAINTS
                or poses > MAX_POSE_CONSTRAINTS
            ):
                raise RequestError(
                    f"the constraints are past the limit of {MAX_JOINT_CONSTRAINTS} for joints, "
                    f"and {MAX_POSE_CONSTRAINTS} for positions and orientations"
                )
            return Conditions(
                joints=[self._joint(each) for each in message.joint_constraints],
                positions=[await self._position(each) for each in message.position_constraints],
                orientations=[await self._orientation(o) for o in message.orientation_constraints],
            )

    def _joint(self, message: Any) -> JointBound:
        model = self._model
        check_name(message.joint_name, "the joint")
        joint = model.tree.joints.get(message.joint_name)
        if joint is None or not joint.movable:
            raise RequestError(unknown("joint", message.joint_name, model.joint_names))
        return joint_bound(
            joint, message.position, message.tolerance_below, message.tolerance_above
        )

    async def _position(self, message: Any) -> PositionBound:
        link, T_link_tool = await self._tool(message.link_name)
        offset = message.target_point_offset
        values = (offset.x, offset.y, offset.z, 0.0, 0.0, 0.0, 1.0)
        point = Axes(link, T_link_tool @ checked_matrix(values, "target_point_offset"))
        volume = message.constraint_region
        if volume.meshes:
            raise RequestError("a region of meshes is refused; use boxes, spheres or cylinders")
        if not 0 < len(volume.primitives) == len(volume.primitive_poses) <= MAX_ALTERNATIVES:
            raise RequestError(
                f"a position constraint needs 1 to {MAX_ALTERNATIVES} primitives, each with a pose"
            )
        frame = await self._frame(message.header.frame_id, link)
        regions = [
            Region(Axes(frame.link, frame.pose @ placement(pose, "a region")), _box_inside(shape))
            for shape, pose in zip(volume.primitives, volume.primitive_poses, strict=True)
        ]
        return PositionBound(point, regions)

    async def _orientation(self, message: Any) -> OrientationBound:
        tool = await self._tool(message.link_name)
        o = message.orientation
        wanted = checked_matrix((0.0, 0.0, 0.0, o.x, o.y, o.z, o.w), "an orientation constraint")
        tolerance = np.abs([getattr(message, f"absolute_{axis}_axis_tolerance") for axis in "xyz"])
        if np.isnan(tolerance).any() or message.parameterization not in (0, 1):
            raise RequestError(
                "an orientation constraint needs three tolerances, and a parameterization of 0 or 1"
            )
        frame = await self._frame(message.header.frame_id, tool.link)
        bound = OrientationBound(tool, frame, wanted, tolerance, message.parameterization == 0)
        return bound.along_own_axes() if IS_HUMBLE else bound

    async def _tool(self, name: str) -> Axes:
        """A link that the group moves, or an attached object or its subframe."""
        model = self._model
        axes = None
        if name and not model.tree.find(name):
            axes = await self._context.scene.object_frame(name)
        axes = axes or Axes(model.tip(self._group, name), np.eye(4))
        model.chain(self._group, axes.link, self._state)  # which refuses one that stays
        return axes

    async def _frame(self, name: str, link: str) -> Axes:
        """A frame on the robot moves with it. One that is rigid with `link` stays behind."""
        model = self._model
        tree = model.tree
        axes = None
        if found := link_under(tree, model.world_link, name):
            axes = Axes(found, np.eye(4))
        elif name and name != model.frame:
            axes = await self._context.scene.object_frame(name)
        if axes is None:
            return Axes(tree.root, await self._context.reader.frame(name))
        between = (joint for side in tree.between(axes.link, link) for joint in side)
        if any(j.movable and j.coupling.leader in self._group.joint_names for j in between):
            return axes
        return Axes(tree.root, model.pose(axes.link, self._state) @ axes.pose)


def _box_inside(primitive: SolidPrimitive) -> Array:
    """The half sides of the largest box inside a primitive."""
    lengths = dimensions_of(primitive)
    if primitive.type == SolidPrimitive.BOX:
        return np.divide(lengths, 2.0)
    if primitive.type == SolidPrimitive.SPHERE:
        return np.full(3, lengths[0] / math.sqrt(3))
    if primitive.type == SolidPrimitive.CONE:
        raise RequestError("a region that is a cone is refused; use a box, a sphere or a cylinder")
    height, radius = lengths
    return np.array([radius / math.sqrt(2), radius / math.sqrt(2), height / 2])
