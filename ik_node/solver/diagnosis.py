"""Why there is no solution: relax one constraint at a time, and see which relaxation has one.

A search cannot prove that nothing exists, so each message says what was found and no more.
"""

import math
from typing import NamedTuple

import numpy as np

from ik_node.model.chain import Chain
from ik_node.solver.problem import FIRST, LIMIT_VIOLATION, linear, reach
from ik_node.solver.request import Candidate, Request
from ik_node.solver.solution import Reason, Solution
from ik_node.solver.tolerance import PoseTolerance
from ik_node.status import Status

_ROUNDS_PER_TEST = 2  # rounds that must fail, of some fifty starts, to conclude anything


class Diagnosis(NamedTuple):
    reason: Reason | None = None
    nearest: Candidate | None = None  # the answer, where the position alone decides
    restart: Candidate | None = None  # a solution of a relaxed problem: a good start for the search


def beyond_reach(request: Request) -> bool:
    """Whether the target is farther than all links laid end to end, which needs no search."""
    beyond = _distance_beyond_reach(request.chain, request.target[:3, 3].tolist())
    return beyond > request.tolerance.farthest


def out_of_reach(request: Request) -> Solution:
    """The answer for a target that is `beyond_reach`."""
    _, closest = request.round(request.tolerance, FIRST, 1, request.seed)
    for number in range(1, _ROUNDS_PER_TEST + 1):
        _, closest = request.round(request.tolerance.position_only(), FIRST, number, closest.q)
        if request.time_left() < 0:
            break
    return request.answer(closest, _too_far(request, closest))


def not_found(request: Request, closest: Candidate) -> Reason:
    return Status.NOT_FOUND, (
        f"no solution found in {request.timeout * 1e3:g} ms; the closest pose is "
        f"{closest.position_error:.3g} m and {closest.orientation_error:.3g} rad off. "
        "A longer timeout may find one, or the reason"
    )


def diagnose(request: Request, closest: Candidate) -> Diagnosis:
    """Find the reason for a failure. The diagnosis is empty if time runs out."""
    try:
        return _relax(request, closest)
    except TimeoutError:
        return Diagnosis()


def _relax(request: Request, closest: Candidate) -> Diagnosis:
    position = request.tolerance.position_only()
    tolerance = position if request.tolerance.position_priority else request.tolerance
    reached, nearest = _attempt(request, position, FIRST, closest)
    if reached and not tolerance.orients:
        return Diagnosis(restart=nearest)
    unlimited, violating = _attempt(request, tolerance, LIMIT_VIOLATION, closest)
    if unlimited:
        hint = "; the position alone is reachable (position_only)" if reached else ""
        return Diagnosis(_past_limit(request, violating, "pose", hint), restart=violating)
    if reached:
        message = (
            "the position is reachable, but no solution was found with this orientation; "
            "try position_only, position_priority or a tolerance"
        )
        return Diagnosis((Status.ORIENTATION_UNREACHABLE, message))
    if tolerance.orients:
        unlimited, violating = _attempt(request, position, LIMIT_VIOLATION, nearest)
    if unlimited:
        return Diagnosis(_past_limit(request, violating, "position", ""))
    return Diagnosis(_too_far(request, nearest), nearest=nearest)


def _attempt(
    request: Request, tolerance: PoseTolerance, objective: int, closest: Candidate
) -> tuple[bool, Candidate]:
    for number in range(1, _ROUNDS_PER_TEST + 1):
        if request.time_left() < 0:
            raise TimeoutError
        found, closest = request.round(tolerance, objective, number, closest.q)
        if found:
            return True, closest
    return False, closest


def _past_limit(request: Request, violating: Candidate, what: str, hint: str) -> Reason | None:
    chain = request.chain
    violation = np.maximum(chain.lower - violating.q, violating.q - chain.upper)
    j = int(np.argmax(violation))
    if violation[j] <= 0:  # the relaxed search happened to find a valid solution
        return None
    return Status.JOINT_LIMITS, (
        f"the {what} was reached only past a limit: joint {chain.joint_names[j]!r} would be at "
        f"{violating.q[j]:.5g} {'m' if linear(chain)[j] else 'rad'}, outside "
        f"[{chain.lower[j]:.5g}, {chain.upper[j]:.5g}]{hint}"
    )


def _too_far(request: Request, nearest: Candidate) -> Reason:
    message = f"out of reach: the tool came no nearer than {nearest.position_error:.3g} m"
    position, chain = request.target[:3, 3], request.chain
    if (
        nearest.position_error > 10 * reach(chain)
        and _distance_beyond_reach(chain, list(position / 1e3)) < 0
    ):
        message += "; is the position in millimetres? It must be in metres"
    return Status.OUT_OF_REACH, message


def _distance_beyond_reach(chain: Chain, position: list[float]) -> float:
    return math.dist(position, chain._segments[0].position) - reach(chain)
