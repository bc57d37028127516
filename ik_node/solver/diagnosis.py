"""Why there is no solution: relax the goal in turn, and see which relaxation has one.

A search cannot prove that nothing exists, so each message says what was found and no more.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ik_node.model.chain import Chain
from ik_node.solver.problem import FIRST, OVERSTEP, linear
from ik_node.solver.request import Candidate, Request
from ik_node.solver.solution import Reason, Solution
from ik_node.solver.tolerance import PoseTolerance
from ik_node.status import Status

_EVIDENCE = 2  # rounds that must fail, over a hundred starts, before anything is concluded


class Verdict(NamedTuple):
    reason: Reason | None = None
    nearest: Candidate | None = None  # the answer, where the position alone decides
    lead: Candidate | None = None  # a solution of a relaxed goal: a good place to search on from


def beyond_reach(request: Request) -> bool:
    """Whether the target is farther than all links laid end to end, which needs no search."""
    goal = request.goal
    allowed = math.hypot(*goal.slack[:3]) + max(goal.precision[:3])
    return _overshoot(request.chain, request.target[:3, 3].tolist()) > allowed


def out_of_reach(request: Request) -> Solution:
    """The answer for a target that is `beyond_reach`."""
    _, closest = request.round(request.goal, FIRST, 0, request.seed)
    for number in range(1, _EVIDENCE + 1):
        _, closest = request.round(request.goal.position_only(), FIRST, number, closest.q)
        if request.time_left() < 0:
            break
    return request.answer(closest, _too_far(request, closest))


def not_found(request: Request, closest: Candidate) -> Reason:
    return Status.NOT_FOUND, (
        f"no solution found in {request.timeout * 1e3:g} ms; the closest pose is "
        f"{closest.position_error:.3g} m and {closest.orientation_error:.3g} rad off. "
        "A longer timeout may find one, or the reason"
    )


def diagnose(request: Request, closest: Candidate) -> Verdict:
    """What relaxing the goal shows, if there is time for it."""
    try:
        return _relax(request, closest)
    except TimeoutError:
        return Verdict()


def _relax(request: Request, closest: Candidate) -> Verdict:
    position = request.goal.position_only()
    goal = position if request.goal.position_priority else request.goal
    reached, nearest = _attempt(request, position, FIRST, closest)
    if reached and not goal.orients:
        return Verdict(lead=nearest)
    unlimited, past = _attempt(request, goal, OVERSTEP, closest)
    if unlimited:
        hint = "; the position alone is reachable (position_only)" if reached else ""
        return Verdict(_past_limit(request, past, "pose", hint), lead=past)
    if reached:
        message = (
            "the position is reachable, but no solution was found with this orientation; "
            "try position_only, position_priority or a tolerance"
        )
        return Verdict((Status.ORIENTATION_UNREACHABLE, message))
    if goal.orients:
        unlimited, past = _attempt(request, position, OVERSTEP, nearest)
    if unlimited:
        return Verdict(_past_limit(request, past, "position", ""))
    return Verdict(_too_far(request, nearest), nearest=nearest)


def _attempt(
    request: Request, goal: PoseTolerance, objective: int, closest: Candidate
) -> tuple[bool, Candidate]:
    for number in range(1, _EVIDENCE + 1):
        if request.time_left() < 0:
            raise TimeoutError
        found, closest = request.round(goal, objective, number, closest.q)
        if found:
            return True, closest
    return False, closest


def _past_limit(request: Request, past: Candidate, what: str, hint: str) -> Reason | None:
    chain = request.chain
    overstep = np.maximum(chain.lower - past.q, past.q - chain.upper)
    j = int(np.argmax(overstep))
    if overstep[j] <= 0:  # the relaxed search was merely luckier
        return None
    return Status.JOINT_LIMITS, (
        f"the {what} was reached only past a limit: joint {chain.joint_names[j]!r} would be at "
        f"{past.q[j]:.5g} {'m' if linear(chain)[j] else 'rad'}, outside "
        f"[{chain.lower[j]:.5g}, {chain.upper[j]:.5g}]{hint}"
    )


def _too_far(request: Request, nearest: Candidate) -> Reason:
    message = f"out of reach: the tool came no nearer than {nearest.position_error:.3g} m"
    position, chain = request.target[:3, 3], request.chain
    if nearest.position_error > 10 * _reach(chain) and _overshoot(chain, list(position / 1e3)) < 0:
        message += "; is the position in millimetres? It must be in metres"
    return Status.OUT_OF_REACH, message


def _overshoot(chain: Chain, position: list[float]) -> float:
    return math.dist(position, chain._segments[0].position) - _reach(chain)


@functools.lru_cache(maxsize=64)
def _reach(chain: Chain) -> float:
    """No tool point lies farther than this from the first joint."""
    reach = sum(math.hypot(*segment.position) for segment in chain._segments[1:])
    for segment in chain._segments:
        if segment.prismatic:
            j = int(segment.variable)
            ends = (float(chain.lower[j]), float(chain.upper[j])) if segment.multiplier else (0,)
            reach += max(abs(segment.multiplier * end + segment.offset) for end in ends)
    return reach
