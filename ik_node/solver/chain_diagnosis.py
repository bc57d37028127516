"""The diagnosis of a failed solve on a chain."""

import math

from ik_node.model.chain import Chain
from ik_node.solver.diagnosis import Attempt, Diagnosis, OutOfTime, Relaxations, out_of_reach
from ik_node.solver.problem import FIRST, LIMIT_VIOLATION, linear, reach
from ik_node.solver.reason import Reason
from ik_node.solver.request import Candidate, Request
from ik_node.solver.solution import Solution

_ROUNDS_PER_ATTEMPT = 2  # about fifty starts, which must all fail before anything is concluded


class ChainRelaxations(Relaxations):
    """`closest` is the best result of the search so far. The attempts start from it."""

    ORIENTATION_OPTIONS = ("position_only", "position_priority", "tolerance")

    def __init__(self, request: Request, closest: Candidate) -> None:
        tolerance = request.tolerance
        if tolerance.position_priority:  # then only the position can make a solve fail
            tolerance = tolerance.position_only()
        super().__init__(request.chain, has_position=True, has_orientation=tolerance.orients)
        self._request = request
        self._tolerance = tolerance
        self._closest = closest
        self.closest_in_position = closest  # improved by the attempt without the orientation

    def attempt(self, *, position_only: bool = False, ignore_limits: bool = False) -> Attempt:
        tolerance = self._tolerance.position_only() if position_only else self._tolerance
        objective = LIMIT_VIOLATION if ignore_limits else FIRST
        best = self.closest_in_position if position_only else self._closest
        for number in range(1, _ROUNDS_PER_ATTEMPT + 1):
            if self._request.budget.time_left() < 0:
                raise OutOfTime
            solutions, best = self._request.round(tolerance, objective, number, best.q)
            if solutions:
                break
        if position_only and not ignore_limits:
            self.closest_in_position = best
        return Attempt(solved=bool(solutions), q=best.q, position_error=best.position_error)

    def _is_prismatic(self, j: int) -> bool:
        return linear(self._request.chain)[j]

    def _unreachable(self, position: Attempt | None) -> Diagnosis:
        return Diagnosis(_out_of_reach(self._request, self.closest_in_position))


def is_beyond_reach(request: Request) -> bool:
    """Whether the target is farther away than all links laid end to end. This needs no search."""
    distance = _distance_beyond_reach(request.chain, request.target[:3, 3].tolist())
    return distance > request.tolerance.farthest


def answer_beyond_reach(request: Request) -> Solution:
    """For a target that `is_beyond_reach`: bring the tool as near as possible."""
    position_only = request.tolerance.position_only()
    _, closest = request.round(request.tolerance, FIRST, 1, request.seed)
    for number in range(1, _ROUNDS_PER_ATTEMPT + 1):
        _, closest = request.round(position_only, FIRST, number, closest.q)
        if request.budget.time_left() < 0:
            break
    return request.answer(closest, _out_of_reach(request, closest))


def _out_of_reach(request: Request, closest: Candidate) -> Reason:
    chain = request.chain
    very_far = closest.position_error > 10 * reach(chain)
    scaled_down = (request.target[:3, 3] / 1000).tolist()
    seems_in_millimetres = very_far and _distance_beyond_reach(chain, scaled_down) < 0
    return out_of_reach(closest.position_error, seems_in_millimetres)


def _distance_beyond_reach(chain: Chain, position: list[float]) -> float:
    return math.dist(position, chain._segments[0].position) - reach(chain)
