"""The outer search loop: run rounds until a solution is collision-free, or report why none is."""

import itertools
import math
from dataclasses import replace

import numpy as np

from ik_node.model.poses import Array
from ik_node.solver import kernels
from ik_node.solver.diagnosis import Diagnosis, beyond_reach, diagnose, not_found, out_of_reach
from ik_node.solver.found import SAME
from ik_node.solver.problem import (
    DISTANCE,
    FIRST,
    ORIENTATION,
    pack,
    quickly_searched,
)
from ik_node.solver.request import Candidate, Request
from ik_node.solver.solution import SOLVED, Reason, Solution
from ik_node.status import Status

_ROUNDS_BEFORE_DIAGNOSIS = 2
_TIME_RESERVE = 0.05  # the fraction of the timeout that is kept for the last round
_STALLED_ROUNDS = 24  # without a new solution, after which no other is expected
_SHARE_FOR_FAILURE = 0.05  # of the timeout, after which a reason that has been found is given
_NEAR_MISS = 1e-4  # with less E, the search takes all of its time, since a solution may be at hand
_BISECTIONS = 4  # each costs a round and a collision check


def search(request: Request, objective: int, tried: Array | None = None) -> Solution:
    """`tried` is the closest pose of the first round, if that has been run and has failed."""
    if beyond_reach(request):
        return out_of_reach(request)
    checker, diagnosis, stalled = _CollisionFilter(request), Diagnosis(), 0
    first, resume = (0, request.seed) if tried is None else (1, tried)
    closest: Candidate | None = None
    for number in itertools.count(first):
        collided = len(checker.collided)
        free, latest = checker.round(objective, number, resume)
        if free:
            return request.answer(free)
        if request.tolerance.position_priority:
            free, latest = checker.round(ORIENTATION, number, resume)
            if free:
                off = f"the orientation is {free.orientation_error:.3g} rad off"
                return request.answer(free, (Status.OK, f"the position is met; {off}"))
        closest = latest if closest is None or latest.rank < closest.rank else closest
        resume = closest.q
        # Diagnose early, while there is time. The search may still prove the diagnosis wrong.
        if number + 1 == _ROUNDS_BEFORE_DIAGNOSIS and not checker.collided:
            diagnosis = diagnose(request, closest)
            resume = diagnosis.restart.q if diagnosis.restart else resume
        stalled = stalled + 1 if len(checker.collided) == collided > 0 else 0
        if stalled == _STALLED_ROUNDS or request.time_left() < _TIME_RESERVE * request.timeout:
            break
        if diagnosis.reason and not checker.collided and hopeless(request, closest):
            break
    assert closest is not None
    if checker.first_contact:
        candidate, bodies = checker.first_contact
        return request.answer(candidate, _collision(bodies))
    if diagnosis.reason:
        return request.answer(diagnosis.nearest or closest, diagnosis.reason)
    return request.answer(closest, not_found(request, closest))


def hopeless(request: Request, closest: Candidate) -> bool:
    """Whether a search that has found no solution so far may end before its timeout."""
    far = closest.rank > _NEAR_MISS
    return far and request.share_spent() > _SHARE_FOR_FAILURE and quickly_searched(request.chain)


class _CollisionFilter:
    """Checks a round's solutions for collisions, best first, and none twice."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self.collided: set[bytes] = set()
        self.first_contact: tuple[Candidate, tuple[str, str]] | None = None

    def round(
        self, objective: int, number: int, resume: Array
    ) -> tuple[Candidate | None, Candidate]:
        """The best free solution if there is one, and where the next round should resume."""
        request = self._request
        found, best = request.round(request.tolerance, objective, number, resume)
        if not found:
            return None, best
        if self._free(best):
            return best, best
        # Optimised solutions gather at a few optima. Unoptimised ones sample the self-motion.
        order = DISTANCE if objective == FIRST else objective
        samples, _ = request.round(request.tolerance, order, number, resume, optimise=False)
        for candidate in sorted(found[1:] + samples, key=lambda c: c.rank):
            if self._free(candidate):
                free = self._approach(candidate, best) if objective == DISTANCE else candidate
                return free, best
            if request.time_left() < 0:
                break
        return None, best

    def _free(self, candidate: Candidate) -> bool:
        cell = (np.rint(candidate.q / SAME) + 0.0).tobytes()
        if cell in self.collided:
            return False
        bodies = self._request.contact(candidate.q)
        if bodies:
            self.collided.add(cell)
            self.first_contact = self.first_contact or (candidate, bodies)
        return not bodies

    def _approach(self, free: Candidate, nearest: Candidate) -> Candidate:
        """Bisect along the self-motion, from a free solution towards the nearest, colliding one."""
        request, blocked = self._request, nearest.q
        for _ in range(_BISECTIONS):
            middle = (free.q + blocked) / 2
            found, between = request.round(request.tolerance, FIRST, 1, middle)
            gain = math.dist(free.q, request.seed) - math.dist(between.q, request.seed)
            if found and gain > SAME and self._free(between):
                free = between
            else:
                blocked = middle
        return free


def _collision(bodies: tuple[str, str]) -> Reason:
    touching = f"{bodies[0]!r} touches {bodies[1]!r}"
    return Status.IN_COLLISION, f"every solution found collides: {touching}"


def newton(request: Request) -> Solution:
    """Newton-Raphson. If it fails, the full search shows whether the pose has a solution."""
    chain, tolerance, q = request.chain, request.tolerance, np.empty(len(request.seed))
    tables = pack(chain, tolerance, FIRST), pack(chain, tolerance.firm(), FIRST)
    report = kernels.load_newton()(*tables, request.target, request.seed, q)
    outcome, steps = report[:2]
    if outcome > 0:
        bodies = request.contact(q)
        return Solution(q, report, _collision(bodies) if bodies else SOLVED)
    other = search(replace(request, scene=None), FIRST)
    if other.status not in (Status.OK, Status.NOT_FOUND):
        return other
    advice = "; method 'lm' solves this pose" if other.success else ""
    if outcome == kernels.SINGULAR:
        where = f"after {steps} steps" if steps else "at the seed"
        return Solution(q, report, (Status.SINGULAR, f"the Jacobian is singular {where}{advice}"))
    failure = f"Newton-Raphson did not converge in {steps} steps from this seed{advice}"
    return Solution(q, report, (Status.NOT_FOUND, failure))
