"""The working memory of the tasks' kernels. Each SIMD lane holds its own joint configuration."""

import math
from typing import NamedTuple

from ik_node.model.algebra import dot, product
from ik_node.model.poses import Array
from ik_node.simd.compiled import inlined, kernel
from ik_node.simd.lanes import LANES, MATRICES, VECTORS, Vector, bits, lanes, triple
from ik_node.simd.memory import NUMBER, Pointer, view
from ik_node.solver.checks import MAX_POSITION, MAX_SEED, POSE_ROUNDING
from ik_node.solver.problem import VARIABLE
from ik_node.solver.state import is_pose
from ik_node.tasks.problem import CENTER_OF_MASS, LOOK_AT, POSE, POSTURE
from ik_node.tasks.table import FRAME, HEADER, POINT, TASK, TERM


class TreeState(NamedTuple):
    """Pointers into the problem's table, the targets, and stack memory. See table.py."""

    n: int
    header: Pointer
    variables: Pointer
    frames: Pointer
    tasks: Pointer
    terms: Pointer
    points: Pointer
    speeds: Pointer  # for each variable, its velocity limit
    weights: Pointer  # for each variable, the cost of moving it
    slides: Pointer  # for each variable, 1 if it is prismatic
    uses: Pointer  # for each task and each variable, 1 if the task depends on it
    targets: Pointer
    # The fields from `q` to `A` describe one configuration, and lie end to end in memory.
    q: Pointer
    cost: Pointer  # for each term, the square of what exceeds its band
    miss: Pointer  # the same, in units of the term's precision
    distance: Pointer  # for each task, its whole error in metres
    angle: Pointer  # and in radians
    r: Pointer  # for each block, the values of its three rows
    A: Pointer  # for each block, its n columns of ∂r/∂q; a spare block follows
    R: Pointer  # for each frame, its pose in the base
    p: Pointer
    R_goal: Pointer  # for each task, its target in the frame that carries it
    p_goal: Pointer
    seed: Pointer
    centre: Pointer
    lower: Pointer  # the box in which q must stay
    upper: Pointer


@inlined
def configuration_size(header: Pointer) -> int:
    """How many `Lanes` the fields from `q` to `A` take."""
    h = header[0]
    return int(h.variables + 2 * (h.terms + h.tasks) + 3 * h.blocks * (1 + h.variables))


@inlined
def memory_size(table: Array) -> int:
    """How many `Lanes` of memory `prepare` needs."""
    header = view(table, 0, HEADER)
    h = header[0]
    return configuration_size(header) + int(7 * h.variables + 12 * (h.frames + h.tasks))


@inlined
def prepare(table: Array, targets: Array, memory: Pointer) -> TreeState:
    """Lay the state out over the table, the targets and uninitialised memory."""
    header = view(table, 0, HEADER)
    n = int(header[0].variables)
    frame_count = int(header[0].frames)
    task_count = int(header[0].tasks)
    term_count = int(header[0].terms)
    block_count = int(header[0].blocks)

    variables = view(header, 1, VARIABLE)
    frames = view(variables, n, FRAME)
    tasks = view(frames, frame_count, TASK)
    terms = view(tasks, task_count, TERM)
    points = view(terms, term_count, POINT)
    speeds = view(points, int(header[0].points), NUMBER)

    distance = view(memory, n + 2 * term_count, LANES)
    r = view(distance, 2 * task_count, VECTORS)
    R = view(r, block_count * (1 + n) + n, MATRICES)
    p = view(R, frame_count, VECTORS)
    R_goal = view(p, frame_count, MATRICES)
    p_goal = view(R_goal, task_count, VECTORS)
    seed = view(p_goal, task_count, LANES)
    return TreeState(
        n=n,
        header=header,
        variables=variables,
        frames=frames,
        tasks=tasks,
        terms=terms,
        points=points,
        speeds=speeds,
        weights=view(speeds, n, NUMBER),
        slides=view(speeds, 2 * n, NUMBER),
        uses=view(speeds, 3 * n, NUMBER),
        targets=view(targets, 0, NUMBER),
        q=memory,
        cost=view(memory, n, LANES),
        miss=view(memory, n + term_count, LANES),
        distance=distance,
        angle=view(distance, task_count, LANES),
        r=r,
        A=view(r, block_count, VECTORS),
        R=R,
        p=p,
        R_goal=R_goal,
        p_goal=p_goal,
        seed=seed,
        centre=view(seed, n, LANES),
        lower=view(seed, 2 * n, LANES),
        upper=view(seed, 3 * n, LANES),
    )


@kernel
def set_targets(state: TreeState, count: int, q: Array) -> bool:
    """Read the targets, which are `count` numbers.

    Returns False if they or q may be invalid. Python then checks them.
    """
    h = state.header[0]
    if count != h.target_size or len(q) != state.n:
        return False
    valid = True
    for j in range(state.n):
        valid &= abs(q[j]) <= MAX_SEED
    for t in range(int(h.tasks)):
        task = state.tasks[t]
        x = view(state.targets, int(task.target), NUMBER)
        R = lanes(task.R_frame_origin)
        p = lanes(triple(0.0, 0.0, 0.0))
        if task.kind == POSE:
            R_target = triple(_column(x, 0), _column(x, 1), _column(x, 2))
            p = _column(x, 3)
            valid &= abs(x[12]) + abs(x[13]) + abs(x[14]) + abs(x[15] - 1.0) < POSE_ROUNDING
            valid &= bool(bits(is_pose(R_target, p * 0.0)))
            state.R_goal[t] = product(R, R_target)
        elif task.kind in (LOOK_AT, CENTER_OF_MASS):
            p = lanes(triple(x[0], x[1], x[2]))
        elif task.kind == POSTURE:
            for j in range(state.n):
                valid &= math.isnan(x[j]) or abs(x[j]) <= MAX_SEED
        in_range = abs(p) <= MAX_POSITION
        valid &= bool(bits(in_range.x & in_range.y & in_range.z))
        state.p_goal[t] = dot(R, p * h.per_metre) + task.p_frame_origin
    return valid


@inlined
def _column(T: Pointer, i: int) -> Vector:
    """The top three entries of column i of a 4×4 matrix that is stored row by row."""
    return lanes(triple(T[i], T[4 + i], T[8 + i]))


@inlined
def blocks_before(state: TreeState, level: int) -> int:
    """How many blocks belong to the levels before this one."""
    count = 0
    while count < state.header[0].blocks and state.terms[count].level < level:
        count += 1
    return count


@inlined
def target_of(state: TreeState, term: int) -> Pointer:
    """The target of this term's task."""
    return view(state.targets, int(state.tasks[int(state.terms[term].task)].target), NUMBER)
