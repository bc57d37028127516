"""Several tips and several controllers, in simulated time."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ik_node import DescriptionError, Status
from ik_node.motion.states import State
from support.carrying import HANDS, JOINTS, ONE, THREE, TWO, hand_poses, round_a_circle, strain
from support.following import shifted
from support.rig import Rig
from support.robots import TWO_ARMS
from support.soak import FAULTY, Soak


class Carrier(Rig):
    """`references` holds what the controllers commanded in each cycle."""

    def __init__(self, controllers=TWO, model=TWO_ARMS, **options):
        self.references = []
        super().__init__(model, tips=HANDS, controllers=controllers, **options)
        self.path = round_a_circle(hand_poses(self.q))

    def on_cycle(self, before, reference):
        super().on_cycle(before, reference)
        self.references.append(reference[0, : len(JOINTS)])


@pytest.mark.parametrize(
    ("controllers", "options"),
    [
        (ONE, {}),
        (TWO, {}),
        (THREE, {"lag": 0.05, "late": 0.02, "clock_step": 7.0}),
        (TWO, {"lag": 0.05, "speed": 0.5}),
        (TWO, {"controller_state": False}),
        (TWO, {"controller_type": "position"}),
    ],
)
def test_a_box_is_carried_and_stopped_without_strain(controllers, options):
    rig = Carrier(controllers, **options)
    rig.stream(rig.path, 2.0)
    assert np.abs(hand_poses(rig.q) - rig.path(2.0)).max() < 0.03
    rig.stop()
    rig.settle()
    assert rig.violations == []
    assert rig.jump < 2e-3
    assert strain(rig.references) < 2e-3


def test_a_box_is_carried_without_strain_by_a_node_that_keeps_stalling():
    """Each command then runs on for much longer than it was meant to."""
    rig = Carrier()
    start = rig.now
    while (time := rig.now - start) < 5:
        rig.stream(lambda t, time=time: rig.path(time + t), 0.4)
        rig.pause(0.3)
    assert rig.state is State.FOLLOWING
    assert rig.violations == []
    assert strain(rig.references) < 1e-3


@pytest.mark.parametrize("speeds", [(0.0, 0.05), (0.05, 0.0), (0.03, 0.08)])
def test_hands_that_part_slowly_keep_as_close_behind_as_one_hand_does(speeds):
    """Each step changes their offset by 1 mm, which is still within a grip's tolerance."""
    rig = Carrier()
    start = hand_poses(rig.q)

    def path(t):
        return np.array([shifted(hand, z=v * t) for hand, v in zip(start, speeds, strict=True)])

    rig.stream(path, 1.0)
    assert np.abs(hand_poses(rig.q) - path(1.0)).max() < 0.025 * max(speeds)


def test_both_hands_reach_their_poses_and_the_one_that_cannot_is_named():
    rig = Carrier()
    left, right = hand_poses(rig.q)
    targets = np.array([shifted(left, z=0.1), shifted(right, y=-0.1)])
    rig.follow(targets)
    rig.settle()
    np.testing.assert_allclose(hand_poses(rig.q), targets, atol=2e-5)
    rig.follow(np.array([left, shifted(right, y=-9.0)]))
    assert rig.supervisor.report.status is Status.OUT_OF_REACH
    assert "right_tool" in rig.supervisor.report.message


def test_a_box_is_not_pulled_apart_by_a_leap_or_at_the_end_of_reach():
    rig = Carrier()
    start = hand_poses(rig.q)
    turn = np.eye(4)
    turn[:3, :3] = Rotation.from_rotvec([0.3, 0.0, 0.6]).as_matrix()
    leap = shifted(start[0], z=0.1) @ turn @ np.linalg.inv(start[0]) @ start
    rig.follow(leap)
    rig.settle()
    np.testing.assert_allclose(hand_poses(rig.q), leap, atol=2e-5)
    rig.stream(lambda t: np.array([shifted(hand, 0.3 * t) for hand in leap]), 4, rate=25)
    rig.settle()
    assert rig.supervisor.report.status is not Status.OK
    assert "all hands wait" in rig.supervisor.report.message
    assert strain(rig.references) < 2e-3
    assert rig.violations == []


@pytest.mark.parametrize("hand", [0, 1])
def test_it_says_carrying_only_while_both_hands_move(hand):
    """Each step is 0.5 mm, which is less than the hands may part by while they carry."""
    rig = Carrier()
    targets = hand_poses(rig.q)

    def lift(hands):
        said = []
        for _ in range(15):
            targets[hands, 2, 3] += 0.0005
            rig.follow(targets.copy())
            rig.run(0.04)
            said.append("carrying" in rig.supervisor.report.message)
        return said

    assert not any(lift([hand]))
    assert all(lift([0, 1])[5:])
    assert not any(lift([hand])[5:])


