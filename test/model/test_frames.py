"""The table of frames, on a tree with branches."""

import numpy as np
import pytest

from ik_node.model.robot import description_of
from support.judge import Judge
from support.robots import TWO_ARMS
from support.shaped import joint, link, robot_of


def test_every_links_pose_agrees_with_pinocchio():
    tree = description_of(TWO_ARMS.robot()).tree
    names = [each.name for each in tree.variables]
    q = np.random.default_rng(0).uniform(-1, 1, len(names))
    positions = dict(zip(names, q, strict=True))
    poses = tree.link_poses(positions)
    assert list(poses) == tree.links
    for name in tree.links:
        expected = Judge(TWO_ARMS.path, tree.root, name, names).fk(q)
        np.testing.assert_allclose(poses[name], expected, atol=1e-12)
        np.testing.assert_allclose(tree.frames.link_pose(name, positions), expected, atol=1e-12)


def test_a_joint_that_is_not_given_rests_within_its_limits_and_a_mimic_joint_follows():
    mimic = '<mimic joint="lift" multiplier="-2" offset="0.5"/>'
    robot = robot_of(
        *map(link, ("base", "lift", "slide")),
        joint("base", "lift", "prismatic", limits=(1, 2)),
        joint("lift", "slide", "prismatic", "0 1 0", more=mimic),
    )
    tree = description_of(robot).tree
    assert tree.link_poses({})["slide"][:3, 3] == pytest.approx((0, -1.5, 1))
    assert tree.link_poses({"lift": 2})["slide"][:3, 3] == pytest.approx((0, -3.5, 2))


def test_a_robot_without_moving_joints_has_poses():
    robot = robot_of(link("base"), link("top"), joint("base", "top", "fixed", xyz="1 2 3"))
    assert description_of(robot).tree.link_poses({})["top"][:3, 3] == pytest.approx((1, 2, 3))
