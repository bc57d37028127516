"""The service `compute_cartesian_path`."""

import math
from functools import partial
from typing import Any, NamedTuple

from moveit_msgs.srv import GetCartesianPath

from ik_node.errors import RequestError
from ik_node.model.poses import Array
from ik_node.ros.convert.path_messages import path_message
from ik_node.ros.convert.pose_array import PoseRows, take_poses
from ik_node.ros.endpoints.base.endpoint import Call
from ik_node.ros.moveit.cartesian import MAX_POINTS, CartesianPath
from ik_node.ros.moveit.codes import ErrorCode
from ik_node.ros.moveit.constraint_messages import ConstraintReader
from ik_node.ros.moveit.releases import path_speed, set_reason
from ik_node.ros.moveit.scene_messages import fill_state
from ik_node.ros.moveit.services import MoveItService
from ik_node.ros.runtime.service import ServiceOptions
from ik_node.ros.runtime.workers import share_time

_LEAST_STEP = 1e-6  # m


class _CartesianRequest(NamedTuple):
    fields: Any  # without its waypoints
    poses: PoseRows


class ComputeCartesianPath(MoveItService):
    name = "compute_cartesian_path"
    kind = GetCartesianPath
    options = ServiceOptions(may_command=False, large_responses=True)

    def reduce(self, request: Any) -> _CartesianRequest:
        return _CartesianRequest(request, take_poses(request.waypoints, MAX_POINTS, "waypoints"))

    async def handle(self, call: Call) -> None:
        request, poses = call.request
        response = call.response
        frame = request.header.frame_id
        path = await self._path(request)
        relative = self._model.tree.find(frame) == path.chain.tip
        T_root_frame = None if relative else await self._reader.frame(frame)
        if poses.fault:
            raise RequestError(poses.fault)
        if len(poses.matrices):
            plan = partial(self._plan, path, poses.matrices, T_root_frame, response)
            await self.server.queries.run(plan, timeout=math.inf)
        fill_state(response.start_state, self._model, path.state)
        response.error_code.val = int(ErrorCode.SUCCESS)

    async def _path(self, request: Any) -> CartesianPath:
        model = self._model
        server = self.server
        group = model.group(request.group_name)
        link = model.tip(group, request.link_name)
        if not _LEAST_STEP <= request.max_step <= math.inf:
            raise RequestError(
                f"max_step must be {_LEAST_STEP:g} m or more, not {request.max_step:g}"
            )
        speed = path_speed(request)
        limited = speed.cartesian_speed_limited_link
        if speed.max_cartesian_speed > 0 and limited and model.link(limited) != link:
            raise RequestError(f"max_cartesian_speed can only be that of the path's link, {link!r}")
        state = await self._reader.state(request.start_state)
        chain = model.chain(group, link, state)
        state = await self._reader.start(chain.joint_names, [request.start_state])
        scene = await self._reader.scene(request.start_state, state, request.avoid_collisions)
        reader = ConstraintReader(self._context, group, state)
        return CartesianPath(
            model=model,
            settings=server.settings,
            chain=chain,
            state=state,
            scene=scene,
            max_step=request.max_step,
            velocity_factor=speed.max_velocity_scaling_factor,
            acceleration_factor=speed.max_acceleration_scaling_factor,
            speed=speed.max_cartesian_speed,
            conditions=await reader.path(request.path_constraints),
        )

    def _plan(
        self,
        path: CartesianPath,
        poses: Array,
        T_root_frame: Array | None,
        response: Any,
    ) -> None:
        trajectory, fraction, reason = path.plan(poses, T_root_frame, share_time)
        response.fraction = float(fraction)
        set_reason(response.error_code, reason)
        message = path_message(trajectory, path.chain.joint_names)
        message.header.frame_id = self._model.frame
        response.solution.joint_trajectory = message