def test_a_slow_torso_leaves_the_work_to_the_arms(tmp_path):
    slow = tmp_path / "slow.urdf"
    slow.write_text(TWO_ARMS.path.read_text().replace('velocity="1.5"', 'velocity="0.02"'))
    rig = Carrier(model=replace(TWO_ARMS, path=slow))
    rig.stream(rig.path, 1.5)
    assert np.abs(hand_poses(rig.q) - rig.path(1.5)).max() < 0.01
    assert strain(rig.references) < 2e-3


def test_a_single_pose_moves_only_the_first_tips_joints():
    rig = Carrier()
    target = shifted(rig.pose, z=0.1)
    rig.follow(target)
    rig.settle()
    np.testing.assert_allclose(hand_poses(rig.q)[0], target, atol=2e-5)
    assert not rig.q[len(TWO["left"]) :].any()


@pytest.mark.parametrize("reports_scaling", [True, False])
def test_a_resting_controller_joins_in_step(reports_scaling):
    rig = Carrier(speed=0.5, reports_scaling=reports_scaling)
    rig.go({"left_shoulder_pitch": -1.0})
    rig.run(1.0)
    assert rig.sent == 1  # the other was left alone
    goal = rig.go({"left_shoulder_pitch": -1.0, "left_palm_roll": 1.0, "right_palm_roll": 1.0})
    rig.settle()
    rolls = np.array(rig.references)[:, [JOINTS.index(f"{s}_palm_roll") for s in TWO]]
    assert goal.outcome.status is Status.OK
    assert rig.violations == []
    assert rig.jump < 2e-3
    assert np.ptp(rolls, axis=1).max() < 0.01


@pytest.mark.parametrize("speed", [0.5, 0.0])
def test_a_controller_that_falls_behind_stops_both(speed):
    rig = Carrier()
    goal = rig.go({"left_palm_roll": 2.0, "right_palm_roll": 2.0})
    rig.run(0.5)
    rig.behave(1, speed=speed)
    rig.settle()
    assert goal.outcome.status is Status.NOT_FOLLOWING
    assert "right is" in goal.outcome.message
    left, right = (rig.q[JOINTS.index(f"{side}_palm_roll")] for side in TWO)
    assert left < 1.0
    assert not speed or abs(left - right) < 1e-6
    rig.behave(speed=1.0)
    rig.run(1.0)
    assert rig.q[-1] == right
    assert rig.violations == []


def test_a_controller_that_is_deactivated_stops_the_other():
    rig = Carrier()
    goal = rig.go({"left_palm_roll": 3.0, "right_palm_roll": 3.0})
    rig.run(0.5)
    rig.behave(1, active=False)
    rig.settle()
    assert goal.outcome.status is Status.NOT_FOLLOWING
    assert "right: " in goal.outcome.message
    assert rig.state is State.HALTED
    assert rig.q.max() < 1.2
    assert rig.go({"left_palm_roll": 0.0}).outcome.status is Status.NOT_READY


@pytest.mark.parametrize("as_stream", [True, False])
def test_a_deactivated_controller_parts_the_hands_by_little_more_than_a_stop_takes(as_stream):
    """The other goes on for 50 ms until a state is overdue, and at most 20 ms until it is seen."""

    def travel_after(event):
        rig = Carrier()
        if as_stream:
            rig.stream(rig.path, 1.0)
        else:
            rig.go({"left_shoulder_pitch": -1.5, "right_shoulder_pitch": -1.5})
            rig.run(0.6)
        hand = hand_poses(rig.q)[0, :3, 3]
        speed = np.linalg.norm(hand - hand_poses(rig.references[-2])[0, :3, 3]) / rig.step
        event(rig)
        if as_stream:
            rig.stream(lambda t: rig.path(1.0 + t), 0.5)
        rig.settle()
        assert rig.state is State.HALTED
        return np.linalg.norm(hand_poses(rig.q)[0, :3, 3] - hand), speed

    stopping, speed = travel_after(Carrier.stop)
    parting, _ = travel_after(lambda rig: rig.behave(1, active=False))
    assert parting < stopping + 0.07 * speed


