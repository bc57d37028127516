"""The `follow_path` action."""

import time
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from rclpy.action.server import ServerGoalHandle

from ik_node.action import FollowPath
from ik_node.errors import RequestError, unknown
from ik_node.model.poses import Array, inverse
from ik_node.motion.arbiter import Ticket
from ik_node.motion.goals.active_goal import ActiveGoal
from ik_node.motion.goals.path_goals import plan_only
from ik_node.motion.goals.requests import MotionRequest, PlanResult
from ik_node.planning.waypoint import WaypointError, naming_waypoint
from ik_node.refusal import Refusal
from ik_node.ros.convert.messages import positions_of
from ik_node.ros.convert.path_messages import path_message
from ik_node.ros.convert.request_parser import motion_limits
from ik_node.ros.convert.waypoint_parser import FramedWaypoints
from ik_node.ros.endpoints.action import MotionAction, key_of
from ik_node.ros.motion_server import MotionServer
from ik_node.ros.runtime.garbage import free_in_pieces
from ik_node.ros.runtime.threaded_action import ThreadedActionServer
from ik_node.status import Status


class PathAction(MotionAction):
    def __init__(self, server: MotionServer) -> None:
        super().__init__(server, FollowPath)
        self._unpacked: dict[bytes, FramedWaypoints | RequestError] = {}
        self.close = ThreadedActionServer(
            server.node,
            FollowPath,
            "follow_path",
            on_arrival=self._new_ticket,
            digest=self._digest,
            **self._options(),
        ).close

    def _new_ticket(self) -> Ticket:
        ticket = super()._new_ticket()
        ticket.read_at = time.monotonic()
        return ticket

    def _digest(self, ticket: Ticket, request: Any) -> None:
        """On a thread. The messages are freed here, since the goal's handle outlives the goal."""
        key = key_of(request)
        try:
            self._unpacked[key] = FramedWaypoints.of(request.goal.waypoints)
        except RequestError as error:
            self._unpacked[key] = error.with_traceback(None)
        free_in_pieces(request.goal.waypoints)
        self.tickets.setdefault(key, ticket)

    async def _run(self, handle: ServerGoalHandle, ticket: Ticket, result: Any) -> bool:
        server, fields = self._server, handle.request
        try:
            start = self._start_of(fields)
            request = await self._request(handle, ticket, start)
        except (WaypointError, _FrameRefusal) as error:
            result.failed_waypoint = error.waypoint
            raise
        if start is None:
            goal = await server.start_goal(request, ticket)
            arrived, planned = await self._follow(goal, handle, result), goal.result
        else:
            arm, wanted = server.supervisor.arm, partial(self._check_wanted, ticket)
            q = np.array([start[name] for name in arm.controlled.joint_names])
            job = partial(plan_only, request, arm, q, server.settings, wanted)
            planned = await server.scheduler.on_worker(job)
            result.status = int(planned.status)
            result.message = planned.message + server.unchecked_note
            arrived = planned.status is Status.OK
        await server.scheduler.on_worker(partial(self._fill, result, planned))
        return arrived

    def _feedback(self, goal: ActiveGoal) -> FollowPath.Feedback:
        return FollowPath.Feedback(progress=float(goal.share_done), waypoint=goal.waypoint)

    def _start_of(self, fields: Any) -> Mapping[str, float] | None:
        """The joint values that `plan_only` starts from."""
        supervisor, given = self._server.supervisor, positions_of(fields.start, "start")
        if not fields.plan_only:
            if given:
                raise RequestError("start goes with plan_only; the arm moves from where it is")
            return None
        arm, states = supervisor.arm, supervisor.joint_states
        for name in given:
            if name not in arm.tree.joints:
                raise RequestError(f"start: {unknown('joint', name, arm.joint_names)}")
        states.check(supervisor.now, [n for n in arm.controlled.joint_names if n not in given])
        return {**states.positions, **given}

    async def _request(
        self, handle: ServerGoalHandle, ticket: Ticket, start: Mapping[str, float] | None
    ) -> MotionRequest:
        server, fields, framed = self._server, handle.request, self._unpacked[key_of(handle)]
        if isinstance(framed, RequestError):
            raise framed
        scale, travel = motion_limits(fields)
        frames, waited = {}, time.monotonic() - ticket.read_at
        for frame, (index, header) in framed.headers.items():
            try:
                with naming_waypoint(index):
                    frames[frame] = await self._frame(header, waited, start)
            except Refusal as refusal:
                raise _FrameRefusal(index, refusal) from None
        parse = server.parser.for_path
        path = await server.scheduler.on_worker(lambda: parse(fields, framed.in_base(frames)))
        return MotionRequest(path, velocity_scale=scale, max_joint_travel=travel)

    async def _frame(self, header: Any, waited: float, start: Mapping[str, float] | None) -> Array:
        """T_base_frame. A link that the arm carries is where the path starts."""
        frames, arm = self._server.frames, self._server.supervisor.arm
        max_age = self._server.settings.max_target_age
        if start is not None and (link := frames.carried_link(header, max_age + waited)):
            poses = arm.tree.link_poses(start)
            return inverse(poses[arm.chain.base]) @ poses[link]
        return await frames.resolve(PoseStamped(header=header), max_age, waited=waited)

    async def _execute(self, handle: ServerGoalHandle) -> Any:
        try:
            return await super()._execute(handle)
        finally:
            del self._unpacked[key_of(handle)]

    def _check_wanted(self, ticket: Ticket) -> None:
        if ticket.canceled:
            raise Refusal(Status.CANCELED, "canceled while it was planned")
        self._server.check_not_ending()

    def _fill(self, result: Any, planned: PlanResult) -> None:
        result.fraction = float(planned.fraction)
        if planned.failed_waypoint is not None:
            result.failed_waypoint = planned.failed_waypoint
        if trajectory := planned.trajectory:
            names = self._server.supervisor.arm.controlled.joint_names
            result.trajectory = path_message(trajectory, names)
            result.waypoint_times.extend(planned.waypoint_times.tolist())


class _FrameRefusal(Refusal):
    def __init__(self, waypoint: int, refusal: Refusal) -> None:
        super().__init__(refusal.status, f"waypoint {waypoint}: {refusal}")
        self.waypoint = waypoint
