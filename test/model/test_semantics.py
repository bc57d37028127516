"""Groups, end effectors and named states, as MoveIt reads them from an SRDF."""

import pytest

from ik_node import DescriptionError, RequestError
from ik_node.model.semantics import Semantics
from ik_node.model.srdf import VirtualJoint, parse_srdf
from support.robots import TWO_ARMS
from support.semantic import LEFT, RIGHT, SRDF, TORSO, TREE

TORSO_GROUP = '<group name="torso"><joint name="torso_yaw"/></group>'


def read(*elements):
    return Semantics(TREE, parse_srdf(f"<robot>{''.join(elements)}</robot>"))


def named_state(value, name="bow", joint="torso_yaw"):
    joint = f'<joint name="{joint}" value="{value}"/>'
    return f'<group_state name="{name}" group="torso">{joint}</group_state>'


@pytest.mark.parametrize(
    ("name", "joints", "tips"),
    [
        ("left_arm", LEFT, ["left_tool"]),  # not the end effector's parent, as in MoveIt
        ("torso", TORSO, ["chest"]),
        ("left_and_head", [*LEFT, "head_pan"], ["left_palm"]),
        ("left_and_yaw", [*LEFT, "torso_yaw"], ["left_tool"]),
    ],
)
def test_a_group_has_its_joints_and_its_tip(name, joints, tips):
    group = Semantics(TREE, parse_srdf(SRDF)).groups[name]
    assert (sorted(group.joint_names), list(group.tips)) == (sorted(joints), tips)


def test_a_file_and_a_text_give_the_same(tmp_path):
    (file := tmp_path / "robot.srdf").write_text(SRDF)
    for given in ({"file": str(file)}, {"text": SRDF}):
        semantics = Semantics.of(TWO_ARMS.robot(), **given)
        assert set(semantics.groups["upper_body"].joint_names) == {*LEFT, *RIGHT, *TORSO}
        assert semantics.virtual_joint == VirtualJoint("wheels", "odom", "planar")
        assert not semantics.warnings


def test_a_chain_may_run_from_hand_to_hand_and_groups_may_hold_each_other():
    groups = read(
        '<group name="a"><chain base_link="left_tool" tip_link="right_tool"/><group name="b"/>',
        '</group><group name="b"><group name="a"/></group>',
    ).groups
    assert set(groups["b"].joint_names) == {*LEFT, *RIGHT}
    assert set(groups["b"].tips) == {"left_tool", "right_tool"}


def test_names_that_the_robot_lacks_are_left_out_with_a_warning():
    hand = '<group name="hand"><link name="thumb"/><joint name="knuckle"/></group>'
    semantics = read(TORSO_GROUP, hand, named_state(1, joint="hip"))
    assert list(semantics.groups) == ["torso"] and not semantics.named_states
    assert all(name in semantics.warnings[0] for name in ("thumb", "knuckle", "hip"))


@pytest.mark.parametrize(
    ("elements", "cause"),
    [
        ('<group name="arm"><link name="panda_link8"/></group>', "another robot"),
        ('<group name="arm"><chain tip_link="chest"/></group>', "<chain> .* lacks its base_link"),
        ("<group/>", "lacks its name"),
        (TORSO_GROUP + named_state("0,5"), "'bow' .* 'torso_yaw' needs one number.* '0,5'"),
        (TORSO_GROUP + named_state("nan"), "needs one number"),
        ("".join(f'<group name="{i}"/>' for i in range(201)), "limit of 200 groups"),
        (f"<group name='a'>{'<link/>' * 10_001}</group>", "10,000 members"),
    ],
    ids=range(7),
)
def test_a_bad_srdf_is_refused_with_its_cause(elements, cause):
    with pytest.raises(DescriptionError, match=cause):
        read(elements)


def test_named_states_are_found_by_name_and_combine():
    find = Semantics(TREE, parse_srdf(SRDF)).positions_of
    assert find(["bent", "torso/home"]) == {"left_elbow": -0.2, "torso_yaw": 0.0}
    for names, cause in (
        (["bend"], "did you mean 'bent'"),
        (["home"], "'left_arm/home', 'torso/home'"),
        (["bent", "left_arm/home"], "disagree on 'left_elbow'"),
        (["bent"] * 201, "limit of 200"),
    ):
        with pytest.raises(RequestError, match=cause):
            find(names)