@pytest.mark.parametrize("silent", [[1], [0, 1]], ids=["one", "both"])
def test_a_box_is_carried_on_after_a_gap_in_the_controllers_states(silent):
    rig = Carrier()
    rig.stream(rig.path, 0.5)
    for i in silent:
        rig.links[i].state_publish_rate = 0.0
    rig.stream(lambda t: rig.path(0.5 + t), 0.2)
    for i in silent:
        rig.links[i].state_publish_rate = None
    rig.stream(lambda t: rig.path(0.7 + t), 1.3)
    assert rig.state is State.FOLLOWING
    assert np.abs(hand_poses(rig.q) - rig.path(2.0)).max() < 0.005
    assert strain(rig.references) < 2e-3
    assert rig.violations == []


def test_a_goal_outlasts_a_stall_of_both_controllers_states_that_ends_later_for_one():
    rig = Carrier()
    goal = rig.go({"left_palm_roll": 1.0, "right_palm_roll": 1.0})
    rig.run(0.2)
    for link in rig.links:
        link.state_publish_rate = 0.0
    rig.run(0.15)
    for link in rig.links:
        link.state_publish_rate = None
        rig.run(0.02)
    rig.settle()
    assert goal.outcome.status is Status.OK


def test_a_controller_with_fewer_states_than_the_other_is_not_taken_for_deactivated():
    rig = Carrier()
    rig.links[1].state_publish_rate = 10.0
    rig.run(1.0)
    goal = rig.go({"left_palm_roll": 1.0, "right_palm_roll": 1.0})
    rig.settle()
    assert goal.outcome.status is Status.OK


def test_a_controller_that_another_client_takes_is_left_alone_and_the_other_braked():
    rig = Carrier()
    goal = rig.go({"left_palm_roll": 3.0, "right_palm_roll": 3.0})
    rig.run(0.5)
    rig.links[1].other_goal = True
    sent = rig.sent
    rig.settle()
    assert goal.outcome.status is Status.BUSY
    assert rig.sent == sent + 1
    assert rig.violations == []
    assert rig.q[JOINTS.index("left_palm_roll")] < 1.0
    rig.links[1].other_goal = False
    rig.run(3.0)
    assert rig.go({"right_palm_roll": 0.5}).result.sent


def test_a_jogged_head_stops_as_soon_as_an_arm_would():
    ends = []
    for joint in ("head_pan", "left_elbow"):  # which have the same limits
        rig = Carrier(TWO | {"head": ["head_pan", "head_tilt"]})
        column = rig.arm.joint_names.index(joint)
        velocity = np.where(np.arange(len(rig.arm.joints)) == column, 5.0, np.nan)
        rig.stream(lambda _, velocity=velocity: velocity, 0.8, topic="target_joint_velocities")
        released = rig.reference[0, column]
        rig.settle()
        ends.append(rig.reference[0, column] - released)
    assert 0 < ends[0] < 1.2 * ends[1]


def test_a_joint_goal_also_moves_joints_that_no_tip_needs():
    rig = Carrier(TWO | {"head": ["head_tilt", "head_pan"]})
    goal = rig.go({"head_pan": 0.5, "right_elbow": 0.1})
    rig.settle()
    assert goal.outcome.status is Status.OK
    assert rig.violations == []
    np.testing.assert_allclose(rig.links[2].sim.q, [0, 0.5], atol=1e-9)
    assert rig.go({"head_pan": -1.0}, max_joint_travel=1.0).outcome.status is Status.TOO_FAR


def test_the_speed_cap_holds_for_every_tool():
    rig = Carrier(max_tool_speed=0.05)
    rig.go({"right_shoulder_pitch": -0.3})
    rig.settle()
    points = [hand_poses(q)[1, :3, 3] for q in rig.references]
    assert 0.04 < np.linalg.norm(np.diff(points, axis=0), axis=1).max() / rig.step < 0.051


@pytest.mark.parametrize(
    ("controllers", "words"),
    [
        (TWO | {"torso": ["torso_yaw"]}, "'torso_yaw' belongs to both left and torso"),
        ({"left": TWO["left"], "right": TWO["right"][1:]}, "owns 'right_shoulder_pitch'"),
        (TWO | {"head": ["head_pam"]}, "head: no joint 'head_pam'; did you mean 'head_pan'"),
    ],
)
def test_each_joint_needs_one_controller(controllers, words):
    with pytest.raises(DescriptionError, match=words):
        Carrier(controllers)


@pytest.mark.parametrize("seed", range(5))
def test_random_events_break_no_rule(seed):
    soak = Soak(TWO_ARMS, seed, FAULTY, 30, tips=HANDS, controllers=(TWO, ONE, THREE)[seed % 3])
    assert soak.violations == []
    assert soak.sent > 0
