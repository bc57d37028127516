"""The working state of the tasks' kernels: their constants, and a configuration in each lane."""

import math
from typing import NamedTuple

from ik_node.model.algebra import dot, product
from ik_node.model.poses import Array
from ik_node.simd.compiled import inlined, kernel
from ik_node.simd.lanes import LANES, MATRICES, VECTORS, Vector, bits, lanes, triple
from ik_node.simd.memory import NUMBER, Pointer, view
from ik_node.solver.checks import MAX_POSITION, MAX_SEED
from ik_node.solver.problem import VARIABLE
from ik_node.solver.state import is_pose
from ik_node.tasks.problem import FRAME, HEADER, LOOK_AT, POSE, POSTURE, TASK, TERM


class State(NamedTuple):
    n: int
    header: Pointer
    variables: Pointer
    frames: Pointer
    tasks: Pointer
    terms: Pointer
    speeds: Pointer
    slides: Pointer
    uses: Pointer  # n numbers for each task
    targets: Pointer
    # From here to `R`, all describe one configuration, and lie end to end.
    q: Pointer
    cost: Pointer  # for each term, the square of what exceeds its band
    miss: Pointer  # the same, in units of its precision
    distance: Pointer  # for each task, the whole error in metres
    angle: Pointer
    r: Pointer  # for each block, the values of its rows
    A: Pointer  # and their n columns of ∂r/∂q; a spare block follows
    R: Pointer  # for each frame, its pose in the base
    p: Pointer
    R_goal: Pointer  # for each task, its target in the frame that carries it
    p_goal: Pointer
    seed: Pointer
    centre: Pointer
    lower: Pointer  # the box that q must stay in
    upper: Pointer


@inlined
def configuration_size(header: Pointer) -> int:
    """How many `Lanes` describe one configuration."""
    h = header[0]
    return int(h.variables + 2 * (h.terms + h.tasks) + 3 * h.blocks * (1 + h.variables))


@inlined
def memory_size(table: Array) -> int:
    """How many `Lanes` of memory `prepare` needs."""
    header = view(table, 0, HEADER)
    h = header[0]
    return configuration_size(header) + int(7 * h.variables + 12 * (h.frames + h.tasks))


@inlined
def prepare(table: Array, targets: Array, memory: Pointer) -> State:
    header = view(table, 0, HEADER)
    h = header[0]
    n, frame_count, task_count = int(h.variables), int(h.frames), int(h.tasks)
    variables = view(header, 1, VARIABLE)
    frames = view(variables, n, FRAME)
    tasks = view(frames, frame_count, TASK)
    terms = view(tasks, task_count, TERM)
    speeds = view(terms, int(h.terms), NUMBER)
    distance = view(memory, n + 2 * int(h.terms), LANES)
    r = view(distance, 2 * task_count, VECTORS)
    R = view(r, int(h.blocks) * (1 + n) + n, MATRICES)
    p = view(R, frame_count, VECTORS)
    R_goal = view(p, frame_count, MATRICES)
    p_goal = view(R_goal, task_count, VECTORS)
    seed = view(p_goal, task_count, LANES)
    return State(
        n,
        header,
        variables,
        frames,
        tasks,
        terms,
        speeds,
        view(speeds, n, NUMBER),
        view(speeds, 2 * n, NUMBER),
        view(targets, 0, NUMBER),
        memory,
        view(memory, n, LANES),
        view(memory, n + int(h.terms), LANES),
        distance,
        view(distance, task_count, LANES),
        r,
        view(r, int(h.blocks), VECTORS),
        R,
        p,
        R_goal,
        p_goal,
        seed,
        view(seed, n, LANES),
        view(seed, 2 * n, LANES),
        view(seed, 3 * n, LANES),
    )


@kernel
def set_targets(state: State, count: int, q: Array) -> bool:
    """Read `count` numbers of targets. False if they or q may be invalid; Python then checks."""
    h = state.header[0]
    if count != h.numbers or len(q) != state.n:
        return False
    valid = True
    for j in range(state.n):
        valid &= abs(q[j]) <= MAX_SEED
    for t in range(int(h.tasks)):
        task = state.tasks[t]
        x = view(state.targets, int(task.target), NUMBER)
        R, p = lanes(task.R_frame_origin), lanes(triple(0.0, 0.0, 0.0))
        if task.kind == POSE:
            R_target, p = triple(_column(x, 0), _column(x, 1), _column(x, 2)), _column(x, 3)
            valid &= abs(x[12]) + abs(x[13]) + abs(x[14]) + abs(x[15] - 1.0) < 1e-6
            valid &= bool(bits(is_pose(R_target, p * 0.0)))
            state.R_goal[t] = product(R, R_target)
        elif task.kind == LOOK_AT:
            p = lanes(triple(x[0], x[1], x[2]))
        elif task.kind == POSTURE:
            for j in range(state.n):
                valid &= math.isnan(x[j]) or abs(x[j]) <= MAX_SEED
        near = abs(p) <= MAX_POSITION
        valid &= bool(bits(near.x & near.y & near.z))
        state.p_goal[t] = dot(R, p * h.per_metre) + task.p_frame_origin
    return valid


@inlined
def _column(T: Pointer, i: int) -> Vector:
    return lanes(triple(T[i], T[4 + i], T[8 + i]))


@inlined
def blocks_before(state: State, level: int) -> int:
    """How many blocks belong to earlier levels."""
    count = 0
    while count < state.header[0].blocks and state.terms[count].level < level:
        count += 1
    return count


@inlined
def target_of(state: State, term: int) -> Pointer:
    return view(state.targets, int(state.tasks[int(state.terms[term].task)].target), NUMBER)
