"""The kernel for many targets. Each lane solves its own target, and then takes the next one.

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
from ik_node.solver.error import distance_and_angle, evaluate
from ik_node.solver.explore import (
    FIRST_ROUND_PATIENCE,
    MAX_DAMPED_ERROR,
    NEAR_SEED_ERROR,
    PATIENCE,
    PROGRESS,
    count_stalls,
)
from ik_node.solver.kernels import REFUSED
from ik_node.solver.obstacles import collisions_size, is_free
from ik_node.solver.starts import has_table, locate, restart
from ik_node.solver.state import (
    ChainState,
    has_pose_last_row,
    memory_size,
    prepare,
    set_seed,
    set_target,
    within_reach,
)
from ik_node.solver.step import DAMPING, MIN_DAMPING, step

# A lane's request is its target's rotation, then the position, then the seed. These are offsets.
_POSITION = 9
_SEED = 12

_MORE_AFTER_COLLISION = 4  # times the tries, since the target is known to have solutions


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
    """For each target, fill a row of `out` with q, and a row of `reports` with a `KernelResult`.

    A target gets a descent from its seed if that is near, and then at most `tries` more descents.
    """
    state = prepare(table, stack(memory_size(table), LANES))
    n = state.n
    q = state.q
    rows = stack(WIDTH, INDEX)  # the index of each lane's target
    request = stack(_SEED + n, LANES)
    for j in range(n):
        q[j] = state.side[j] = state.bias[j] = lanes(0.0)
    for k in range(_SEED + n):
        request[k] = lanes(0.0)
    size = collisions_size(n)
    collisions = stack(WIDTH * size, NUMBER)  # those of each lane's target
    taken = 0  # the number of targets that have been given to lanes
    idle = ~no_lane()  # these lanes need a new target
    active = no_lane()
    from_near_seed = no_lane()
    start = last_start = steps = stalls = reference = lanes(0.0)
    while True:
        if bits(idle):
            taken, loaded, valid = _load(state, targets, seeds, taken, idle, rows, request)
            locate(state, starts)
            possible = valid & within_reach(state)
            for i in range(WIDTH):
                if bits(loaded) >> i & 1:
                    collisions[i * size] = 0
                    reports[rows[i], 0] = 0 if bits(valid) >> i & 1 else REFUSED
            active = (active & ~idle) | (loaded & possible)
            idle = loaded & ~possible
            start = where(loaded, 0.0, start)
            last_start = where(loaded, tries, last_start)
            steps = where(loaded, 0.0, steps)
            reference = where(loaded, math.inf, reference)
            if bits(idle):
                continue
            if not bits(active):
                return

        error = evaluate(state)
        solved = active & error.solved
        collided = no_lane()
        for i in range(WIDTH if state.settings[0].scene else 0):
            if bits(solved) >> i & 1 and not is_free(state, i, view(collisions, i * size, NUMBER)):
                collided |= lane_numbers() == i
        solved &= ~collided
        last_start = where(collided, _MORE_AFTER_COLLISION * tries, last_start)
        distance, angle = distance_and_angle(state, error)
        for i in range(WIDTH):
            if bits(solved) >> i & 1:
                for j in range(n):
                    out[rows[i], j] = lane(q[j], i)
                report = reports[rows[i]]
                report[0] = 1
                report[1] = lane(steps, i)
                report[2] = lane(distance, i)
                report[3] = lane(angle, i)

        reference, stalls = count_stalls(error.E, reference, stalls, lanes(PROGRESS))
        at_near_seed = (steps == 0.0) & (error.E < NEAR_SEED_ERROR)
        from_near_seed = (from_near_seed & (steps > 0.0)) | at_near_seed
        ended = collided | (stalls >= where(from_near_seed, PATIENCE, FIRST_ROUND_PATIENCE))
        if has_table(starts):  # the table has better starts than a far seed
            ended |= (steps == 0.0) & ~from_near_seed
        from_near_seed &= ~ended
        idle = solved | (active & ended & (start >= last_start))

        damping = DAMPING * minimum(error.E, MAX_DAMPED_ERROR) + MIN_DAMPING
        step(state, error.position, error.orientation, damping, ~from_near_seed, 1, True)
        steps += 1.0
        for j in range(n):
            q[j] = state.proposed[j]
        ended &= active & ~idle
        if bits(ended):
            start = where(ended, start + 1.0, start)
            reference = where(ended, math.inf, reference)
            restart(state, starts, ended, start, lanes(0.0))


@kernel
def _load(
    state: ChainState,
    targets: Array,
    seeds: Array,
    taken: int,
    idle: Mask,
    rows: Pointer,
    request: Pointer,
) -> tuple[int, Mask, Mask]:
    """Give each idle lane the next target, and put it at that target's seed.

    Returns the new `taken`, the lanes that got a target, and the lanes whose request is valid.
    """
    loaded = no_lane()
    valid = ~no_lane()
    for i in range(WIDTH):
        if bits(idle) >> i & 1 and taken < len(targets):
            _copy_request(targets[taken], seeds[taken], request, i)
            loaded |= lane_numbers() == i
            if not has_pose_last_row(targets[taken]):
                valid &= ~(lane_numbers() == i)
            rows[i] = taken
            taken += 1
    valid &= set_target(state, view(request, 0, MATRICES)[0], view(request, _POSITION, VECTORS)[0])
    for j in range(state.n):
        valid &= set_seed(state, j, request[_SEED + j])
        state.q[j] = where(loaded, state.seed[j], state.q[j])
        state.side[j] = where(loaded, 0.0, state.side[j])
    return taken, loaded, valid


@inlined
def _copy_request(T: Array, seed: Array, request: Pointer, i: int) -> None:
    """Write a target and a seed to lane i of `request`."""
    for column in range(4):
        for row in range(3):
            view(request, 3 * column + row, NUMBER)[i] = T[row, column]
    for j in range(len(seed)):
        view(request, _SEED + j, NUMBER)[i] = seed[j]
