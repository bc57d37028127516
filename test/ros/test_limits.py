"""Limits and xacro's arguments, as the running node applies and reports them."""

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus

from ik_node.msg import Status
from support.cases import CASES
from support.judge import Judge
from support.robots import DEMO, Arm
from support.ros import NODE, SIM, Cell, Client

SOFT = Arm("soft", CASES / "soft_limits.urdf", "base", "tip")
SCALED = {"joint_limits_file": str(CASES / "limits_scaled.yaml")}
PAST_THE_SOFT_LIMIT = Judge.of(SOFT).fk(np.array([1.5, 0]))


def peaks(cell):
    """The highest velocity and acceleration of a move to a posture half a radian away."""
    answer = cell.solve(cell.chain.fk(cell.q + 0.5), execute=True)
    points = [(p.velocities, p.accelerations) for p in answer.trajectory.points]
    return np.abs(points).max(axis=(0, 2))


def test_soft_limits_can_be_turned_off():
    with Cell(SOFT, {"soft_limits": False}) as cell:
        assert cell.solve(PAST_THE_SOFT_LIMIT).success


def test_soft_limits_and_scaling_factors_hold_with_nothing_set():
    with Cell(SOFT, SCALED) as cell:
        assert cell.solve(PAST_THE_SOFT_LIMIT, timeout=1.0).status == Status.JOINT_LIMITS
        assert peaks(cell) == pytest.approx([0.98 * 0.14, 0.9 * 0.8])
        assert cell.wait(lambda: cell.diagnostic("configuration")).level == DiagnosticStatus.OK


def test_a_velocity_scale_that_is_set_wins_even_at_its_default():
    with Cell(SOFT, SCALED | {"velocity_scale": 0.3}) as cell:
        assert peaks(cell) == pytest.approx([0.98 * 0.3 * 1.4, 0.9 * 0.8])


def test_the_arguments_serve_the_urdf_the_srdf_and_the_simulated_arm(tmp_path):
    urdf = tmp_path / "arm.xacro"
    srdf = tmp_path / "arm.srdf.xacro"
    urdf.write_text(DEMO.path.read_text().replace('"tool0"', '"$(arg tool)"'))
    srdf.write_text('<robot><disable_collisions link1="$(arg a)" link2="turret"/></robot>')
    given = {"urdf_file": str(urdf), "xacro_arguments": ["tool:=007", "a:=base_link"]}
    with Client() as client:
        node = client.start(NODE, given | {"avoid_collisions": True, "srdf_file": str(srdf)})
        arm = client.start(SIM, given)
        client.wait(lambda: "to '007'" in node.log and "ready: 6 joints" in arm.log)
        assert "xacro argument" not in node.log
