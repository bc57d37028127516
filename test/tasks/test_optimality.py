"""daqp judges the quadratic program, and the step that is built on it."""

from ctypes import c_int

import daqp
import numpy as np
import pytest

from ik_node import LookAtTask, PoseTask, PostureTask
from support.generated import random_tree
from support.robots import random_q
from support.tasks import conflicting, near, solve_programs
from support.two_hands import TaskRig

# Earlier priorities are kept to 1e-4 of this. With much less, rounding would drop some steps.
PRECISION = 4e-7
FAR = 1e30  # daqp's infinity


def least(H, f, A, low, high):
    """The x of least ½xᵀHx + fᵀx. The bounds are first on x, and then on Ax."""
    low, high, sense = np.maximum(low, -FAR), np.minimum(high, FAR), np.zeros(len(low), c_int)
    x, _, flag, _ = daqp.solve(H, f, A, high, low, sense, primal_tol=1e-8, iter_limit=5000)
    assert flag == 1
    return x


def random_program(rng, n, blocks):
    rows = 3 * blocks
    A = rng.normal(size=(rows, n)) * (rng.random((rows, n)) < 0.7)
    if blocks > 1 and rng.random() < 0.3:  # rows that contradict each other
        A[3:6] = A[:3]
    reach = rng.choice([0, 0.1, 1, np.inf], (2, n), p=[0.15, 0.4, 0.35, 0.1])
    band = rng.choice([0, 0.5, np.inf], (2, rows), p=[0.7, 0.15, 0.15])
    centre = rng.normal(size=rows) * rng.choice([0.1, 1])
    low = np.append(-reach[0], centre - band[0])
    high = np.append(reach[1], centre + band[1])
    kappa = np.append(10 ** rng.uniform(-1, 1, n), np.full(rows, 1e3))
    rest = rng.normal(size=n) * rng.choice([0, 1])
    return A, rest, kappa, low, high, 10 ** rng.uniform(-5, 0, blocks)


@pytest.mark.parametrize("n", [1, 3, 7, 16, 40])
@pytest.mark.parametrize("blocks", [1, 2, 5])
def test_the_program(n, blocks):
    rng = np.random.default_rng([n, blocks])
    for _ in range(8):
        programs = [random_program(rng, n, blocks) for _ in range(4)]
        answers = solve_programs(*map(np.array, zip(*programs, strict=True)))
        for x, (A, rest, kappa, low, high, mu) in zip(answers, programs, strict=True):
            B = np.hstack([A, -np.eye(len(A))])
            H = np.diag(1 / kappa) + B.T @ (B / np.repeat(mu, 3)[:, None])
            f = np.append(-rest / kappa[:n], np.zeros(len(A)))
            expected = least(H, f, np.zeros((0, len(f))), low, high)
            np.testing.assert_allclose(x, expected[:n], atol=1e-5)


def linearised(rig, q, targets):
    """For each task its r, A and band by Pinocchio, weighted, in the solver's unit of length."""
    scale = np.repeat([1 / rig.unit, 1], 3)

    def rows(q):
        residuals = rig.residuals(q, targets)
        for t, (task, T) in enumerate(zip(rig.tasks, rig.poses(q), strict=True)):
            if isinstance(task, LookAtTask):  # near the axis, the sine stands for the angle
                sight = T[:3, :3].T @ (targets[t] - T[:3, 3])
                residuals[t][3:] = np.cross(task.axis, sight) / np.linalg.norm(sight)
        return residuals

    steps = [(rows(q + step), rows(q - step)) for step in 1e-6 * np.eye(len(q))]
    for t, (task, r) in enumerate(zip(rig.tasks, rows(q), strict=True)):
        A = np.transpose([(ahead[t] - behind[t]) / 2e-6 for ahead, behind in steps])
        if isinstance(task, PostureTask):
            w = np.full(len(r), np.sqrt(task.weight))
            band = np.zeros(len(r))
        else:
            w = np.sqrt(task.weight) * scale
            band = np.maximum(rig.tolerance(task) - PRECISION, 0)
        yield task.priority, w * r, w[:, None] * A, w * band


@pytest.mark.parametrize("seed", range(40))
def test_a_small_step_is_the_best_for_each_priority_in_turn(seed):
    """So small a step is linear. Each priority's miss must be the least that daqp finds within
    the box and the barriers, with the earlier ones no worse than the step left them."""
    rng = np.random.default_rng(seed)
    size = 1e-4
    ranks = [{"priority": p, "weight": 10 ** rng.uniform(-1, 1)} for p in rng.integers(1, 4, 3)]
    tasks = [
        PoseTask("tip0", tolerance=rng.choice([0, 0.2 * size, np.inf], 6), **ranks[0]),
        PoseTask("tip1", frame=rng.choice([None, "tip0"]), position_only=seed % 2, **ranks[1]),
        LookAtTask("tip2", **ranks[2]),
        PostureTask(priority=4),
    ]
    precise = {"position_tolerance": PRECISION, "orientation_tolerance": PRECISION}
    rig = TaskRig(random_tree(rng, 2, [rng.integers(3, 8), 5, 2]), tasks, **precise)
    n = len(rig.names)
    q = near(rig, rng, random_q(rig, rng), 1.0)  # some are at a limit
    targets = conflicting(rig, rng, q, size)
    reach = size * rng.choice([0.3, 1, 3])
    normals = rng.normal(size=(rng.integers(5), n))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    barriers = np.column_stack([normals, -size * rng.uniform(0, 0.5, len(normals))])

    numbers = np.concatenate(targets, axis=None)
    x = (rig.solver._kernels.step(numbers, q, reach, barriers=barriers).q - q) / size

    box = np.clip([rig.lower - q, rig.upper - q], -reach, reach) / size
    assert np.all((box[0] - 1e-9 <= x) & (x <= box[1] + 1e-9))
    G = normals
    low = barriers[:, -1] / size
    high = np.full(len(normals), np.inf)
    assert np.all(G @ x >= low - 0.01)  # a barrier's precision is 1e-6
    low = np.minimum(low, G @ x)
    terms = list(linearised(rig, q, targets))
    for priority in sorted({task.priority for task in tasks}):
        r, A, band = map(
            np.concatenate, zip(*(t[1:] for t in terms if t[0] == priority), strict=True)
        )
        r = r / size
        band = band / size
        B = np.hstack([A, -np.eye(len(r))])  # for x, and the nearest point of the band
        H = B.T @ B + 1e-5 * np.eye(n + len(r))
        constraints = np.pad(G, [(0, 0), (0, len(r))])
        margin = 1e-6  # the earlier priorities may leave a single point, which daqp can miss
        bounds = (
            np.r_[box[0] - margin, -band, low - margin],
            np.r_[box[1] + margin, band, high + margin],
        )
        best = least(H, B.T @ r, constraints, *bounds)
        ours = r + A @ x
        miss = np.linalg.norm(ours - np.clip(ours, -band, band))
        assert miss <= 1.01 * np.linalg.norm(r + B @ best) + 0.005
        kept = np.where(band > 0, [np.minimum(ours, -band), np.maximum(ours, band)], ours) - r
        G = np.vstack([G, A])
        low = np.append(low, kept[0])
        high = np.append(high, kept[1])
