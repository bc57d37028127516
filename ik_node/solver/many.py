"""Many targets at once: each lane descends for one of its own, and then takes the next.

No lane's arithmetic depends on another's, so an answer depends only on its own target and seed.
"""

import math

from ik_node.model.poses import Array
from ik_node.simd.compiled import INTEGER, entry, inlined, kernel, packed, reads
from ik_node.simd.lanes import (
    LANES,
    MATRICES,
    VECTORS,
    WIDTH,
    Mask,
    bits,
    lane,
    lane_numbers,
    lanes,
    minimum,
    no_lane,
    where,
)
from ik_node.simd.memory import INDEX, NUMBER, Pointer, stack, view
from ik_node.solver.error import evaluate, lengths
from ik_node.solver.explore import (
    FIRST_ROUND_PATIENCE,
    MAX_DAMPED_ERROR,
    NEAR_SEED_ERROR,
    PATIENCE,
    PROGRESS,
    count_stalls,
)
from ik_node.solver.kernels import REFUSED
from ik_node.solver.starts import has_table, locate, restart
from ik_node.solver.state import (
    State,
    ends_as_pose,
    memory_size,
    prepare,
    set_seed,
    set_target,
    within_reach,
)
from ik_node.solver.step import DAMPING, LEAST_DAMPING, step


@entry(packed(1), packed(1), INTEGER, reads(3), reads(2), packed(2), packed(2), nogil=True)
def load_many(
    table: Array,
    starts: Array,
    tries: int,
    targets: Array,
    seeds: Array,
    out: Array,
    reports: Array,
) -> None:
    """Fill a row of `out`, and a `KernelResult` in `reports`, for each target.

    Each gets a descent from its seed if that is near, and then from at most `tries` starts.
    """
    state = prepare(table, stack(memory_size(table), LANES))
    n, q = state.n, state.q
    rows, request = stack(WIDTH, INDEX), stack(12 + n, LANES)
    for j in range(n):
        q[j] = state.side[j] = state.bias[j] = lanes(0.0)
    for k in range(12 + n):
        request[k] = lanes(0.0)
    free, active, awaited, taken = ~no_lane(), no_lane(), no_lane(), 0
    start = steps = stalls = reference = lanes(0.0)
    while True:
        if bits(free):
            taken, loaded, valid = _load(state, targets, seeds, taken, free, rows, request)
            locate(state, starts)
            possible = valid & within_reach(state)
            for i in range(WIDTH):
                if bits(loaded) >> i & 1:
                    reports[rows[i], 0] = 0 if bits(valid) >> i & 1 else REFUSED
            active, free = (active & ~free) | (loaded & possible), loaded & ~possible
            start, steps = where(loaded, 0.0, start), where(loaded, 0.0, steps)
            reference = where(loaded, math.inf, reference)
            if bits(free):
                continue
            if not bits(active):
                return

        error = evaluate(state)
        solved = active & error.solved
        distance, angle = lengths(state, error)
        for i in range(WIDTH):
            if bits(solved) >> i & 1:
                for j in range(n):
                    out[rows[i], j] = lane(q[j], i)
                report = reports[rows[i]]
                report[0], report[1] = 1, lane(steps, i)
                report[2] = lane(distance, i)
                report[3] = lane(angle, i)
        reference, stalls = count_stalls(error.E, reference, stalls, lanes(PROGRESS))
        awaited = (awaited & (steps > 0.0)) | ((steps == 0.0) & (error.E < NEAR_SEED_ERROR))
        ended = stalls >= where(awaited, PATIENCE, FIRST_ROUND_PATIENCE)
        if has_table(starts):  # which holds better starts than a far seed
            ended |= (steps == 0.0) & ~awaited
        awaited &= ~ended
        free = solved | (active & ended & (start >= tries))

        damping = DAMPING * minimum(error.E, MAX_DAMPED_ERROR) + LEAST_DAMPING
        step(state, error.position, error.orientation, damping, ~awaited, 1, True)
        steps += 1.0
        for j in range(n):
            q[j] = state.proposed[j]
        ended &= active & ~free
        if bits(ended):
            start, reference = where(ended, start + 1.0, start), where(ended, math.inf, reference)
            restart(state, starts, ended, start, lanes(0.0))


@kernel
def _load(
    state: State,
    targets: Array,
    seeds: Array,
    taken: int,
    free: Mask,
    rows: Pointer,
    request: Pointer,
) -> tuple[int, Mask, Mask]:
    """Give the free lanes the next targets, at their seeds. `request` holds every lane's.

    Returns how many have been taken in all, the lanes that got one, and the valid lanes.
    """
    loaded, valid = no_lane(), ~no_lane()
    for i in range(WIDTH):
        if bits(free) >> i & 1 and taken < len(targets):
            _copy_request(targets[taken], seeds[taken], request, i)
            loaded |= lane_numbers() == i
            if not ends_as_pose(targets[taken]):
                valid &= ~(lane_numbers() == i)
            rows[i], taken = taken, taken + 1
    valid &= set_target(state, view(request, 0, MATRICES)[0], view(request, 9, VECTORS)[0])
    for j in range(state.n):
        valid &= set_seed(state, j, request[12 + j])
        state.q[j] = where(loaded, state.seed[j], state.q[j])
        state.side[j] = where(loaded, 0.0, state.side[j])
    return taken, loaded, valid


@inlined
def _copy_request(T: Array, seed: Array, request: Pointer, i: int) -> None:
    for column in range(4):
        for row in range(3):
            view(request, 3 * column + row, NUMBER)[i] = T[row, column]
    for j in range(len(seed)):
        view(request, 12 + j, NUMBER)[i] = seed[j]
