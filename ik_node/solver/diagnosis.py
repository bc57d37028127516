"""Why there is no solution: relax the goal in turn, and see which relaxation has one.

A search cannot prove that nothing exists, so each message says what was found and no more.
"""

import functools
import math

import numpy as np

from ik_node.model.chain import Chain
from ik_node.solver.goal import Goal
from ik_node.solver.problem import FIRST, OVERSTEP, linear
from ik_node.solver.request import Candidate, Request
from ik_node.solver.solution import SOLVED, Reason, Solution
from ik_node.status import Status

_EVIDENCE = 3  # rounds that must fail, some hundred starts, before anything is concluded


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


def diagnose(request: Request, closest: Candidate, rounds: int) -> tuple[Candidate, Reason]:
    """The closest pose and the reason, after so many rounds failed. It may yet find a solution."""
    if rounds >= _EVIDENCE:
        try:
            return _relax(request, closest, rounds)
        except TimeoutError:
            pass
    return closest, (
        Status.NOT_FOUND,
        f"no solution found in {request.timeout * 1e3:g} ms; {_miss(closest)}. "
        "A longer timeout may find one, or the reason",
    )


def _relax(request: Request, closest: Candidate, rounds: int) -> tuple[Candidate, Reason]:
    goal, position = request.goal, request.goal.position_only()
    reached, nearest = _attempt(request, position, FIRST, closest)
    if reached and not goal.orients:
        return nearest, SOLVED
    hint = "; the position alone is reachable (position_only)" if reached else ""
    unlimited, past = _attempt(request, goal, OVERSTEP, closest)
    if unlimited:
        inside = np.clip(past.q, request.chain.lower, request.chain.upper)
        found, best = request.round(goal, FIRST, rounds, inside)
        return (best, SOLVED) if found else (closest, _past_limit(request, past, "pose", hint))
    if reached:
        return closest, (
            Status.ORIENTATION_UNREACHABLE,
            f"the position is reachable, but was not found with this orientation; "
            f"{_miss(closest)}. Try position_only, position_priority or a tolerance",
        )
    if goal.orients:
        unlimited, past = _attempt(request, position, OVERSTEP, nearest)
    if unlimited:
        return closest, _past_limit(request, past, "position", "")
    return nearest, _too_far(request, nearest)


def _attempt(
    request: Request, goal: Goal, objective: int, closest: Candidate
) -> tuple[bool, Candidate]:
    for number in range(1, _EVIDENCE + 1):
        if request.time_left() < 0:
            raise TimeoutError
        found, closest = request.round(goal, objective, number, closest.q)
        if found:
            return True, closest
    return False, closest


def _past_limit(request: Request, past: Candidate, what: str, hint: str) -> Reason:
    chain = request.chain
    j = int(np.argmax(np.maximum(chain.lower - past.q, past.q - chain.upper)))
    return Status.JOINT_LIMITS, (
        f"the {what} was reached only past a limit: joint {chain.joint_names[j]!r} would be at "
        f"{past.q[j]:.5g} {'m' if linear(chain)[j] else 'rad'}, outside "
        f"[{chain.lower[j]:.5g}, {chain.upper[j]:.5g}]{hint}"
    )


def _too_far(request: Request, nearest: Candidate) -> Reason:
    message = f"out of reach: the tool came no nearer than {nearest.position_error:.4g} m"
    position, chain = request.target[:3, 3], request.chain
    if nearest.position_error > 10 * _reach(chain) and _overshoot(chain, list(position / 1e3)) < 0:
        message += "; is the position in millimetres? It must be in metres"
    return Status.OUT_OF_REACH, message


def _miss(closest: Candidate) -> str:
    errors = f"{closest.position_error:.3g} m and {closest.orientation_error:.3g} rad"
    return f"the closest pose is {errors} off"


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
