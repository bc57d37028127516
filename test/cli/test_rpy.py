"""Roll, pitch and yaw at and near a pitch of ±90°. SciPy turns them back into a rotation."""

import json
import math

import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation

from ik_node.model.rpy import rounded_degrees_of, rpy_of
from support.judge import Judge
from support.robots import DEMO


def angle_between(rpy, R, degrees=False):
    return (Rotation.from_euler("xyz", rpy, degrees).inv() * Rotation.from_matrix(R)).magnitude()


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("short_by", [0, 1e-15, 1e-12, 1e-9, 1e-6, 8e-4, 1e-3, 1])
def test_the_angles_give_the_rotation_back(sign, short_by):
    rng = np.random.default_rng(0)
    for roll, yaw in rng.uniform(-math.pi, math.pi, (20, 2)):
        R = Rotation.from_euler("xyz", [roll, sign * (math.pi / 2 - short_by), yaw]).as_matrix()
        R += rng.normal(0, 1e-15, (3, 3))  # as a product of several rotations has
        assert angle_between(rpy_of(R), R) < 1e-11
        assert angle_between(rounded_degrees_of(R), R, degrees=True) < math.radians(0.15)


def test_at_a_pitch_of_90_degrees_yaw_is_zero():
    R = Rotation.from_euler("xyz", [50, 89.99, 20], degrees=True).as_matrix()
    assert rounded_degrees_of(R) == [30, 90, 0]


def test_fk_prints_the_orientation_of_a_tool_whose_x_is_vertical(ik):
    rng = np.random.default_rng(0)
    for base, shoulder, elbow in rng.uniform(-0.5, 0.5, (20, 3)):
        q = [base, shoulder, elbow, 0, math.pi / 2 - shoulder - elbow, 0]
        R = Judge.of(DEMO).fk(q)[:3, :3]
        assert abs(R[2, 0]) == pytest.approx(1)
        answer = json.loads(ik("fk", DEMO.path, "--json --joints", *q).out)
        assert angle_between(answer["rpy"], R) < 1e-9


def test_check_prints_the_tool_offset_that_it_was_given(ik, tmp_path):
    turn = Rotation.from_euler("xyz", [0.7, math.pi / 2 - 2e-15, -0.4])
    given = {"tool_offset": [0.0, 0.0, 0.1, *turn.as_quat().tolist()]}
    (tmp_path / "p.yaml").write_text(yaml.safe_dump({"/**": {"ros__parameters": given}}))
    out = ik("check", DEMO.path, "--params-file", tmp_path / "p.yaml").out
    printed = yaml.safe_load(out[out.index("/**:") :])["/**"]["ros__parameters"]
    assert angle_between(printed["tool_offset"][3:], turn.as_matrix()) < 1e-8
