"""The kernels' part in listing all solutions of six joints, which are mostly few and isolated.

One round descends from a start on each branch, and ignores the joint limits. It ends early when it
has as many solutions as the arm can have. Solutions appear and vanish in pairs, so an odd count
shows that one is missing. Whatever is unclear is left to the longer search in all_solutions.py.
"""

import numpy as np

from ik_node.simd.compiled import inlined, kernel
from ik_node.simd.lanes import maximum, minimum
from ik_node.simd.memory import NUMBER, Pointer, view
from ik_node.solver.found import RANK, SAME, TAIL
from ik_node.solver.state import ChainState

SINGULAR_RANK = -1.0  # marks a solution at a singularity


@inlined
def clamp_seed(state: ChainState) -> None:
    """Move the seed within the real joint limits, as in every other search."""
    for j in range(state.n):
        variable = state.variables[j]
        seed = minimum(maximum(state.seed[j], variable.rest_lower), variable.rest_upper)
        state.q[j] = state.seed[j] = seed


@kernel
def drop_repeats(state: ChainState, found: Pointer, count: int) -> int:
    """Keep one row for each solution, and return their number.

    Near a singularity, two descents meet only when their results are made exact.
    """
    width = state.n + TAIL
    kept = 0
    for at in range(0, count * width, width):
        row = view(found, at, NUMBER)
        other = 0
        while other < kept and not _are_same(state, row, view(found, other * width, NUMBER)):
            other += 1
        if other == kept:
            for k in range(width):
                found[kept * width + k] = row[k]
            kept += 1
    return kept


@inlined
def _are_same(state: ChainState, a: Pointer, b: Pointer) -> bool:
    """Whether two rows have the same q, apart from whole turns."""
    farthest = 0.0
    for j in range(state.n):
        variable = state.variables[j]
        apart = a[j] - b[j]
        farthest = max(farthest, abs(apart - variable.period * np.rint(apart * variable.frequency)))
    return farthest < SAME


@kernel
def within_limits(state: ChainState, found: Pointer, count: int) -> int:
    """Drop the rows that are past a joint limit, and return the number of the others.

    Returns 0 if the list may be incomplete, or if a solution is barely past a limit.
    """
    if count % 2:
        return 0
    width = state.n + TAIL
    kept = 0
    for at in range(0, count * width, width):
        violation = 0.0
        for j in range(state.n):
            variable = state.variables[j]
            q = found[at + j]
            violation = max(violation, variable.rest_lower - q, q - variable.rest_upper)
        if 0.0 < violation < SAME or found[at + state.n + RANK] == SINGULAR_RANK:
            return 0
        if not violation:
            for k in range(width):
                found[kept * width + k] = found[at + k]
            kept += 1
    return kept
