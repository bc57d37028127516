"""The commands on a MuJoCo model, and on an arm with a mobile base."""

import json

import numpy as np
import pytest

from support.menagerie import MujocoJudge
from support.mobile import mobile_urdf, virtual_joint
from support.robots import DEMO, PROJECT

MJCF = PROJECT / "test/cases/arm.mjcf.xml"
BASE = ["base/x", "base/y", "base/theta"]


def test_fk_and_solve_agree_with_mujoco(ik):
    judge = MujocoJudge(MJCF)
    joints = json.loads(ik("solve", MJCF, "--tip tool --xyz 0.4 0.1 0.5 --json").out)["joints"]
    judge.set(joints)
    np.testing.assert_allclose(judge.pose("tool")[:3, 3], (0.4, 0.1, 0.5), atol=1e-5)
    pose = json.loads(ik("fk", MJCF, "--tip tool --json --joints", *joints.values()).out)
    np.testing.assert_allclose(pose["xyz"], judge.pose("tool")[:3, 3], atol=1e-9)


@pytest.mark.parametrize("is_mobile", [False, True], ids=["mjcf", "mobile"])
def test_check_reach_and_path_take_it(ik, tmp_path, monkeypatch, is_mobile):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mobile.urdf").write_text(mobile_urdf("planar"))
    (tmp_path / "poses.csv").write_text("x,y,z\n0.4,0.1,0.5\n0.4,-0.1,0.5\n")
    arm = ("mobile.urdf",) if is_mobile else (MJCF, "--tip tool")
    check = ik("check", *arm)
    assert check.code == 0 and "Collision shapes: " in check.out
    assert ("base_link → tool0" if is_mobile else "world → tool") in check.out
    assert ("does not drive" in check.out) == is_mobile
    assert ik("reach", *arm, "--box 0.4 0 0.5 0.5 0.1 0.5 --step 10cm").code == 0
    assert ik("path", *arm, "--csv poses.csv").code == 0


@pytest.mark.parametrize("source", ["urdf", "srdf"])
def test_solve_moves_a_base_only_when_it_must(ik, tmp_path, source):
    if source == "urdf":
        (tmp_path / "mobile.urdf").write_text(mobile_urdf("planar"))
        arm = (tmp_path / "mobile.urdf",)
    else:
        (tmp_path / "a.srdf").write_text(virtual_joint("planar"))
        parameters = f"/**:\n  ros__parameters:\n    srdf_file: {tmp_path / 'a.srdf'}\n"
        (tmp_path / "p.yaml").write_text(parameters)
        arm = (DEMO.path, "--no-collisions --params-file", tmp_path / "p.yaml")
        assert ik("solve", *arm, "--xyz 3 1 0.3").code == 1  # it needs the virtual joint's frame
        arm += ("--base odom",)

    def base_for(xyz):
        answer = json.loads(ik("solve", *arm, "--json --xyz", xyz).out)
        assert answer["success"]
        return [answer["joints"][name] for name in BASE]

    assert base_for("0.4 0.1 0.3") == [0, 0, 0]
    assert np.hypot(*np.subtract(base_for("3 1 0.3")[:2], (3, 1))) < 1


@pytest.mark.parametrize("length", [0.1, 2.0])
def test_a_sequence_moves_a_base_only_when_it_must(ik, tmp_path, length):
    (tmp_path / "mobile.urdf").write_text(mobile_urdf("planar"))
    rows = [f"{x},0.1,0.3" for x in np.linspace(0.4, 0.4 + length, 100)]
    (tmp_path / "a.csv").write_text("\n".join(["x,y,z", *rows]))
    outcome = ik("solve", tmp_path / "mobile.urdf", "--json --sequence --csv", tmp_path / "a.csv")
    base = np.array([[row["joints"][name] for name in BASE] for row in json.loads(outcome.out)])
    assert outcome.code == 0 and base.any() == (length > 1)
