import math

import pytest

from ik_node.model.robot import description_of
from ik_node.ros.scene.joint_history import JointHistory
from support.shaped import joint, link, robot_of


@pytest.fixture
def history():
    joints = joint("base", "slide", "prismatic"), joint("slide", "wheel", "continuous")
    robot = robot_of(*map(link, ("base", "slide", "wheel")), *joints)
    return JointHistory(description_of(robot).tree)


def test_positions_are_interpolated_and_never_extrapolated(history):
    history.record(100.0, {"slide": 0.0, "wheel": 3.0})
    history.record(101.0, {"slide": 4.0, "wheel": -3.0})
    assert history.position("slide", 100.25) == pytest.approx(1.0)
    assert history.position("wheel", 100.5) == pytest.approx(math.pi)
    assert history.position("slide", 100.0) == 0.0
    assert history.position("slide", 99.9) is None
    assert history.position("slide", 101.1) is None


def test_old_samples_and_those_before_a_clock_reset_are_forgotten(history):
    for second in range(100, 160):
        history.record(second, {"slide": second / 100})
        assert second < 110 or history.position("slide", second - 10) == (second - 10) / 100
    assert history.position("slide", 120) is None
    history.record(5.0, {"slide": 0.3})
    assert history.position("slide", 5.0) == 0.3
    assert history.position("slide", 155) is None
