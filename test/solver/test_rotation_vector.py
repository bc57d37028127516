import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ik_node import RequestError, rotation_vector

TINY = np.logspace(-15, -1, 29)
ANGLES = [0.0, *TINY, *np.linspace(0.1, 3.1, 61), *(math.pi - TINY[4:])]
AXES = [*np.eye(3), *-np.eye(3), (1, 1, 0), (0, -1, 1), (1, -1, 1)]
AXES += list(np.random.default_rng(0).normal(size=(30, 3)))
AXES = [np.divide(axis, np.linalg.norm(axis)) for axis in AXES]


def test_agrees_with_scipy_at_every_angle():
    rotations = Rotation.from_rotvec([angle * axis for angle in ANGLES for axis in AXES])
    ours = [rotation_vector(R) for R in rotations.as_matrix()]
    np.testing.assert_allclose(ours, rotations.as_rotvec(), rtol=0, atol=1e-12)


def test_an_exact_half_turn_keeps_its_axis():
    for axis in AXES:
        a = rotation_vector(2 * np.outer(axis, axis) - np.eye(3))
        assert abs(a @ axis) == pytest.approx(math.pi, abs=1e-12)
        assert np.linalg.norm(a) == pytest.approx(math.pi, abs=1e-12)


def test_a_diagonal_half_turn_is_positive():
    np.testing.assert_allclose(rotation_vector(np.diag([-1, 1, -1])), [0, math.pi, 0])


@pytest.mark.parametrize("R", [np.eye(4), 2 * np.eye(3), -np.eye(3), np.full((3, 3), np.nan), "R"])
def test_refuses_what_is_no_rotation(R):
    with pytest.raises(RequestError, match="R "):
        rotation_vector(R)
