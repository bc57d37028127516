"""The closed forms, judged by SciPy."""

import numpy as np
from scipy.spatial.transform import Rotation

from ik_node.model.quaternions import rotation_rows, unit_quaternion

HALF_TURNS = [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [1, -1, 0, 0], [1, 1, 1, 1e-9]]
QUATERNIONS = np.array([*HALF_TURNS, [0, 0, 0, 1], *np.random.default_rng(0).normal(size=(200, 4))])
MATRICES = Rotation.from_quat(QUATERNIONS).as_matrix()


def test_a_quaternion_of_any_length_gives_its_rotation():
    assert np.allclose([rotation_rows(*q) for q in QUATERNIONS.tolist()], MATRICES, 0, 1e-12)


def test_a_rotation_gives_a_unit_quaternion():
    found = np.array([unit_quaternion(R) for R in MATRICES.tolist()])
    assert np.allclose(Rotation.from_quat(found).as_matrix(), MATRICES, 0, 1e-12)
    assert np.allclose(np.linalg.norm(found, axis=1), 1) and (found[:, 3] >= 0).all()
