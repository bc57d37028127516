"""A mimic joint's limits narrow its leader, unless they contradict it."""

import math

import pytest

from ik_node import Robot, Solver, Waypoint, plan_path, time_path
from ik_node.model.chain import joints_of

LIFT = """<robot name="lift">
  <link name="foot"/><link name="middle"/><link name="top"/>
  <joint name="first" type="{kind}"><parent link="foot"/><child link="middle"/><axis xyz="0 0 1"/>
    <limit lower="0" upper="0.4" velocity="0.2"/></joint>
  <joint name="second" type="prismatic"><parent link="middle"/><child link="top"/>
    <axis xyz="0 0 1"/><limit {bounds} velocity="0.1"/><mimic joint="first" {mimic}/>{more}</joint>
</robot>"""
SHORT = 'lower="0" upper="0.25"'


def lift(bounds=SHORT, mimic="", more="", kind="prismatic"):
    return LIFT.format(bounds=bounds, mimic=mimic, more=more, kind=kind)


def leader(urdf, **options):
    (joint,) = joints_of(Robot.from_urdf(urdf, **options).chain())
    return joint


@pytest.mark.parametrize(
    ("urdf", "lower", "upper"),
    [
        (lift(), 0, 0.25),
        (lift(mimic='multiplier="-2" offset="0.5"'), 0.125, 0.25),
        (lift(mimic='multiplier="1000"'), 0, 0.00025),
        (lift(mimic='multiplier="0"'), 0, 0.4),
        (lift(bounds=""), 0, 0.4),
        (lift(kind="continuous"), 0, 0.25),
        (lift(bounds="", kind="continuous"), -math.inf, math.inf),
        (lift(more='<safety_controller soft_lower_limit="0.1"/>'), 0.1, 0.25),
        (lift(bounds="", more='<safety_controller soft_upper_limit="0.1"/>'), 0, 0.1),
    ],
    ids=range(9),
)
def test_a_mimic_joint_narrows_its_leader(urdf, lower, upper):
    joint = leader(urdf)
    assert [joint.lower, joint.upper] == pytest.approx([lower, upper])
    assert joint.ignored == ()


@pytest.mark.parametrize(
    ("urdf", "upper"),
    [
        (lift(mimic='multiplier="-1"'), 0.4),
        (lift(mimic='multiplier="-1" offset="0.0001"'), 0.4),
        (lift(bounds='lower="1" upper="2"'), 0.4),
        (lift(bounds='lower="0.2" upper="0.2"'), 0.4),
        (lift(more='<safety_controller soft_lower_limit="0.3"/>'), 0.25),
        (lift(more='<safety_controller soft_lower_limit="0,1"/>'), 0.25),
    ],
    ids=["a point", "a sliver", "nothing", "locked", "soft", "unreadable"],
)
def test_a_contradiction_is_ignored_with_a_warning(urdf, upper):
    joint = leader(urdf)
    assert (joint.lower, joint.upper) == (0, upper)
    (warning,) = joint.ignored
    assert "mimic joint 'second'" in warning and "ignored" in warning


def test_its_soft_limits_can_be_turned_off():
    urdf = lift(more='<safety_controller soft_upper_limit="0.1"/>')
    assert leader(urdf, soft_limits=False).upper == 0.25


def test_the_library_keeps_a_mimic_joint_within_its_range_and_its_speed():
    chain = Robot.from_urdf(lift()).chain()
    assert not Solver(chain).solve(chain.fk([0.35])).success
    path = plan_path(chain, [0.0], [Waypoint([0.2], kind="joint")])
    assert 0.09 < time_path(path, velocity_scale=1.0).velocities.max() <= 0.1


def test_ik_check_names_the_mimic_joint(ik, tmp_path):
    path = tmp_path / "lift.urdf"
    path.write_text(lift(more='<safety_controller soft_lower_limit="0.3"/>'))
    output = ik("check", path).out
    assert "0.25 (URDF, mimic joint second)" in output
    assert "0.1 (URDF, mimic joint second) × 0.3" in output
    assert "warning: joint 'first': the range 0.3 to inf (soft limit) of its mimic" in output
