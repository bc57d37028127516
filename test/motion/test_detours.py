"""Goals and FREE waypoints that go around obstacles, and plan anew, in simulated time."""

import numpy as np
import pytest

from ik_node import Status, Waypoint
from ik_node.collision import Scene
from ik_node.motion.states import State
from support import divider
from support.carrying import HANDS
from support.cluttered import Cluttered
from support.collision_judge import SRDF, CollisionJudge, pose_at
from support.following import shifted
from support.rig import Rig, has_arrived
from support.robots import TWO_ARMS, UR5

ACROSS = divider.spot(np.random.default_rng(0), 1)


def cell(**options):
    return Cluttered(UR5, divider.BOXES, divider.HOME, **{"plan_around_obstacles": True} | options)


def drop_across(rig, goal, share=0.55):
    """A box where the tool would be at that share of its time, which the judge then knows too."""
    whole = goal.result.trajectory
    box = (0.08,) * 3, pose_at(*rig.chain.fk(whole.at(share * whole.duration)[0])[:3, 3])
    rig.scene.add_box(f"box{len(rig.scene.obstacles)}", *box)
    rig.commands.clear()
    rig.referee = CollisionJudge(UR5, SRDF[UR5], divider.BOXES | {"box": box})


def never_rests(goal):
    speeds = np.abs(goal.result.trajectory.states[:, 1]).max(axis=1)
    times = goal.result.trajectory.times
    return speeds[(times > 0.25) & (times < times[-1] - 0.25)].min() > 0.05


def test_poses_and_joint_goals_go_around_without_a_stop():
    rig = cell()
    for target in (ACROSS, divider.HOME):
        goal = rig.go(target)
        rig.settle()
        assert has_arrived(goal, "it goes around an obstacle")
        assert max(goal.errors) < 1e-4
        assert goal.result.on_path
        assert never_rests(goal)
    assert rig.collisions() == 0
    assert rig.violations == []


def test_nothing_else_becomes_a_detour():
    rig = cell()
    there = rig.solver.solve(ACROSS, divider.HOME).q
    refused = [
        rig.go(ACROSS, straight_line=True),
        rig.follow_path([Waypoint(ACROSS)]),
        rig.follow_path([Waypoint(there, "joint")]),
        cell(plan_around_obstacles=False).go(there),
    ]
    assert [goal.outcome.status for goal in refused] == [Status.PATH_BLOCKED] * 4
    assert rig.sent == 0


def test_a_detour_keeps_to_max_joint_travel_and_a_goal_in_collision_is_named():
    rig = cell(planning_timeout=0.1)
    turned = divider.HOME + np.eye(6)[0] * 1.2
    assert rig.go(turned, max_joint_travel=1.1).outcome.status is Status.TOO_FAR
    status, message, *_ = rig.go(divider.HOME + np.eye(6)[0] * 0.58).outcome
    assert status is Status.IN_COLLISION
    assert "goal" in message
    assert "divider" in message
    goal = rig.go(turned, max_joint_travel=1.25)
    assert np.abs(np.diff(goal.result.trajectory.states[:, 0], axis=0)).sum(axis=0).max() <= 1.25


def test_a_free_waypoint_goes_around_and_a_line_follows():
    rig = cell(plan_around_obstacles=False)
    above = shifted(ACROSS, 0, 0, 0.08)
    goal = rig.follow_path([Waypoint(above, "free", blend_radius=0.03), Waypoint(ACROSS)])
    rig.settle()
    assert goal.outcome.status is Status.OK
    assert np.abs(rig.pose - ACROSS).max() < 1e-5
    assert never_rests(goal)
    assert rig.collisions() == 0
    assert rig.violations == []


@pytest.mark.parametrize("free", [False, True])
def test_an_arm_that_rests_on_something_lifts_off_and_goes_around(free):
    rig = cell()
    judge = CollisionJudge(UR5, SRDF[UR5], {"part": ((0.2,) * 3, shifted(rig.pose, z=-0.2))})
    gap = judge.distance_to_boxes(rig.q)
    rig.scene.add_box("part", (0.2,) * 3, shifted(rig.pose, z=-0.2 + gap - 0.0005))
    assert "part" in rig.scene.contact(rig.chain, rig.q)
    goal = rig.follow_path([Waypoint(ACROSS, "free")]) if free else rig.go(ACROSS)
    rig.settle()
    assert goal.outcome.status is Status.OK
    assert min(map(judge.distance_to_boxes, rig.history()[1][:70])) > gap - 2e-5
    assert rig.collisions() == 0


