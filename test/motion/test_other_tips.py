"""A path for one hand of a robot whose torso carries the other hand too."""

import numpy as np
import pytest

from ik_node import Status, Waypoint
from ik_node.collision import Scene
from support.carrying import HANDS, JOINTS, hand_poses
from support.collision_judge import pose_at
from support.following import shifted
from support.rig import Rig, has_arrived
from support.robots import TWO_ARMS

LEFT, RIGHT = hand_poses(np.zeros(len(JOINTS)))


def run(request, **options):
    """The goal's message, the torso's largest turn, and the right hand's largest change."""
    rig = Rig(TWO_ARMS, tips=HANDS, **options)
    goal = request(rig)
    rig.settle()
    assert goal.outcome.status is Status.OK, goal.outcome.message
    assert rig.violations == []
    assert max(goal.errors) < 1e-4
    rows = rig.history()[1]
    poses = np.array([hand_poses(q)[1] for q in rows[::3]])
    return goal.outcome.message, np.abs(rows[:, :2]).max(), poses - RIGHT


@pytest.mark.parametrize("kind", ["line", "joint", "straight_line"])
def test_the_torso_rests_if_the_arm_alone_can_follow(kind):
    target = shifted(LEFT, 0, 0.1, 0.1)
    if kind == "straight_line":
        message, torso, moved = run(lambda rig: rig.go(target, straight_line=True))
    else:
        message, torso, moved = run(lambda rig: rig.follow_path([Waypoint(target, kind)]))
    assert message.startswith("arrived; limited by")
    assert (torso, np.abs(moved).max()) == (0, 0)


@pytest.mark.parametrize("kind", ["line", "joint"])
def test_the_other_arm_makes_up_for_a_torso_that_is_needed(kind):
    target = shifted(LEFT, 0.32)
    message, torso, moved = run(lambda rig: rig.follow_path([Waypoint(target, kind)]))
    assert message.startswith("arrived; limited by")
    assert torso > 0.1
    assert np.abs(moved).max() < 1e-4


def test_a_hand_that_is_held_does_not_hit_what_it_would_have_swung_into():
    def scene(robot):
        scene = Scene(robot)
        scene.add_box("table", (0.1, 0.1, 0.02), pose_at(*shifted(RIGHT, z=-0.07)[:3, 3]))
        return scene

    lean = [Waypoint({"torso_pitch": 0.3}, "joint")]
    assert np.abs(run(lambda rig: rig.follow_path(lean), scene=scene)[2]).max() < 1e-4


def test_the_result_says_how_far_a_hand_moves_that_cannot_be_held():
    turn = [Waypoint({"torso_yaw": -1.5}, "joint")]
    message, _, moved = run(lambda rig: rig.follow_path(turn))
    metres = np.linalg.norm(moved[:, :3, 3], axis=1).max()
    assert f"'right_tool' cannot be held, and moves by up to {metres:.3f} m" in message


def test_a_hand_whose_joints_are_named_is_not_held():
    both = [Waypoint({"torso_yaw": 0.2, "right_elbow": 0.3}, "joint")]
    rig = Rig(TWO_ARMS, tips=HANDS)
    goal = rig.follow_path(both)
    rig.settle()
    assert has_arrived(goal)
    np.testing.assert_allclose(rig.q, [both[0].target.get(name, 0) for name in JOINTS], atol=1e-9)
