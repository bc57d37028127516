"""The service `solve_ik`."""

import contextlib
from functools import partial

from ik_node.model.poses import pose_distance
from ik_node.motion.goals.ik_request import IKRequest
from ik_node.motion.goals.plan_result import PlanResult
from ik_node.refusal import Refusal
from ik_node.ros.convert.messages import fill_outcome, fill_pose, mark_unchecked
from ik_node.ros.convert.request_parser import default_seed, motion_request
from ik_node.ros.convert.stamped import Stamped
from ik_node.ros.endpoints.base.endpoint import Call
from ik_node.ros.endpoints.base.service import ServiceEndpoint
from ik_node.ros.runtime.workers import share_time
from ik_node.srv import SolveIK


class _NeedsWorker(Exception):
    """The search goes on after its first round, which alone is quick enough for the event loop."""


def _only_first_round() -> None:
    raise _NeedsWorker


class SolveIKService(ServiceEndpoint):
    """Solves for a pose, and starts the motion there if asked. It does not wait for the motion."""

    name = "solve_ik"
    kind = SolveIK
    name_fields = ("tip_link", "mode")

    async def handle(self, call: Call) -> None:
        server = self.server
        request = call.request
        if request.execute:
            target = await server.resolve_goal(request.target)
        else:  # nothing moves, so the time in our queues does not make the target stale
            max_age = server.settings.max_target_age
            target = await server.frames.resolve(
                Stamped.of(request.target), max_age, waited=call.waited
            )
        pose = server.parser.for_request(request, target)
        motion = motion_request(request, pose)
        if request.execute:
            result = (await server.start_goal(motion, call.ticket)).result
            if result.q is None:  # an arm that cannot move still gets its solution
                refusal = result.outcome.as_refusal()
                try:
                    result = (await self._solve(pose)).refuse(refusal)
                except Refusal:  # no worker is free, which is not why the arm stays
                    raise refusal from None
        else:
            result = await self._solve(pose)
        _fill(call.response, result, pose)
        if server.arm.unusable_shapes:
            mark_unchecked(call.response)
        if result.sent:
            call.response.motion_sent = True
            call.response.trajectory = server.controllers.message(result.sent)

    async def _solve(self, pose: IKRequest) -> PlanResult:
        server = self.server
        seed = default_seed(pose.chain, server.supervisor.joint_states.positions)
        if not server.parser.is_slow(pose.timeout):
            return pose.solve(seed)
        with contextlib.suppress(_NeedsWorker):  # most solves end sooner than a worker would wake
            return pose.solve(seed, _only_first_round)
        timeout = pose.timeout or server.settings.timeout
        return await server.queries.run(partial(pose.solve, seed, share_time), timeout)


def _fill(response: SolveIK.Response, result: PlanResult, pose: IKRequest) -> None:
    assert result.q is not None
    fill_outcome(response, result.outcome)
    response.solution.name = pose.chain.joint_names
    response.solution.position = result.q.tolist()
    T_base_tool = pose.chain.fk(result.q)
    response.solution_pose.header.frame_id = pose.chain.base
    fill_pose(response.solution_pose.pose, T_base_tool)
    if result.solved and result.solved.q is result.q:  # the solver has measured its errors already
        errors = (result.solved.position_error, result.solved.orientation_error)
    else:
        errors = pose_distance(T_base_tool, pose.target)
    response.position_error, response.orientation_error = errors
    response.iterations = result.iterations
    response.solve_time = result.solve_time
