"""Generated problems for `TaskSolver`, and a look at the inside of its kernels."""

import numpy as np
from scipy.spatial.transform import Rotation

from ik_node import LookAtTask, PoseTask
from ik_node.simd.compiled import entry, packed, reads
from ik_node.simd.lanes import LANES, VECTORS, WIDTH, lane, lanes
from ik_node.simd.memory import NUMBER, stack, view
from ik_node.tasks import qp as quadratic
from ik_node.tasks import state as states
from ik_node.tasks.errors import WITH_JACOBIAN, complete_jacobian, evaluate
from ik_node.tasks.problem import MAX_ROWS
from support.robots import random_q

KINDS = ("pose", "position", "relative", "gaze", "band")


def random_task(rng, kind, link, other, **rank):
    """A task of one of `KINDS` on the link. `other` may be its frame."""
    if kind == "gaze":
        return LookAtTask(link, axis=rng.normal(size=3), frame=rng.choice([None, other]), **rank)
    settings = {
        "pose": {"tool": random_pose(rng, 0.1)},
        "position": {"position_only": True},
        "relative": {"frame": other},
        "band": {"tolerance": rng.choice([0, 0.003, np.inf], 6)},
    }
    return PoseTask(link, **settings[kind], **rank)


def random_pose(rng, size):
    T = np.eye(4)
    T[:3, :3] = Rotation.random(None, rng).as_matrix()
    T[:3, 3] = rng.uniform(-size, size, 3)
    return T


def near(rig, rng, q, distance):
    return np.clip(q + rng.uniform(-distance, distance, len(q)), rig.lower, rig.upper)


def conflicting(rig, rng, q=None, distance=0.0):
    """Targets that can each be met, near q or anywhere, but seldom together."""
    postures = [random_q(rig, rng) if q is None else near(rig, rng, q, distance) for _ in rig.tasks]
    return [rig.targets(posture)[t] for t, posture in enumerate(postures)]


def rows_and_jacobian(solver, targets, q):
    """The kernels' r and A."""
    kernels = solver._kernels
    out = np.full((MAX_ROWS, 1 + len(q)), np.nan)
    count = load_rows()(kernels.table, solver._checked(targets), q, out)
    return out[:count, 0], out[:count, 1:]


@entry(packed(1), packed(1), reads(1), packed(2))
def load_rows(table, targets, q, out):
    state = states.prepare(table, targets, stack(states.memory_size(table), LANES))
    states.set_targets(state, len(targets), q)
    for j in range(state.n):
        state.q[j] = lanes(q[j])
    evaluate(state, WITH_JACOBIAN)
    complete_jacobian(state, int(state.header[0].blocks))
    for b in range(int(state.header[0].blocks)):
        for j in range(state.n + 1):
            v = state.A[b * state.n + j - 1] if j else state.r[b]
            out[3 * b, j] = lane(v.x, 0)
            out[3 * b + 1, j] = lane(v.y, 0)
            out[3 * b + 2, j] = lane(v.z, 0)
    return 3 * int(state.header[0].blocks)


def solve_programs(A, rest, kappa, low, high, mu):
    """x for programs of one size, a lane each, as ik_node/tasks/qp.py states them. The first
    axis of each argument is the program's. Bounds and κ go on to the slacks; a block has one μ."""
    count, rows, n = A.shape
    blocks = A.reshape(count, rows // 3, 3, n).transpose(0, 1, 3, 2).reshape(count, -1)
    numbers = np.hstack([blocks, rest, kappa, low, high, mu])[np.arange(WIDTH) % count]
    out = np.empty((n, WIDTH))
    load_program()(numbers.T.copy(), out)
    return out.T[:count]


@entry(packed(2), packed(2))
def load_program(numbers, out):
    n = len(out)
    blocks = (len(numbers) - 4 * n) // (3 * n + 10)
    given = stack(len(numbers), LANES)
    for k in range(len(numbers)):
        for i in range(WIDTH):
            view(given, k, NUMBER)[i] = numbers[k, i]
    size = n + 3 * blocks
    rest = view(given, 3 * blocks * n, LANES)
    kappa = view(rest, n, LANES)
    low = view(rest, n + size, LANES)
    high = view(rest, n + 2 * size, LANES)
    memory = stack(quadratic.memory_size(n, blocks), LANES)
    qp = quadratic.prepare(n, blocks, view(given, 0, VECTORS), memory)
    for j in range(n):
        qp.z[j] = rest[j]
        qp.kappa[j] = kappa[j]
        qp.low[j] = low[j]
        qp.high[j] = high[j]
    for b in range(blocks):
        bounds = view(low, n, VECTORS)[b], view(high, n, VECTORS)[b]
        quadratic.set_block(qp, b, bounds[0], bounds[1], high[size + b], kappa[n + 3 * b])
    quadratic.solve(qp, blocks)
    for j in range(n):
        for i in range(WIDTH):
            out[j, i] = lane(quadratic.answer(qp, j), i)
