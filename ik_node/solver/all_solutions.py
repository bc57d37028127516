"""The search for all solutions of a pose.

A joint limit blocks most of the descents that lead to a solution near it. So while the solutions
seem to be few, the descents ignore the limits, and the solutions past them are dropped afterwards.

On six joints, `SixJointSearch` nearly always has the answer, and this search is not needed.
"""

import functools
import itertools
import math
from dataclasses import replace
from operator import attrgetter

import numpy as np

from ik_node.model.chain import Chain
from ik_node.model.poses import Array
from ik_node.solver.chain_diagnosis import is_beyond_reach
from ik_node.solver.chain_search import is_hopeless
from ik_node.solver.found import SAME
from ik_node.solver.problem import (
    CAPACITY,
    DISTANCE,
    FIRST,
    MAX_ISOLATED,
    pack,
    periodic,
    quickly_searched,
    widened,
)
from ik_node.solver.request import Candidate, Request
from ik_node.solver.solution import Solution
from ik_node.solver.tolerance import PoseTolerance

_FIRST_STARTS = 48  # without limits, these miss a few solutions in a thousand
_ENOUGH_HITS = 2  # if each solution was reached this often on average, all are known
_MAX_STALLED_ROUNDS = 4  # after this many rounds without a new solution, no other is expected


def all_solutions(request: Request) -> list[Solution]:
    """The distinct collision-free solutions, nearest the seed first."""
    table = _table_without_limits(request.chain, request.tolerance)
    known: list[Candidate] = []  # including those that collide or are past a limit
    valid: list[Candidate] = []
    resume = request.seed
    stalled_rounds = 0
    for number in itertools.count():
        if table is None or len(known) > MAX_ISOLATED:
            table = pack(request.chain, request.tolerance, DISTANCE, False)
        found, best = request.round_of(table, number, resume)
        resume = best.q
        new = _new_ones(request.chain, known, found)
        known += new
        for solution in _within_limits(request, new):
            if request.scene is None or not request.contact(solution.q):
                valid.append(solution)
                continue
            for upright in request.upright(solution.q, solution.q, request.tolerance):
                if not request.contact(upright.q) and _new_ones(request.chain, valid, [upright]):
                    valid.append(replace(upright, rank=math.dist(upright.q, request.seed) ** 2))
        stalled_rounds = 0 if new else stalled_rounds + 1
        if known:
            done = stalled_rounds >= _MAX_STALLED_ROUNDS or (bool(valid) and _is_complete(known))
        else:
            done = is_beyond_reach(request) or is_hopeless(request, best)
        if done or len(valid) >= CAPACITY or request.budget.time_left() < 0:
            break
    valid.sort(key=attrgetter("rank"))
    return [request.answer(each) for each in valid[:CAPACITY]]


def _is_complete(known: list[Candidate]) -> bool:
    """Whether further rounds are unlikely to find another solution."""
    # On six joints, solutions appear and vanish in pairs. So an odd count means one is missing.
    if len(known[0].q) == 6 and len(known) % 2:
        return False
    return sum([each.hits for each in known]) >= _ENOUGH_HITS * len(known)


def _new_ones(chain: Chain, known: list[Candidate], found: list[Candidate]) -> list[Candidate]:
    """The solutions that are not known, even with whole turns. The others add to `known`'s hits."""
    if not known or not found:
        return found
    apart = np.abs(np.array([each.q for each in found])[:, None] - [each.q for each in known])
    a_turn_apart = (np.abs(apart - math.tau) < SAME) & periodic(chain)
    same = ((apart < SAME) | a_turn_apart).all(axis=2)
    for i, k in zip(*same.nonzero(), strict=True):
        known[k].hits += found[i].hits
    return list(itertools.compress(found, ~same.any(axis=1)))


def _within_limits(request: Request, solutions: list[Candidate]) -> list[Candidate]:
    """Drop the solutions that are past a limit. One that is barely past is moved inside."""
    limits = _passable_limits(request.chain)
    if not limits:
        return solutions
    kept = []
    for solution in solutions:
        violation = 0.0
        q = solution.q.tolist()  # for so few numbers, NumPy is slower
        for j, lower, upper in limits:
            if not lower <= q[j] <= upper:
                violation = max(violation, lower - q[j], q[j] - upper)
        if not violation:
            kept.append(solution)
        elif violation < SAME:
            nearby = replace(request, seed=solution.q)
            solved, inside = nearby.round(request.tolerance, FIRST, 0, solution.q)
            if solved and np.abs(inside.q - solution.q).max() < 10 * SAME:
                kept.append(replace(inside, rank=solution.rank))
    return kept


@functools.lru_cache(maxsize=64)
def _passable_limits(chain: Chain) -> list[tuple[int, float, float]]:
    """The index and the limits of each joint with less than a turn of range."""
    limits = enumerate(zip(chain.lower.tolist(), chain.upper.tolist(), strict=True))
    return [(j, lower, upper) for j, (lower, upper) in limits if upper - lower < math.tau]


@functools.lru_cache(maxsize=64)
def _table_without_limits(chain: Chain, tolerance: PoseTolerance) -> Array | None:
    """The problem with a full turn for each revolute joint. None if solutions are likely many."""
    if len(chain.lower) > 6 or any(tolerance.slack) or not quickly_searched(chain):
        return None
    return pack(widened(chain), tolerance, DISTANCE, False, _FIRST_STARTS)
