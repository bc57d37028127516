"""The action `follow_path`."""

import asyncio
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from std_msgs.msg import Header

from ik_node.action import FollowPath
from ik_node.cause import Cause
from ik_node.errors import IKError, RequestError, unknown
from ik_node.model.poses import Array, inverse
from ik_node.motion.goals.active_goal import ActiveGoal
from ik_node.motion.goals.goal import MotionRequest
from ik_node.motion.goals.path_goal import plan_only
from ik_node.motion.goals.plan_result import PlanResult
from ik_node.planning.checkpoints import interruptible
from ik_node.refusal import Checkpoint, Refusal
from ik_node.ros.convert.messages import fill_binding_limit, fill_outcome, positions_of
from ik_node.ros.convert.path_messages import path_message
from ik_node.ros.convert.request_parser import motion_limits
from ik_node.ros.convert.stamped import Stamped
from ik_node.ros.convert.waypoint_parser import FramedWaypoints
from ik_node.ros.endpoints.base.action import ActionEndpoint, GoalCall
from ik_node.ros.runtime.garbage import free_in_pieces
from ik_node.ros.runtime.workers import share_time
from ik_node.status import UNCHECKED_NOTE, Status

Start = Mapping[str, float]  # joint values by name


@dataclass(frozen=True)
class _Goal:
    fields: FollowPath.Goal  # without its waypoints
    waypoints: FramedWaypoints


class FollowPathAction(ActionEndpoint):
    """Moves along lines, arcs and joint moves, or only plans that."""

    name = "follow_path"
    kind = FollowPath
    name_fields = ("tip_link",)

    def reduce(self, request: FollowPath.Goal) -> _Goal:
        try:
            return _Goal(request, FramedWaypoints.of(request.waypoints))
        finally:
            free_in_pieces(request.waypoints)

    async def execute(self, call: GoalCall) -> None:
        if call.request.fields.plan_only:
            planned = await self._plan_only(call)
        else:
            planned = await self._move(call)
        # No pool may refuse this, or the result would hide that the arm has moved.
        await asyncio.to_thread(self._fill_plan, call.response, planned)

    def feedback(self, goal: ActiveGoal) -> FollowPath.Feedback:
        return FollowPath.Feedback(progress=float(goal.share_done), waypoint=goal.waypoint)

    async def _move(self, call: GoalCall) -> PlanResult:
        if positions_of(call.request.fields.start, "start"):
            raise RequestError("start goes with plan_only; the arm moves from where it is")
        frames = await self._frames(call, start=None)

        def parse(checkpoint: Checkpoint) -> MotionRequest:
            def check_wanted() -> None:
                checkpoint()
                self.server.supervisor.arbiter.check_ticket(call.ticket)

            with interruptible(check_wanted):
                return self._request(call.request, frames)

        request = await self.server.on_worker(parse)
        goal = await self.server.start_goal(request, call.ticket)
        await self.follow(goal, call)
        call.response.waypoint = goal.waypoint
        if goal.result.sent and not call.succeeded:
            done = f"{goal.share_done:.0%} of the path is done"
            call.response.message += f"; {done}, on the way to waypoint {goal.waypoint}"
        return goal.result

    async def _plan_only(self, call: GoalCall) -> PlanResult:
        arm = self.server.arm
        settings = self.server.settings
        start = self._start_of(call.request.fields)
        frames = await self._frames(call, start)
        q = np.array([start[name] for name in arm.controlled.joint_names])
        had_client = self.action.has_clients  # discovery may be slower than the goal

        def check_wanted() -> None:
            share_time()
            if call.ticket.canceled:
                raise Refusal(Status.CANCELED, "canceled while it was planned")
            if had_client and not self.action.has_clients:
                raise Refusal(Status.CANCELED, "its client has left")
            if self.server.ending:
                raise Refusal(Status.STOPPED, "the node is shutting down")

        def plan() -> PlanResult:
            with interruptible(check_wanted):
                request = self._request(call.request, frames)
            return plan_only(request, arm, q, settings, check_wanted)

        planned = await self.server.queries.run(plan, timeout=math.inf)
        fill_outcome(call.response, planned.outcome)
        fill_binding_limit(call.response, planned.binding_limit)
        if arm.unusable_shapes:
            call.response.message += UNCHECKED_NOTE
        call.succeeded = planned.outcome.ok
        return planned

    def _start_of(self, fields: FollowPath.Goal) -> Start:
        """The joint values that `plan_only` starts from: as given, or else as measured."""
        supervisor = self.server.supervisor
        arm = supervisor.arm
        given = positions_of(fields.start, "start")
        for name in given:
            if name not in arm.tree.joints:
                raise RequestError(f"start: {unknown('joint', name, arm.joint_names)}")
        not_given = [name for name in arm.controlled.joint_names if name not in given]
        supervisor.joint_states.check(supervisor.now, not_given)
        return supervisor.joint_states.positions | given

    async def _frames(self, call: GoalCall, start: Start | None) -> dict[str, Array]:
        """T_base_frame for each frame of the waypoints."""
        frames = {}
        for frame, (index, header) in call.request.waypoints.headers.items():
            try:
                frames[frame] = await self._frame(header, call.waited, start)
            except (Refusal, IKError) as error:
                refusal = self.server.refusal_for(error)
                message = f"waypoint {index}: {refusal.message}"
                raise Refusal(refusal.status, message, Cause(waypoint=index)) from None
        return frames

    async def _frame(self, header: Header, waited: float, start: Start | None) -> Array:
        """A link that the arm carries counts as it is at the start of the path."""
        frames = self.server.frames
        arm = self.server.arm
        max_age = self.server.settings.max_target_age
        if start is not None and (link := frames.carried_link(header, max_age + waited)):
            poses = arm.tree.link_poses(start)
            return inverse(poses[arm.chain.base]) @ poses[link]
        return await frames.resolve(Stamped.origin(header), max_age, waited=waited)

    def _request(self, goal: _Goal, frames: Mapping[str, Array]) -> MotionRequest:
        """Check the waypoints. That takes a while for each, so it runs on a worker."""
        scale, travel = motion_limits(goal.fields)
        path = self.server.parser.for_path(goal.fields, goal.waypoints.in_base(frames))
        return MotionRequest(path, velocity_scale=scale, max_joint_travel=travel)

    def _fill_plan(self, result: Any, planned: PlanResult) -> None:
        result.fraction = float(planned.fraction)
        if trajectory := planned.trajectory:
            result.trajectory = path_message(trajectory, self.server.arm.controlled.joint_names)
            result.waypoint_times.extend(planned.waypoint_times.tolist())
