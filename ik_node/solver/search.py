"""Round after round, until a solution is free of collision or it is time to say why none is."""

import itertools
import math
from dataclasses import replace

import numpy as np

from ik_node.model.poses import Array
from ik_node.solver import kernels
from ik_node.solver.diagnosis import Verdict, beyond_reach, diagnose, not_found, out_of_reach
from ik_node.solver.found import SAME
from ik_node.solver.problem import CAPACITY, DISTANCE, FIRST, ORIENTATION, pack, periodic
from ik_node.solver.request import Candidate, Request
from ik_node.solver.solution import SOLVED, Reason, Solution
from ik_node.status import Status

_ROUNDS_BEFORE_DIAGNOSIS = 4
_SPARE = 0.05  # of the timeout, for the last round to end in
_QUIET_ROUNDS = 8  # without a new solution, after which no other is expected
_QUIET_ROUNDS_OF_ALL = 2
_BISECTIONS = 4


def search(request: Request, objective: int) -> Solution:
    if beyond_reach(request):
        return out_of_reach(request)
    screen, resume, verdict, quiet = _Screen(request), request.seed, Verdict(), 0
    closest: Candidate | None = None
    for number in itertools.count():
        collided = len(screen.collided)
        free, latest = screen.round(objective, number, resume)
        if free:
            return request.answer(free)
        if request.goal.position_priority:
            free, latest = screen.round(ORIENTATION, number, resume)
            if free:
                off = f"the orientation is {free.orientation_error:.3g} rad off"
                return request.answer(free, (Status.OK, f"the position is met; {off}"))
        closest = latest if closest is None or latest.rank < closest.rank else closest
        resume = closest.q
        # The reason is sought early, while there is time; then the search goes on regardless.
        if number + 1 == _ROUNDS_BEFORE_DIAGNOSIS and not screen.collided:
            verdict = diagnose(request, closest)
            resume = verdict.lead.q if verdict.lead else resume
        quiet = quiet + 1 if len(screen.collided) == collided > 0 else 0
        if quiet == _QUIET_ROUNDS or request.time_left() < _SPARE * request.timeout:
            break
    assert closest is not None
    if screen.first_contact:
        candidate, bodies = screen.first_contact
        return request.answer(candidate, _collision(bodies))
    if verdict.reason:
        return request.answer(verdict.nearest or closest, verdict.reason)
    return request.answer(closest, not_found(request, closest))


class _Screen:
    """Puts the solutions of a round to the scene, best first, and none twice."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self.collided: set[bytes] = set()
        self.first_contact: tuple[Candidate, tuple[str, str]] | None = None

    def round(
        self, objective: int, number: int, resume: Array
    ) -> tuple[Candidate | None, Candidate]:
        """The best free solution if there is one, and where the next round should resume."""
        request = self._request
        found, best = request.round(request.goal, objective, number, resume)
        if not found:
            return None, best
        if self._free(best):
            return best, best
        # Sliding gathers solutions at a few optima. Left as found, they sample the self-motion.
        order = DISTANCE if objective == FIRST else objective
        samples, _ = request.round(request.goal, order, number, resume, sliding=False)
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
        """Bisect along the self-motion, from a free solution towards the nearest, which is not."""
        request, blocked = self._request, nearest.q
        for _ in range(_BISECTIONS):
            middle = (free.q + blocked) / 2
            found, between = request.round(request.goal, FIRST, 1, middle)
            gain = math.dist(free.q, request.seed) - math.dist(between.q, request.seed)
            if found and gain > SAME and self._free(between):
                free = between
            else:
                blocked = middle
        return free


def _collision(bodies: tuple[str, str]) -> Reason:
    touching = f"{bodies[0]!r} touches {bodies[1]!r}"
    return Status.IN_COLLISION, f"every solution found collides: {touching}"


def search_all(request: Request) -> list[Solution]:
    """Distinct free solutions, nearest first, until rounds stop finding new ones."""
    if beyond_reach(request):
        return []
    known = np.empty((0, len(request.seed)))
    free: list[Candidate] = []
    resume, quiet = request.seed, 0
    for number in itertools.count():
        found, best = request.round(request.goal, DISTANCE, number, resume, sliding=False)
        resume, quiet = best.q, quiet + (len(known) > 0)
        for candidate in found:
            if _is_new(request, candidate.q, known):
                known, quiet = np.vstack([known, candidate.q]), 0
                if not request.contact(candidate.q):
                    free.append(candidate)
        enough = len(free) >= CAPACITY or quiet == _QUIET_ROUNDS_OF_ALL
        if enough or request.time_left() < 0:
            break
    free.sort(key=lambda candidate: candidate.rank)
    return [request.answer(candidate) for candidate in free[:CAPACITY]]


def _is_new(request: Request, q: Array, known: Array) -> bool:
    apart = np.abs(known - q)
    same = (apart < SAME) | ((np.abs(apart - math.tau) < SAME) & periodic(request.chain))
    return not same.all(axis=1).any()


def newton(request: Request) -> Solution:
    """Newton-Raphson. If it fails, the full search tells whether the pose or the method is why."""
    chain, goal, q = request.chain, request.goal, np.empty(len(request.seed))
    tables = pack(chain, goal, FIRST), pack(chain, goal.firm(), FIRST)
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
