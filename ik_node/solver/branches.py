"""All the solutions of a pose."""

import copy
import functools
import itertools
import math

import numpy as np

from ik_node.model.chain import Chain
from ik_node.model.poses import Array
from ik_node.solver.diagnosis import beyond_reach
from ik_node.solver.found import HITS, ORIENTATION_ERROR, POSITION_ERROR, SAME, TAIL
from ik_node.solver.kernels import ONE_REQUEST, load_round
from ik_node.solver.problem import CAPACITY, DISTANCE, FIRST, pack, periodic, quickly_searched
from ik_node.solver.request import Candidate, Request
from ik_node.solver.search import hopeless
from ik_node.solver.solution import Solution
from ik_node.solver.tolerance import PoseTolerance

_HITS = 2  # where solutions are reached this often on average, they are few, and all are known
_STALLED_ROUNDS = 4  # without a new solution, after which no other is expected
_STARTS, _MORE_STARTS = 48, 160  # the first miss a few solutions in a thousand
_MOST_SOLUTIONS = 16  # of any arm of six joints, unless it has infinitely many

Limits = list[tuple[int, float, float]]  # a variable's index, and its bounds


def all_in_one_round(
    chain: Chain,
    tolerance: PoseTolerance,
    starts: Array,
    target: Array,
    seed: Array,
    tries: int = _STARTS,
) -> list[Solution]:
    """The solutions of an arm that has only a few, nearest first. If in doubt, none.

    A limit cuts off most of the descents that lead to a solution near it. So these ignore the
    limits, and the solutions past them are dropped afterwards.
    """
    n, table = len(seed), _table_past_limits(chain, tolerance, tries)
    if table is None or n != len(chain.lower):
        return []
    limits = _limits_within_a_turn(chain)
    if _excess(seed.tolist(), limits):
        return []
    rows = np.empty((_MOST_SOLUTIONS + 1, n + TAIL))
    count, steps, _, _ = load_round()(table, starts, target, seed, 0, rows.ravel(), ONE_REQUEST)
    solutions, hits = [], 0.0
    for i, row in enumerate(rows[: max(count, 0)].tolist()):
        hits, excess = hits + row[n + HITS], _excess(row, limits)
        if not excess:
            report = (1, steps, row[n + POSITION_ERROR], row[n + ORIENTATION_ERROR])
            solutions.append(Solution(rows[i, :n], report))
        elif excess < SAME:  # the limit itself may be within the tolerance
            table, q = pack(chain, tolerance, FIRST), np.empty(n)
            report = load_round()(table, starts, target, rows[i, :n], 0, q, ONE_REQUEST)
            if report[0] > 0 and np.abs(q - rows[i, :n]).max() < 10 * SAME:
                solutions.append(Solution(q, report))
    if n == 6 and len(solutions) == count and count % 2 and tries < _MORE_STARTS:
        # Solutions appear and vanish in pairs, so one is missing.
        return all_in_one_round(chain, tolerance, starts, target, seed, _MORE_STARTS)
    return solutions if count <= _MOST_SOLUTIONS and hits >= _HITS * count else []


@functools.lru_cache(maxsize=64)
def _limits_within_a_turn(chain: Chain) -> Limits:
    """The only ones that a descent may pass."""
    limits = zip(itertools.count(), chain.lower.tolist(), chain.upper.tolist(), strict=False)
    return [(j, lower, upper) for j, lower, upper in limits if upper - lower < math.tau]


def _excess(q: list[float], limits: Limits) -> float:
    """How far q lies past the limits. On so few numbers, NumPy would be slower."""
    excess = 0.0
    for j, lower, upper in limits:
        if not lower <= q[j] <= upper:
            excess = max(excess, lower - q[j], q[j] - upper)
    return excess


@functools.lru_cache(maxsize=64)
def _table_past_limits(chain: Chain, tolerance: PoseTolerance, tries: int) -> Array | None:
    """Each joint that turns may go all round. None if the solutions are not likely to be few."""
    if len(chain.lower) > 6 or any(tolerance.slack) or not quickly_searched(chain):
        return None
    wide = copy.copy(chain)
    with np.errstate(over="ignore"):
        gap = np.maximum(math.tau - (chain.upper - chain.lower), 0.0)
    gap *= np.array(periodic(chain)) & (chain.lower < chain.upper)
    wide.lower, wide.upper = chain.lower - gap / 2, chain.upper + gap / 2
    return pack(wide, tolerance, DISTANCE, False, tries)


def search_all(request: Request) -> list[Solution]:
    """Distinct free solutions, nearest first, until rounds stop finding new ones."""
    if beyond_reach(request):
        return []
    known: list[Candidate] = []
    resume, stalled = request.seed, 0
    for number in itertools.count():
        found, best = request.round(request.tolerance, DISTANCE, number, resume, optimise=False)
        merged = _merged(request.chain, known, found)
        stalled = stalled + 1 if len(merged) == len(known) else 0
        known, resume = merged, best.q
        free = [c for c in known if not request.contact(c.q)] if request.scene else known
        if known:
            all_known = sum(c.hits for c in known) >= _HITS * len(known)
            done = all_known or stalled == _STALLED_ROUNDS
        else:
            done = hopeless(request, best)
        if done or len(free) >= CAPACITY or request.time_left() < 0:
            break
    return [request.answer(c) for c in sorted(free, key=lambda c: c.rank)[:CAPACITY]]


def _merged(chain: Chain, known: list[Candidate], found: list[Candidate]) -> list[Candidate]:
    """Both lists as one. Solutions that are whole turns apart are the same."""
    if not known or not found:
        return known or found
    apart = np.abs(np.array([c.q for c in found])[:, None] - [c.q for c in known])
    same = ((apart < SAME) | ((np.abs(apart - math.tau) < SAME) & periodic(chain))).all(axis=2)
    again = (np.array([c.hits for c in found]) @ same).tolist()
    new = [c for c, seen in zip(found, same.any(axis=1).tolist(), strict=True) if not seen]
    return [c._replace(hits=c.hits + more) for c, more in zip(known, again, strict=True)] + new
