"""The results of a round, as rows in flat memory. A row is q, followed by four numbers."""

import math

from ik_node.model.poses import Array
from ik_node.simd.compiled import inlined, kernel
from ik_node.simd.lanes import Lanes, Mask, bits, lane, lanes, lowest_bit, maximum, rint
from ik_node.simd.memory import NUMBER, Pointer, view
from ik_node.solver.error import PoseError, distance_and_angle
from ik_node.solver.state import ChainState

# The columns after q.
POSITION_ERROR = 0
ORIENTATION_ERROR = 1
RANK = 2  # the lowest is best
HITS = 3  # how many descents ended at this solution
TAIL = 4  # the number of these columns

SAME = 1e-3  # rad or m; solutions that differ by less than this in every joint count as one


@inlined
def distance_squared(state: ChainState) -> Lanes:
    """The squared distance from the seed, in joint space."""
    total = lanes(0.0)
    for j in range(state.n):
        offset = state.q[j] - state.seed[j]
        total += offset * offset
    return total


@inlined
def record(
    state: ChainState, error: PoseError, rank: Lanes, i: int, found: Pointer, row: int
) -> None:
    """Write lane i to a row of `found`. `error` must have been evaluated at exactly this q."""
    start = row * (state.n + TAIL)
    for j in range(state.n):
        found[start + j] = lane(state.q[j], i)
    tail = start + state.n
    distance, angle = distance_and_angle(state, error)
    found[tail + POSITION_ERROR] = lane(distance, i)
    found[tail + ORIENTATION_ERROR] = lane(angle, i)
    found[tail + RANK] = lane(rank, i)


@kernel
def keep(
    state: ChainState, error: PoseError, chosen: Mask, rank: Lanes, found: Pointer, count: int
) -> int:
    """Add the solutions in the chosen lanes to the `count` rows. Returns the new count.

    If `found` is full, a solution replaces the last row, provided that it is better.
    """
    width = state.n + TAIL
    capacity = state.settings[0].capacity
    left = bits(error.solved & chosen)
    for row in range(count if capacity > 1 else 0):  # with one row, repeats need not be counted
        left = _count_hits(state, left, view(found, row * width, NUMBER))
    while left:
        i = lowest_bit(left)
        left &= left - 1
        if count < capacity or lane(rank, i) < found[count * width - TAIL + RANK]:
            if count < capacity:
                count += 1
            record(state, error, rank, i, found, count - 1)
            found[count * width - TAIL + HITS] = 1
            if left and capacity > 1:
                left = _count_hits(state, left, view(found, (count - 1) * width, NUMBER))
    return count


@inlined
def _count_hits(state: ChainState, chosen: int, row: Pointer) -> int:
    """Count the chosen lanes that are at this row's q, apart from whole turns. Returns the others.

    Both sets of lanes are given as `bits`.
    """
    farthest = lanes(0.0)
    for j in range(state.n):
        variable = state.variables[j]
        apart = state.q[j] - row[j]
        apart -= variable.period * rint(apart * variable.frequency)
        farthest = maximum(farthest, abs(apart))
    hits: int = chosen & bits(farthest < SAME)
    others = chosen & ~hits
    while hits:
        row[state.n + HITS] += 1
        hits &= hits - 1
    return others


@kernel
def sort_rows(state: ChainState, found: Pointer, count: int) -> None:
    """Sort the rows by rank, best first."""
    width = state.n + TAIL
    rank = state.n + RANK
    for front in range(0, count * width, width):
        best = front
        for at in range(front + width, count * width, width):
            if found[at + rank] < found[best + rank]:
                best = at
        for k in range(width):
            found[front + k], found[best + k] = found[best + k], found[front + k]


@inlined
def write_best_first(state: ChainState, found: Pointer, count: int, out: Array) -> tuple[int, int]:
    """Copy the distinct rows to `out`, best first, until it is full.

    Returns the number of rows written, and the offset of the best row in `found`.
    """
    n = state.n
    width = n + TAIL
    written = 0
    first = 0
    while written * width < len(out):
        best = 0
        for at in range(width, count * width, width):
            if found[at + n + RANK] < found[best + n + RANK]:
                best = at
        if written == 0:
            first = best
        elif found[best + n + RANK] == math.inf:
            break
        for k in range(width):
            if written * width + k < len(out):
                out[written * width + k] = found[best + k]
        written += 1
        # An infinite rank marks this row and its duplicates as written.
        for at in range(0, count * width, width):
            j = 0
            while j < n and abs(found[at + j] - found[best + j]) < SAME:
                j += 1
            if j == n:
                found[at + n + RANK] = math.inf
    return written, first
