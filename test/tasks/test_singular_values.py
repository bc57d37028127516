"""The compiled comparison of Jacobians, against LAPACK."""

import numpy as np
import pytest

from ik_node.tasks.singular_values import load_compare


@pytest.mark.parametrize(("joints", "rank"), [(1, 1), (3, 3), (5, 5), (6, 6), (7, 6), (7, 4)])
def test_it_agrees_with_lapack(joints, rank):
    rng = np.random.default_rng(joints)
    count = 400
    weights = np.outer(rng.uniform(0.3, 2, 6), np.ones(joints))
    J_a = rng.normal(size=(count, 6, rank)) @ rng.normal(size=(count, rank, joints))
    J_b = J_a + 10 ** rng.uniform(-3, 1, (count, 1, 1)) * rng.normal(size=J_a.shape)
    out = np.empty((count, 3))
    load_compare()(J_a, J_b, weights, rank, out)

    U, S, Vt = np.linalg.svd(weights * J_a, full_matrices=False)
    relative = U.swapaxes(1, 2) @ (weights * J_b) @ Vt.swapaxes(1, 2)
    least = np.linalg.eigvals(relative[:, :rank, :rank] / S[:, :rank, None]).real.min(axis=1)
    np.testing.assert_allclose(out[:, 0], S[:, rank - 1], atol=1e-10)
    np.testing.assert_allclose(out[:, 1], np.linalg.svd(weights * J_b)[1][:, rank - 1], atol=1e-10)
    assert np.abs(least).min() > 1e-6 and 10 < (least < 0).sum() < count - 10
    assert (out[:, 2] == (least > 0)).all()
