"""Goals and streams that start at a singularity, or past a limit."""

from dataclasses import replace

import numpy as np
import pytest

from ik_node import Status
from support.following import shifted
from support.rig import UR, Rig
from support.robots import DEMO


def two_links(tmp_path):
    """Upright at (0, 0), where its tip is at z = 0.8."""
    joints = "".join(
        f'<link name="{child}"/><joint name="{name}" type="{kind}"><parent link="{parent}"/>'
        f'<child link="{child}"/><origin xyz="0 0 {z}"/><axis xyz="0 1 0"/>'
        '<limit lower="-2" upper="2" effort="1" velocity="1.4"/></joint>'
        for name, kind, parent, child, z in [
            ("shoulder", "revolute", "base", "upper", 0),
            ("elbow", "revolute", "upper", "fore", 0.4),
            ("end", "fixed", "fore", "tip", 0.4),
        ]
    )
    (tmp_path / "arm.urdf").write_text(f'<robot name="r"><link name="base"/>{joints}</robot>')
    return replace(DEMO, path=tmp_path / "arm.urdf", base="base", tip="tip")


@pytest.mark.parametrize("how", ["stream", "one pose", "approximate"])
def test_a_straight_arm_bends_to_get_shorter(tmp_path, how):
    rig = Rig(two_links(tmp_path), [0, 0])
    top = rig.pose
    target = shifted(top, z=-0.1)
    if how == "stream":
        rig.stream(lambda t: shifted(top, z=-0.1 * t), 1.02)
    elif how == "one pose":
        rig.follow(target)
    else:
        rig.go(rig.request(target, position_only=True), allow_approximate=True)
    rig.settle()
    assert rig.supervisor.report.status is Status.OK
    assert rig.violations == []
    assert abs(rig.q[1]) == pytest.approx(2 * np.arccos(0.7 / 0.8), abs=1e-3)


# From its home configuration, the whole path down lies in the singularities of shoulder and wrist.
@pytest.mark.parametrize(("wrist", "error"), [((0, 1, 0), 1e-4), ((-np.pi / 2, 0, 0), 5e-3)])
def test_an_upright_ur_bends_its_elbow_for_a_stream(wrist, error):
    rig = Rig(UR, [0, -np.pi / 2, 0, *wrist])
    top = rig.pose
    rig.stream(lambda t: shifted(top, z=-0.1 * t), 1.02)
    rig.settle()
    np.testing.assert_allclose(rig.pose, shifted(top, z=-0.1), atol=error)


def test_an_arm_just_past_a_limit_does_not_swing_to_another_branch(tmp_path):
    rig = Rig(two_links(tmp_path), [-2.05, 1.5])
    here = rig.request(rig.pose, position_only=True)
    status, message, *_ = rig.go(here).outcome
    assert status is Status.JOINT_LIMITS
    assert "'shoulder'" in message
    assert rig.sent == 0
    rig.go(here, allow_approximate=True)
    rig.settle()
    assert rig.q[0] == -2
    assert abs(rig.q[1] - 1.5) < 0.15
    assert rig.violations == []


def test_an_arm_past_a_limit_takes_a_pose_that_leads_back_inside(tmp_path):
    rig = Rig(two_links(tmp_path), [-2.05, 1.5])
    goal = rig.go(rig.request(rig.chain.fk([-1.5, 1.2]), position_only=True))
    rig.settle()
    assert goal.outcome.status is Status.OK
    np.testing.assert_allclose(rig.q, [-1.5, 1.2], atol=1e-3)
