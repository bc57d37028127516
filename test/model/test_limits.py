"""A URDF's <safety_controller>, and the limits of version 1.2."""

import math

import pytest

from ik_node import DescriptionError, Robot
from ik_node.collision import Scene
from ik_node.model.robot import description_of
from support.cases import CASES
from support.shaped import BALL, joint, link, robot_of

SOFT = (CASES / "soft_limits.urdf").read_text()
BOUNDS = 'soft_lower_limit="-1.4" soft_upper_limit="1.4"'
LATER = (CASES / "version_1_2.urdf").read_text()


def ranges(text, **options):
    chain = Robot.from_urdf(text, **options).chain()
    return list(zip(chain.lower, chain.upper, strict=True))


@pytest.mark.parametrize(
    ("bounds", "expected"),
    [
        (BOUNDS, (-1.4, 1.4)),
        ('soft_upper_limit="0"', (-2, 0)),
        ('soft_lower_limit="-3" soft_upper_limit="1"', (-2, 1)),
        ('soft_lower_limit="0" soft_upper_limit="0.0"', (-2, 2)),
    ],
)
def test_soft_limits_only_narrow_and_can_be_turned_off(bounds, expected):
    text = SOFT.replace(BOUNDS, bounds)
    assert ranges(text) == [expected, (-2, 2)]
    assert ranges(text, soft_limits=False) == [(-2, 2), (-2, 2)]


def test_a_continuous_joint_has_no_soft_limits():
    text = SOFT.replace("revolute", "continuous", 1)
    assert ranges(text)[0] == (-math.inf, math.inf)


@pytest.mark.parametrize(
    ("bounds", "cause"),
    [('soft_lower_limit="3"', "leave nothing"), ('soft_lower_limit="-1,4"', '"-1,4"> needs')],
)
def test_bad_soft_limits_are_a_fault_only_where_they_hold_and_on_the_chain(bounds, cause):
    text = SOFT.replace(BOUNDS, bounds)
    assert ranges(text, soft_limits=False)[0] == (-2, 2)
    robot = Robot.from_urdf(text)
    assert robot.chain("upper", "tip").joint_names == ("elbow",)
    with pytest.raises(DescriptionError, match=f"'shoulder' has .*{cause}.* `soft_limits: false`"):
        robot.chain()


def test_a_joint_with_bad_soft_limits_still_moves_in_collision_checks():
    bad = '<safety_controller soft_lower_limit="300"/>'
    robot = robot_of(
        link("base"),
        link("slider", BALL),
        link("arm", BALL),
        joint("base", "slider", "prismatic", "1 0 0", more=bad),
        joint("base", "arm", "prismatic", "0 1 0", xyz="1 0 0"),
    )
    scene = Scene(robot)
    chain = robot.chain("base", "arm")
    assert scene.contact(chain, [0.0]) is None
    scene.set_joint_positions({"slider": 1.0})
    assert set(scene.contact(chain, [0.0])) == {"slider", "arm"}


@pytest.mark.parametrize(
    ("old", "new", "limits", "warning"),
    [
        ("", "", (0.8, 0.6, 5), None),
        ('"0.6"', '"-0.6"', (0.8, 0.6, 5), None),
        ('"5"', '"0"', (0.8, 0.6, math.inf), None),
        ('"0.8"', '"0,8"', (math.inf, 0.6, 5), '"0,8"> is ignored'),
        ("jerk", "jerck", (0.8, 0.6, math.inf), "did you mean 'jerk'"),
        (' version="1.2"', "", (0.8, 0.6, 5), None),
    ],
)
def test_a_limit_of_version_1_2_is_read_or_warned_of(old, new, limits, warning):
    joint = description_of(Robot.from_urdf(LATER.replace(old, new))).tree.joints["elbow"]
    assert (joint.max_acceleration, joint.max_deceleration, joint.max_jerk) == limits
    assert warning in joint.ignored[0] if warning else not joint.ignored
