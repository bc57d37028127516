"""Goals that wait for a new obstacle to go, and an arm in front of a camera."""

import numpy as np
import pytest

from ik_node import Status, Waypoint
from ik_node.motion.states import State
from support.cameras import Watched
from support.cluttered import Cluttered
from support.collision_judge import pose_at
from support.motion_judge import interpolated
from support.paths import distance_to_polyline
from support.rig import UR_READY, has_arrived
from support.robots import UR5

TURNED = UR_READY + np.array([1.5, 0, 0, 0, 0, 0])


def joint_goal(rig):
    return rig.go(TURNED)


def line(rig):
    return rig.go(pose_at(0, -0.45, 0) @ rig.pose, straight_line=True)


def path(rig):
    T = rig.pose
    via = (pose_at(0.08, -0.25, 0) @ T)[:3, 3]
    corners = [pose_at(0, -0.1, 0) @ T, pose_at(0, -0.4, 0) @ T, pose_at(0, -0.4, 0.1) @ T]
    return rig.follow_path(
        [
            Waypoint(corners[0], blend_radius=0.03),
            Waypoint(corners[1], "arc", via=via, blend_radius=0.03),
            Waypoint(corners[2]),
        ]
    )


def block_the_end(rig, goal):
    rig.scene.add_box("box", (0.05,) * 3, rig.chain.fk(goal.result.trajectory.goal))


@pytest.mark.parametrize("start", [joint_goal, line, path])
@pytest.mark.parametrize("kind", ["trajectory", "position"])
@pytest.mark.parametrize("after", [0.0, 0.2, 0.45])
def test_a_goal_waits_and_then_goes_on_along_its_path(start, kind, after):
    rig = Cluttered(UR5, {}, UR_READY, obstacle_wait=10.0, controller_type=kind)
    goal = start(rig)
    planned = goal.result.trajectory
    for _ in range(2):
        rig.run(after)
        block_the_end(rig, goal)
        rig.run(7 if after == 0.2 else 1)
        assert (rig.state, goal.outcome) == (State.MOVING, None)
        assert not rig.reference[1].any()
        assert rig.supervisor.report.cause.bodies[1] == "box"
        rig.scene.remove("box")
        rig.run(0.11)
        after = min(after, 0.1)
    rig.settle()
    assert goal.outcome.status is Status.OK
    assert "waiting" not in goal.outcome.message
    assert rig.q == pytest.approx(planned.goal, abs=1e-9)
    curve = interpolated(planned.times, planned.states, 60)[:, 0]
    assert distance_to_polyline(rig.history()[1], curve).max() < 1e-4
    assert rig.jump < 1e-3
    assert rig.violations == []


@pytest.mark.parametrize("ending", ["time", "stop"])
def test_a_wait_that_has_ended_moves_nothing_when_the_obstacle_goes(ending):
    rig = Cluttered(UR5, {}, UR_READY, obstacle_wait=2.0)
    goal = line(rig)
    rig.run(0.2)
    block_the_end(rig, goal)
    rig.run(1.5)
    if ending == "stop":
        rig.stop()
    rig.run(1.5)
    assert goal.outcome.status is (Status.STOPPED if ending == "stop" else Status.PATH_BLOCKED)
    assert rig.state is State.HALTED
    q = rig.q
    rig.scene.remove("box")
    rig.run(1)
    assert (rig.q == q).all()


def test_after_the_wait_a_goal_may_go_around():
    rig = Cluttered(UR5, {}, UR_READY, obstacle_wait=1.0, plan_around_obstacles=True, max_replans=1)
    goal = joint_goal(rig)
    rig.run(0.1)
    rig.scene.add_box("box", (0.05,) * 3, rig.chain.fk((UR_READY + TURNED) / 2))
    rig.run(0.9)
    assert "waiting" in rig.supervisor.report.message
    rig.settle()
    assert has_arrived(goal, "it goes around an obstacle")


@pytest.mark.parametrize(("share", "within"), [(0.0, 0.02), (1.0, 0.7)])
def test_a_scene_that_changes_on_every_tick_hides_nothing_of_a_long_goal(share, within):
    rig = Cluttered(UR5, {}, UR_READY, velocity_scale=0.015)
    goal = joint_goal(rig)
    planned = goal.result.trajectory
    assert planned.duration > 25

    def run(seconds):
        for _ in range(round(100 * seconds)):
            rig.scene.add_box("far", (0.1,) * 3, pose_at(5, rig.now, 0))
            rig.run(0.01)

    run(0.1)
    place = rig.chain.fk(planned.at(share * planned.duration)[0])
    rig.scene.add_box("box", (0.1,) * 3, pose_at(0, 0.09, 0) @ place)
    run(within)
    assert rig.supervisor.report.status is Status.PATH_BLOCKED


@pytest.mark.parametrize("on_contact", ["stop", "slide"])
def test_a_stream_keeps_off_what_the_camera_sees(on_contact):
    rig = Watched(on_contact=on_contact)
    start = rig.pose
    start[:3, 3] = (0.45, 0.0, 0.35)
    rig.go(start)
    rig.settle()
    rig.stream(lambda t: pose_at(0.1 * t, 0, 0) @ start, 3)
    assert on_contact == "slide" or rig.supervisor.report.cause.bodies[1] == "camera"
    assert rig.pose[0, 3] > 0.5
    assert rig.nearest_to_rod > 0


def test_a_noisy_camera_stops_the_arm_for_a_rod_and_never_for_its_own_image():
    rig = Watched()
    counts = rig.wander(np.random.default_rng(0), seconds=10)
    assert counts["arrived"] > 1
    assert counts["for the rod"] > 0
    assert counts["for nothing"] == 0
    assert rig.nearest_to_rod > 0
