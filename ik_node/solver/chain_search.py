"""The search for one solution on a chain."""

import math

import numpy as np

from ik_node.model.poses import Array
from ik_node.solver.chain_diagnosis import ChainRelaxations, answer_beyond_reach, is_beyond_reach
from ik_node.solver.diagnosis import Diagnosis
from ik_node.solver.found import SAME
from ik_node.solver.problem import DISTANCE, FIRST, ORIENTATION, quickly_searched
from ik_node.solver.reason import SOLVED, Bodies, Reason
from ik_node.solver.request import Candidate, Request
from ik_node.solver.search import Search, not_found
from ik_node.solver.solution import Solution
from ik_node.status import Status

_MAX_STALLED_ROUNDS = 24  # after this many rounds that find only known collisions, give up
_FRACTION_FOR_FAILURE = 0.05  # of the timeout; after this, a diagnosed failure is returned
_NEAR_MISS = 1e-4  # below this error E a solution may be close, so the whole timeout is used
_BISECTIONS = 4  # each costs a round and a collision check
_MAX_REMEMBERED_COLLISIONS = 10_000  # a redundant arm has no end of them


class ChainSearch(Search[Candidate]):
    """`objective` is one of those in problem.py, and chooses among the solutions."""

    ROUNDS_BEFORE_DIAGNOSIS = 2

    def __init__(self, request: Request, objective: int) -> None:
        super().__init__(request.budget)
        self._request = request
        self._objective = objective
        self._resume = request.seed  # where the next round's first descent starts
        self._success = SOLVED
        self._closest_in_position: Candidate | None = None
        self._collided: set[bytes] = set()  # rounded solutions, so that none is checked twice
        self._stalled_rounds = 0

    def run(self, failed_first_round: Array | None = None) -> Solution:
        """Search. If the caller has run round 0 without success, it passes that round's q."""
        if is_beyond_reach(self._request):
            return answer_beyond_reach(self._request)
        if failed_first_round is None:
            solution = self._find()
        else:
            self._resume = failed_first_round
            solution = self._find(first_round=1)
        if solution is not None:
            return self._request.answer(solution, self._success)
        closest, reason = self._failure()
        if reason.status is Status.OUT_OF_REACH:
            closest = self._closest_in_position or closest
        return self._request.answer(closest, reason)

    def _round(self, number: int) -> Candidate | None:
        if self._collision is not None:
            self._stalled_rounds += 1  # until this round finds a new colliding solution
        solution, best = self._collision_free_round(self._objective, number)
        if solution is None and self._request.tolerance.position_priority:
            solution, best = self._collision_free_round(ORIENTATION, number)
            if solution is not None:
                angle = solution.orientation_error
                message = f"the position is met; the orientation is {angle:.3g} rad off"
                self._success = Reason(Status.OK, message)
        if self._closest is None or best.rank < self._closest.rank:
            self._closest = best
        self._resume = self._closest.q
        return solution

    def _collision_free_round(
        self, objective: int, number: int
    ) -> tuple[Candidate | None, Candidate]:
        """The round's best collision-free solution, if any; and its best result of any kind."""
        request = self._request
        solutions, best = request.round(request.tolerance, objective, number, self._resume)
        if not solutions:
            return None, best
        if self._is_collision_free(best):
            return best, best
        for candidate in self._upright(best, objective, number):
            if self._is_collision_free(candidate):
                return candidate, best
        # Optimised solutions gather at a few optima. Unoptimised ones sample the self-motion.
        order = DISTANCE if objective == FIRST else objective
        samples, _ = request.round(request.tolerance, order, number, self._resume, optimise=False)
        for candidate in sorted(solutions[1:] + samples, key=lambda each: each.rank):
            if self._is_collision_free(candidate):
                if objective == DISTANCE:
                    return self._bisect(candidate, best.q), best
                return candidate, best
            if self._budget.time_left() < 0:
                break
        return None, best

    def _upright(self, best: Candidate, objective: int, number: int) -> list[Candidate]:
        """If the round's best solution passes a `max_tilt`, some that do not; the best first."""
        request = self._request
        tolerance = request.tolerance
        if objective == ORIENTATION:
            tolerance = tolerance.position_only()
        found = request.upright(best.q, best.q, tolerance)
        if objective in (FIRST, DISTANCE) and number == 0:
            found += request.upright(best.q, request.seed, tolerance)
        return sorted(found, key=lambda each: math.dist(each.q, request.seed))

    def _bisect(self, solution: Candidate, colliding: Array) -> Candidate:
        """Move a collision-free solution along the self-motion towards a nearer, colliding one."""
        request = self._request
        for _ in range(_BISECTIONS):
            middle = (solution.q + colliding) / 2
            solved, between = request.round(request.tolerance, FIRST, 1, middle)
            gain = math.dist(solution.q, request.seed) - math.dist(between.q, request.seed)
            if solved and gain > SAME and self._is_collision_free(between):
                solution = between
            else:
                colliding = middle
        return solution

    def _is_collision_free(self, solution: Candidate) -> bool:
        rounded = (np.rint(solution.q / SAME) + 0.0).tobytes()  # adding 0.0 turns −0.0 into 0.0
        if rounded in self._collided:
            return False
        if super()._is_collision_free(solution):
            return True
        if len(self._collided) == _MAX_REMEMBERED_COLLISIONS:
            self._collided.clear()
        self._collided.add(rounded)
        self._stalled_rounds = 0
        return False

    def _contact(self, solution: Candidate) -> Bodies | None:
        return self._request.contact(solution.q)

    def _diagnose(self) -> Diagnosis:
        assert self._closest is not None
        relaxations = ChainRelaxations(self._request, self._closest)
        diagnosis = relaxations.diagnose()
        self._closest_in_position = relaxations.closest_in_position
        if diagnosis.restart is not None:
            self._resume = diagnosis.restart
        return diagnosis

    def _should_give_up(self) -> bool:
        if self._collision is not None:
            return self._stalled_rounds == _MAX_STALLED_ROUNDS
        assert self._closest is not None
        return self._diagnosis.reason is not None and is_hopeless(self._request, self._closest)

    def _timed_out(self, closest: Candidate) -> Reason:
        timeout = self._budget.timeout
        return not_found(timeout, "the tool", closest.position_error, closest.orientation_error)


def is_hopeless(request: Request, closest: Candidate) -> bool:
    """Whether a search that has found no solution may end before its timeout."""
    return (
        closest.rank > _NEAR_MISS
        and request.budget.fraction_spent() > _FRACTION_FOR_FAILURE
        and quickly_searched(request.chain)
    )