def test_a_moving_arm_brakes_before_a_detour():
    rig = cell()
    rig.go(divider.HOME - np.eye(6)[0] * 0.5)
    rig.run(0.3)
    goal = rig.go(ACROSS)
    rig.settle()
    assert goal.outcome.status is Status.OK
    assert rig.collisions() == 0
    assert rig.violations == []


@pytest.mark.parametrize("free", [False, True], ids=["goal", "waypoint"])
@pytest.mark.parametrize("replans", [0, 1])
def test_a_new_obstacle_brakes_a_detour_which_may_then_go_round(free, replans):
    rig = cell(max_replans=replans)
    first = Waypoint(shifted(rig.pose, 0, 0, 0.005))
    goal = rig.follow_path([first, Waypoint(ACROSS, "free")]) if free else rig.go(ACROSS)
    rig.run(0.5 if free else 0.2)
    drop_across(rig, goal, 0.62)
    rig.settle()
    assert goal.outcome.status is (Status.OK if replans else Status.PATH_BLOCKED)
    assert (np.abs(rig.pose - ACROSS).max() < 1e-4) == bool(replans) == (rig.state is State.IDLE)
    assert rig.collisions() == 0
    assert rig.violations == []


@pytest.mark.parametrize("ending", ["stop", "cancel", "goal", "fault"])
def test_whatever_ends_a_goal_ends_its_replanning(ending):
    rig = cell(max_replans=3)
    goal = rig.go(ACROSS)
    rig.run(0.2)

    def worker(job):
        rig.worker = None
        {
            "stop": rig.stop,
            "cancel": lambda: rig.supervisor.cancel(goal.ticket),
            "goal": lambda: rig.go(divider.HOME),
            "fault": lambda: (rig.behave(active=False), rig.run(0.5)),
        }[ending]()
        return job()

    rig.worker = worker
    drop_across(rig, goal)
    rig.settle()
    statuses = {"stop": Status.STOPPED, "cancel": Status.CANCELED, "goal": Status.PREEMPTED}
    assert goal.outcome.status is statuses.get(ending, Status.NOT_FOLLOWING)
    assert goal.replans == 1
    assert rig.pose[1, 3] < -0.1


def test_a_goal_that_a_new_obstacle_covers_halts_with_the_reason():
    rig = cell(max_replans=3)
    goal = rig.go(ACROSS)
    drop_across(rig, goal, 1.0)
    rig.settle()
    assert goal.outcome.status is Status.IN_COLLISION
    assert "box" in goal.outcome.message
    assert rig.state is State.HALTED


def test_planning_anew_cuts_no_dwell_short():
    rig = cell(max_replans=1)
    goal = rig.follow_path([Waypoint(rig.pose, dwell=5), Waypoint(ACROSS, "free")])
    drop_across(rig, goal, 0.85)
    rig.run(0.5)
    assert goal.outcome.status is Status.PATH_BLOCKED
    assert np.abs(rig.q - divider.HOME).max() < 1e-9


def test_a_path_that_is_planned_anew_does_not_go_back_to_earlier_waypoints():
    rig = cell(max_replans=1)
    goal = rig.follow_path([Waypoint(rig.pose, "free"), Waypoint(ACROSS, "free")])
    rig.run(0.5)
    drop_across(rig, goal, 0.62)
    for _ in range(60):
        rig.run(0.01)
        assert goal.waypoint == 1
    assert goal.replans == 1


@pytest.mark.parametrize("hand", [0, 1])
def test_a_detour_of_one_arm_leaves_the_other_still(hand):
    rig = Rig(TWO_ARMS, tips=HANDS, scene=Scene, plan_around_obstacles=True)
    chain = rig.arm.tips[hand]
    other = rig.arm.tips[1 - hand]
    q = np.zeros(len(chain.joint_names))
    q[2] = -1.2
    rig.scene.add_box("box", (0.04,) * 3, pose_at(*chain.fk(q / 2)[:3, 3]))
    goal = rig.go(dict(zip(chain.joint_names, q, strict=True)))
    assert goal.report.message.startswith("it goes around an obstacle; limited by")
    assert not goal.result.trajectory.states[:, :, rig.arm.columns_of(other)[2:]].any()


@pytest.mark.parametrize("free", [False, True], ids=["goal", "waypoint"])
def test_joints_that_a_goal_leaves_out_come_back_after_it_is_planned_anew(free):
    rig = cell(max_replans=1)
    pan = {"shoulder_pan_joint": 0.5}
    goal = rig.follow_path([Waypoint(pan, "free")]) if free else rig.go(pan)
    rig.run(0.5)
    drop_across(rig, goal, 0.7)
    rig.settle()
    assert goal.outcome.status is Status.OK
    assert goal.replans == 1
    np.testing.assert_allclose(rig.q, [0.5, *divider.HOME[1:]], atol=1e-6)
