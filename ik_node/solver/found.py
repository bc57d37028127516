"""The configurations that a round has found, as rows: q, its two errors and its rank."""

import math

from ik_node.model.algebra import dot
from ik_node.model.poses import Array
from ik_node.simd.compiled import inlined
from ik_node.simd.lanes import WIDTH, Lanes, bits, lane, lanes, sqrt
from ik_node.simd.memory import Pointer
from ik_node.solver.error import Error
from ik_node.solver.state import State

POSITION_ERROR, ORIENTATION_ERROR, RANK, TAIL = range(4)  # columns after q; the lowest rank wins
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
    found[at + POSITION_ERROR] = lane(sqrt(error.distance_squared), i) / state.settings[0].per_metre
    found[at + ORIENTATION_ERROR] = lane(sqrt(dot(error.rotation, error.rotation)), i)


@inlined
def keep(state: State, error: Error, found: Pointer, count: int) -> int:
    """Add the solved lanes, and return the new count. When full, a nearer one replaces the last."""
    rank = distance_squared(state)
    for i in range(WIDTH):
        if bits(error.solved) >> i & 1:
            if count < state.settings[0].capacity:
                count += 1
            elif lane(rank, i) >= found[count * (state.n + TAIL) - TAIL + RANK]:
                continue
            record(state, error, rank, i, found, count - 1)
    return count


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
