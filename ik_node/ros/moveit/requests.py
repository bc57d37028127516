"""Reading the fields that MoveIt's requests share: a robot state, a frame, and constraints."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from std_msgs.msg import Header

from ik_node.collision.scene.scene import Scene
from ik_node.model.poses import Array, pose_distance
from ik_node.refusal import Refusal
from ik_node.ros.convert.messages import checked_matrix, positions_of, transform_values
from ik_node.ros.convert.stamped import Stamped
from ik_node.ros.motion_server import MotionServer
from ik_node.ros.moveit.codes import ErrorCode, MoveItRefusal, refused_as
from ik_node.ros.moveit.model import RobotModel, RobotState
from ik_node.ros.moveit.scene_edits import SceneEdits
from ik_node.ros.moveit.shared_scene import SharedScene
from ik_node.status import Status

_SAME_POSE = 1e-3  # m and rad
_CONSTRAINTS = ("joint", "position", "orientation", "visibility")


class RequestReader:
    def __init__(self, server: MotionServer, model: RobotModel, scene: SharedScene) -> None:
        self._server = server
        self._model = model
        self._scene = scene

    async def state(self, message: Any) -> dict[str, float]:
        """The measured state, with a moveit_msgs/RobotState laid over it."""
        measured = self._server.supervisor.joint_states.positions
        return self._model.state(measured, await self._positions(message))

    async def start(self, joint_names: Sequence[str], messages: Sequence[Any]) -> dict[str, float]:
        """The start of a motion of these joints: the arm's, with RobotStates laid over it."""
        given: dict[str, float] = {}
        for message in messages:
            given |= await self._positions(message)
        server = self._server
        supervisor = server.supervisor
        present = supervisor.joint_states.positions
        if missing := sorted({*joint_names} - {*given}):
            await supervisor.catch_up()
            with refused_as(ErrorCode.ROBOT_STATE_STALE):
                supervisor.joint_states.check(supervisor.now, missing)
            with suppress(Refusal):  # the group's joints may be the only ones that are measured
                present = server.present_positions()
        return self._model.state(present, given)

    async def scene(self, message: Any, state: RobotState, wanted: bool = True) -> Scene | None:
        """A copy of the scene with the robot in `state`, holding a RobotState's objects too."""
        attached = message.attached_collision_objects
        if not (wanted and attached):
            return self._model.scene(state, wanted)

        def attach(edits: SceneEdits) -> None:
            with refused_as(ErrorCode.INVALID_ROBOT_STATE):
                edits.attached_objects(attached)

        return await self._server.queries.run(partial(self._scene.copy, state, attach), math.inf)

    async def frame(self, name: str) -> Array:
        """T_root_frame. As in MoveIt, the latest, whatever the request's stamp and state."""
        model = self._model
        server = self._server
        name = name or model.frame
        if name in model.fixed:
            return model.fixed[name]
        virtual = model.semantics.virtual_joint
        if virtual and virtual.frame != name.lstrip("/"):
            virtual = None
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

    async def _positions(self, message: Any) -> dict[str, float]:
        with refused_as(ErrorCode.INVALID_ROBOT_STATE):
            floating = message.multi_dof_joint_state
            if floating.joint_names or floating.transforms:
                await self._check_base(floating)
            return positions_of(message.joint_state, "the robot state")

    async def _check_base(self, floating: Any) -> None:
        """A state that came from MoveIt names the virtual joint, which we cannot move."""
        virtual = self._model.semantics.virtual_joint
        names = [virtual.name] if virtual else []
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
            message = f"{kind} constraints are refused here; only a plan or a path may have them"
            raise MoveItRefusal(ErrorCode.INVALID_GOAL_CONSTRAINTS, message)
