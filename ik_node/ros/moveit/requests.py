"""Reading the fields that MoveIt's requests share: a robot state, a frame, and constraints."""

from typing import Any

import numpy as np
from std_msgs.msg import Header

from ik_node.model.poses import Array, pose_distance
from ik_node.refusal import Refusal
from ik_node.ros.convert.messages import checked_matrix, positions_of, transform_values
from ik_node.ros.convert.stamped import Stamped
from ik_node.ros.motion_server import MotionServer
from ik_node.ros.moveit.codes import ErrorCode, MoveItRefusal, refused_as
from ik_node.ros.moveit.model import RobotModel
from ik_node.status import Status

_SAME_POSE = 1e-3  # m and rad
_CONSTRAINTS = ("joint", "position", "orientation", "visibility")


class RequestReader:
    def __init__(self, server: MotionServer, model: RobotModel) -> None:
        self._server = server
        self._model = model
        self._virtual = virtual = model.semantics.virtual_joint
        # The frame that an empty frame_id means.
        self.model_frame = virtual.frame if virtual and not virtual.fixed else model.tree.root

    async def state(self, message: Any) -> dict[str, float]:
        """The present state, with a moveit_msgs/RobotState laid over it."""
        with refused_as(ErrorCode.INVALID_ROBOT_STATE):
            given = positions_of(message.joint_state, "the robot state")
            if message.attached_collision_objects:
                hint = "hold parts with the service ~/attach"
                raise Refusal(Status.INVALID_REQUEST, f"attached objects are refused; {hint}")
            floating = message.multi_dof_joint_state
            if floating.joint_names or floating.transforms:
                await self._check_base(floating)
        return self._model.state(self._server.supervisor.joint_states.positions, given)

    async def frame(self, name: str) -> Array:
        """T_root_frame. As in MoveIt, the latest, whatever the request's stamp and state."""
        model = self._model
        server = self._server
        name = name or self.model_frame
        if name in model.fixed:
            return model.fixed[name]
        is_virtual = self._virtual and self._virtual.frame == name.lstrip("/")
        virtual = self._virtual if is_virtual else None
        if virtual and virtual.fixed:
            return np.eye(4)
        origin = Stamped.origin(Header(frame_id=name))
        max_age = server.settings.max_target_age
        with refused_as(ErrorCode.FRAME_TRANSFORM_FAILURE):
            try:
                T_base_frame = await server.frames.resolve(origin, max_age, patience=0.0)
            except Refusal as refusal:
                if virtual and refusal.status is Status.UNKNOWN_FRAME:
                    return np.eye(4)  # a virtual joint rests at zero until TF moves it
                T_base_frame = await server.frames.resolve(origin, max_age)
        supervisor = server.supervisor
        present = model.state(supervisor.joint_states.positions, {})
        return model.pose(supervisor.arm.chain.base, present) @ T_base_frame

    async def _check_base(self, floating: Any) -> None:
        """A state that came from MoveIt names the virtual joint, which we cannot move."""
        names = [self._virtual.name] if self._virtual else []
        if list(floating.joint_names) == names and len(floating.transforms) == len(names):
            T_model_root = checked_matrix(
                transform_values(floating.transforms[0]), "the virtual joint"
            )
            if max(pose_distance(await self.frame("") @ T_model_root, np.eye(4))) < _SAME_POSE:
                return
        message = "multi_dof_joint_state may only name the SRDF's virtual joint, where it is now"
        raise Refusal(Status.INVALID_REQUEST, message)


def check_unconstrained(constraints: Any) -> None:
    for kind in _CONSTRAINTS:
        if getattr(constraints, f"{kind}_constraints"):
            message = f"{kind} constraints are refused; ik_node's own services take a `tolerance`"
            raise MoveItRefusal(ErrorCode.INVALID_GOAL_CONSTRAINTS, message)
