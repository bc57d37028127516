"""The configurations that a round has found, as rows: q, its errors, rank and hits."""

import math

from ik_node.model.poses import Array
from ik_node.simd.compiled import inlined, kernel
from ik_node.simd.lanes import WIDTH, Lanes, Mask, bits, lane, lanes, rint
from ik_node.simd.memory import NUMBER, Pointer, view
from ik_node.solver.error import Error, lengths
from ik_node.solver.state import State

# The columns after q. The lowest rank wins, and HITS counts the descents that ended there.
POSITION_ERROR, ORIENTATION_ERROR, RANK, HITS, TAIL = range(5)
SAME = 1e-3  # rad or m; solutions that differ by less in every joint count as one


@inlined
def distance_squared(state: State) -> Lanes:
    """The squared distance from the seed, in joint space."""
    total = lanes(0.0)
    for j in range(state.n):
        offset = state.q[j] - state.seed[j]
        total += offset * offset
    return total


@inlined
def record(state: State, error: Error, rank: Lanes, i: int, found: Pointer, row: int) -> None:
    """Write lane i to a row of `found`, with the error that was evaluated at exactly that q."""
    at = row * (state.n + TAIL)
    for j in range(state.n):
        found[at + j] = lane(state.q[j], i)
    at += state.n
    found[at + RANK] = lane(rank, i)
    distance, angle = lengths(state, error)
    found[at + POSITION_ERROR], found[at + ORIENTATION_ERROR] = lane(distance, i), lane(angle, i)


@kernel
def keep(state: State, error: Error, chosen: Mask, rank: Lanes, found: Pointer, count: int) -> int:
    """Add the chosen lanes that are solved, and count anew. When full, the better one stays."""
    width, capacity = state.n + TAIL, state.settings[0].capacity
    for i in range(WIDTH):
        if bits(error.solved & chosen) >> i & 1:
            known = 0 if capacity > 1 else count
            while known < count and not _is_at(state, i, view(found, known * width, NUMBER)):
                known += 1
            if known < count:
                found[known * width + state.n + HITS] += 1
            elif count < capacity or lane(rank, i) < found[count * width - TAIL + RANK]:
                count += count < capacity
                record(state, error, rank, i, found, count - 1)
                found[count * width - TAIL + HITS] = 1
    return count


@inlined
def _is_at(state: State, i: int, row: Pointer) -> bool:
    """Whether lane i is at this row, or whole turns from it."""
    for j in range(state.n):
        variable, apart = state.variables[j], state.q[j] - row[j]
        if abs(lane(apart - variable.period * rint(apart * variable.frequency), i)) >= SAME:
            return False
    return True


@kernel
def sort_rows(state: State, found: Pointer, count: int) -> None:
    """Best first."""
    width, rank = state.n + TAIL, state.n + RANK
    for front in range(0, count * width, width):
        best = front
        for at in range(front + width, count * width, width):
            if found[at + rank] < found[best + rank]:
                best = at
        for k in range(width):
            found[front + k], found[best + k] = found[best + k], found[front + k]


@inlined
def write_best_first(state: State, found: Pointer, count: int, out: Array) -> tuple[int, int]:
    """Copy distinct rows until `out` is full. Returns their number, and where the best begins."""
    n, width = state.n, state.n + TAIL
    written = first = 0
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
        for at in range(0, count * width, width):
            j = 0
            while j < n and abs(found[at + j] - found[best + j]) < SAME:
                j += 1
            if j == n:
                found[at + n + RANK] = math.inf
    return written, first
