"""The kernels' errors against Pinocchio, and their Jacobians against central differences."""

import numpy as np
import pytest

from ik_node import LookAtTask
from support.generated import random_tree
from support.robots import random_q
from support.tasks import KINDS, near, random_task, rows_and_jacobian
from support.two_hands import TaskRig


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(6))
def test_rows_and_their_jacobian(kind, seed):
    """The trees have prismatic, endless and mimic joints, and one that is locked."""
    rng = np.random.default_rng(seed)
    link, other = [("tip0", "tip1"), ("tip0", "limb0_1"), ("torso_0", "tip1")][seed % 3]
    if kind != "relative":
        link = "tip0"
    task = random_task(rng, kind, link, other)
    urdf = random_tree(rng, 2, [6, 5], mimic=seed > 2)
    rig = TaskRig(urdf, [task], locked={"torso_0": 0.05})
    q = random_q(rig, rng)
    unit = rig.unit
    targets = rig.targets(near(rig, rng, q, 0.15 if kind in ("gaze", "band") else 0))
    if kind in ("pose", "position", "relative"):  # without slack, ω stands for the turn's rate
        targets[0][:3, 3] += 0.1

    def rows(q):
        return rows_and_jacobian(rig.solver, targets, q)[0]

    r, A = rows_and_jacobian(rig.solver, targets, q)
    (expected,) = rig.residuals(q, targets)
    if isinstance(task, LookAtTask):
        assert np.linalg.norm(r) == pytest.approx(expected[5]) and expected[5] > 0.01
    else:
        scaled = (expected / np.repeat([unit, 1], 3)).reshape(2, 3)
        free = np.isinf(rig.tolerance(task)).reshape(2, 3).all(axis=1)
        np.testing.assert_allclose(r, scaled[~free].ravel(), atol=1e-9)
    differences = [(rows(q + step) - rows(q - step)) / 2e-6 for step in 1e-6 * np.eye(len(q))]
    np.testing.assert_allclose(A, np.transpose(differences), atol=1e-6)
