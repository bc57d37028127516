"""The `solve_ik` service."""

import time
from functools import partial

from ik_node.model.poses import pose_distance
from ik_node.motion.arbiter import Ticket
from ik_node.motion.goals.requests import IKRequest, PlanResult
from ik_node.refusal import Refusal
from ik_node.ros.convert.messages import fill_pose, fill_refusal
from ik_node.ros.convert.request_parser import motion_request
from ik_node.ros.endpoints.service import Service, default_seed
from ik_node.srv import SolveIK
from ik_node.status import Status


class SolveService(Service):
    async def answer(
        self, request: SolveIK.Request, response: SolveIK.Response, ticket: Ticket
    ) -> SolveIK.Response:
        try:
            await self._answer(request, response, ticket)
        except Exception as error:
            fill_refusal(response, self._server.refusal_for(error))
        return response

    async def _answer(
        self, request: SolveIK.Request, response: SolveIK.Response, ticket: Ticket
    ) -> None:
        server = self._server
        await server.obstacles.applied()
        server.refresh_settings()
        if request.execute:
            target = await server.resolve_goal(request.target)
        else:  # nothing moves, so its time in our queues does not make it stale
            waited = time.monotonic() - ticket.read_at
            max_age = server.settings.max_target_age
            target = await server.frames.resolve(request.target, max_age, waited=waited)
        pose = server.parser.for_request(request, target)
        motion = motion_request(request, pose)
        result = (await server.start_goal(motion, ticket)).result if request.execute else None
        if result is None or result.q is None:  # an arm that cannot move still gets its solution
            solved = await self._solve(pose)
            result = solved.refuse(Refusal(result.status, result.message)) if result else solved
        _fill(response, result, pose)
        response.message += server.unchecked_note
        if sent := result.sent:
            response.motion_sent, response.trajectory = True, server.controllers.message(sent)

    async def _solve(self, pose: IKRequest) -> PlanResult:
        server = self._server
        seed = default_seed(pose.chain, server.supervisor.joint_states.positions)
        if not server.parser.is_slow(pose.timeout):
            return pose.solve(seed)
        return await self._off_executor(partial(pose.solve, seed), pose.timeout)


def _fill(response: SolveIK.Response, result: PlanResult, pose: IKRequest) -> None:
    assert result.q is not None
    response.success = result.status is Status.OK
    response.status, response.message = int(result.status), result.message
    response.solution.name, response.solution.position = pose.chain.joint_names, result.q.tolist()
    T = pose.chain.fk(result.q)
    response.solution_pose.header.frame_id = pose.chain.base
    fill_pose(response.solution_pose.pose, T)
    if (solved := result.solved) and solved.q is result.q:  # which has been measured already
        errors = solved.position_error, solved.orientation_error
    else:
        errors = pose_distance(T, pose.target)
    response.position_error, response.orientation_error = errors
    response.iterations, response.solve_time = result.iterations, result.solve_time
