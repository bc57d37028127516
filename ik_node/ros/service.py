"""The `solve_ik` service."""

from functools import partial

from ik_node.model.chain import Chain
from ik_node.motion.errand import distances
from ik_node.motion.route import Query, Route
from ik_node.refusal import Refusal
from ik_node.ros.messages import fill_pose
from ik_node.ros.queries import move_for
from ik_node.ros.station import Station
from ik_node.solver.problem import mid_range
from ik_node.srv import SolveIK
from ik_node.status import Status


class SolveService:
    def __init__(self, station: Station) -> None:
        self._station = station

    async def answer(
        self, request: SolveIK.Request, response: SolveIK.Response
    ) -> SolveIK.Response:
        try:
            await self._answer(request, response)
        except Exception as error:
            refusal = self._station.refusal_for(error)
            response.success, response.status = False, int(refusal.status)
            response.message = refusal.message
        return response

    async def _answer(self, request: SolveIK.Request, response: SolveIK.Response) -> None:
        station, commander = self._station, self._station.commander
        station.refresh_settings()
        order = commander.orders.new()
        if request.execute:
            target = await station.resolve_goal(request.target)
        else:
            target = await station.frames.resolve(request.target, station.settings.max_target_age)
        query = station.queries.for_request(request, target)
        move = move_for(request, query)
        route = (await station.pursue(move, order)).route if request.execute else None
        if route is None or route.q is None:  # an arm that cannot move still gets its solution
            slow = station.queries.is_slow(query.timeout)
            job = partial(query.solve, _default_seed(query.chain, commander.feedback.positions))
            solved = await station.waiting.on_worker(job) if slow else job()
            route = solved.refuse(Refusal(route.status, route.message)) if route else solved
        _fill(response, route, query)
        if route.command:
            response.motion_sent, response.trajectory = True, station.outlet.message(route.command)


def _default_seed(chain: Chain, measured: dict[str, float]) -> list[float]:
    try:
        return [measured[name] for name in chain.joint_names]
    except KeyError:
        middle = zip(chain.joint_names, mid_range(chain).tolist(), strict=True)
        return [measured.get(name, q) for name, q in middle]


def _fill(response: SolveIK.Response, route: Route, query: Query) -> None:
    assert route.q is not None
    response.success = route.status is Status.OK
    response.status, response.message = int(route.status), route.message
    response.solution.name, response.solution.position = query.chain.joint_names, route.q.tolist()
    T = query.chain.fk(route.q)
    response.solution_pose.header.frame_id = query.chain.base
    fill_pose(response.solution_pose.pose, T)
    response.position_error, response.orientation_error = distances(T, query.target)
    response.iterations, response.solve_time = route.iterations, route.solve_time
