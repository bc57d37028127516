"""A pause and a resume, in every phase of a goal and beside the other inputs."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from ik_node import Status
from ik_node.motion.states import State
from ik_node.motion.streams.streams import TWIST
from ik_node.refusal import Refusal
from support import paths
from support.carrying import HANDS, JOINTS, TWO
from support.cluttered import Cluttered
from support.collision_judge import pose_at
from support.motion_judge import interpolated
from support.rig import UR, UR_READY, Rig, has_arrived
from support.robots import TWO_ARMS, UR5
from support.slow import slow_after

TURNED = UR_READY + np.array([1.5, 0.2, -0.3, 0, 0, 0])
CONTROLLERS = {
    "trajectory": {},
    "lagging": {"lag": 0.05, "late": 0.02},
    "newest": {"trajectory_replacement": True},
    "stateless": {"controller_state": False},
    "position": {"controller_type": "position"},
    "joint_state": {"controller_type": "joint_state"},
    "velocity": {"controller_type": "velocity"},
}


def joint_goal(rig):
    return rig.go(TURNED)


def curved_goal(rig):
    """It takes over in motion, so it is not straight in joint space."""
    rig.go(UR_READY + np.array([0, -0.6, 0, 1.0, 0, 0]))
    rig.run(0.5)
    return rig.go(TURNED)


def line(rig):
    return rig.go(pose_at(0, -0.45, 0) @ rig.pose, straight_line=True)


def square(rig):
    return rig.follow_path(paths.square(rig.pose, 0.0, 0.05))


def there_and_back(rig):
    """It passes each place four times, and dwells at the turns."""
    return rig.follow_path(paths.through(rig.pose, [(0, 0.05, 0), (0, 0, 0)] * 2, dwell=0.05))


class References:
    """Records the controller's reference, which shows the path even if the arm lags."""

    def __init__(self, rig):
        self.rows = []
        on_cycle = rig.on_cycle

        def record(before, reference):
            on_cycle(before, reference)
            self.rows.append(reference[0, : rig.arm.n])

        rig.on_cycle = record

    def assert_along(self, planned, width):
        """They keep to the path, and leave out or repeat no part of it."""
        curve = interpolated(planned.times, planned.states, 40)[:, 0]
        assert paths.distance_to_polyline(np.array(self.rows), curve).max() < width
        assert length(self.rows) == pytest.approx(length(curve), abs=0.002 + 10 * width)


def length(rows):
    return np.linalg.norm(np.diff(rows, axis=0), axis=1).sum()


def pause_until_rest(rig):
    rig.request_pause()
    for _ in range(300):
        if rig.state is not State.BRAKING:
            return
        rig.run(0.01)
    raise AssertionError("it is still braking")


def assert_stands(rig, seconds):
    q = rig.reference[0]
    rig.run(seconds)
    assert (rig.reference[0] == q).all()


def pause_at_random(rig, goal, rng):
    """Until the goal ends. A resume may come at once, in the brake, or at rest."""
    for _ in range(200):
        rig.run(rng.choice([0.0, 0.01, rng.uniform(0, 0.3), rng.uniform(0.3, 1.2)]))
        if goal.outcome:
            return
        if rng.random() < 0.5:
            pause_until_rest(rig)
            assert rig.state is State.PAUSED
            assert_stands(rig, 0.1)
        else:
            rig.request_pause()
            rig.run(rng.choice([0.0, rng.uniform(0, 0.4)]))
        rig.resume()


@pytest.mark.parametrize("seed", slow_after(1, range(15)))
@pytest.mark.parametrize("kind", CONTROLLERS)
def test_pauses_at_any_moment_keep_the_path_and_every_limit(kind, seed):
    starts = [curved_goal, square, there_and_back, line, joint_goal]
    start = starts[(list(CONTROLLERS).index(kind) + seed) % len(starts)]
    rig = Rig(UR, UR_READY, **CONTROLLERS[kind])
    goal = start(rig)
    rig.run(0.02)
    references = References(rig)
    pause_at_random(rig, goal, np.random.default_rng([seed, len(kind)]))
    assert goal.outcome.ok
    assert rig.violations == []
    assert rig.jump < 1e-3
    planned = goal.result.trajectory
    references.rows.insert(0, planned.states[0, 0])
    references.assert_along(planned, 2e-3 if kind in ("velocity", "stateless") else 1e-4)


@pytest.mark.parametrize("seed", slow_after(1, range(4)))
def test_two_arms_on_two_controllers_stay_in_step(seed):
    rig = Rig(TWO_ARMS, 0.1, tips=HANDS, controllers=TWO, late=0.01)
    goal = rig.go(dict(zip(JOINTS, np.linspace(0.15, 0.9, len(JOINTS)), strict=True)))
    references = References(rig)
    pause_at_random(rig, goal, np.random.default_rng(seed))
    assert goal.outcome.ok
    assert rig.violations == []
    references.assert_along(goal.result.trajectory, 1e-3)


def test_a_pause_has_no_timeout_and_the_status_shows_it(rig):
    goal = square(rig)
    rig.run(0.5)
    rig.request_pause()
    assert (rig.state, rig.supervisor.report.message) == (State.BRAKING, "paused until ~/resume")
    rig.run(1)
    share_done = goal.share_done
    assert_stands(rig, 20)
    assert (rig.state, goal.outcome, goal.share_done) == (State.PAUSED, None, share_done)
    rig.resume()
    assert rig.state is State.MOVING
    assert "paused" not in rig.supervisor.report.message
    rig.settle()
    assert has_arrived(goal)


@pytest.mark.parametrize("status", [Status.STOPPED, Status.CANCELED])
@pytest.mark.parametrize("after", [0.05, 1.0])
def test_a_stop_or_a_cancel_ends_the_paused_goal_and_the_pause(rig, status, after):
    goal = line(rig)
    rig.run(0.5)
    rig.request_pause()
    rig.run(after)
    if status is Status.STOPPED:
        rig.stop()
    else:
        rig.supervisor.cancel(goal.ticket)
    rig.settle()
    assert (rig.state, goal.outcome.status) == (State.HALTED, status)
    assert_stands(rig, 0.3)
    assert rig.go(UR_READY).result.sent
    assert rig.violations == []


def test_a_fault_ends_the_goal_but_not_the_pause(rig):
    goal = line(rig)
    rig.run(0.5)
    pause_until_rest(rig)
    rig.reporting = False
    rig.run(0.7)
    rig.reporting = True
    rig.settle()
    assert goal.outcome.status is rig.supervisor.report.status is Status.NOT_READY
    resumed_at = rig.now + 2
    rig.after(2, rig.resume)
    assert rig.go(UR_READY).result.sent
    assert rig.commands[-1][0] >= resumed_at


def test_a_goal_that_comes_in_a_pause_waits_and_only_the_newest_starts(rig):
    first = line(rig)
    rig.run(0.5)
    pause_until_rest(rig)
    q = rig.q
    since = rig.now
    newest = []
    rig.after(0.3, lambda: newest.append(rig.go(UR_READY)))
    rig.after(0.6, rig.resume)
    second = rig.go(TURNED)
    rig.settle()
    assert first.outcome.status is second.outcome.status is Status.PREEMPTED
    assert second.result.sent is None
    assert has_arrived(newest[0])
    assert paths.distance_to_polyline(rig.history(since)[1], np.array([q, UR_READY])).max() < 1e-9


def test_the_paused_goal_goes_on_if_the_one_that_waited_is_refused(rig):
    first = line(rig)
    rig.run(0.5)
    rig.request_pause()
    rig.after(1, rig.resume)
    assert rig.go(pose_at(5, 0, 0)).outcome.status is Status.OUT_OF_REACH
    rig.settle()
    assert first.outcome.ok


@pytest.mark.parametrize("ending", ["resume", "stop"])
def test_a_goal_that_is_paused_while_it_is_planned_sends_nothing(rig, ending):
    def worker(job):
        rig.worker = None
        result = job()
        rig.request_pause()
        rig.after(1, getattr(rig, ending))
        return result

    goal = rig.go(TURNED, worker)
    rig.settle()
    assert goal.outcome.status is (Status.OK if ending == "resume" else Status.STOPPED)
    assert all(sent_at > 1.3 for sent_at, *_ in rig.commands)


def test_a_line_that_has_not_taken_over_yet_begins_where_the_arm_rests(rig):
    joint_goal(rig)
    rig.run(0.5)
    target = pose_at(0, 0, 0.2) @ rig.pose
    goal = rig.go(target, straight_line=True)
    rig.request_pause()
    rested = []
    rig.after(1, lambda: (rested.extend([rig.now, rig.pose[:3, 3], rig.state]), rig.resume()))
    rig.settle()
    since, start, state = rested
    points = rig.chain.fk(rig.history(since)[1])[:, :3, 3]
    assert state is State.PAUSED
    assert goal.outcome.ok
    assert paths.distance_to_polyline(points, np.array([start, target[:3, 3]])).max() < 2e-4
    assert rig.violations == []


@pytest.mark.parametrize("seed", slow_after(2, range(6)))
@pytest.mark.parametrize("start", [joint_goal, line])
def test_a_sagging_arm_is_lifted_onto_its_goal_in_spite_of_pauses(start, seed):
    rig = Rig(UR, UR_READY, lag=0.04, sag=0.04)
    goal = start(rig)
    rig.run(goal.result.trajectory.duration)
    pause_at_random(rig, goal, np.random.default_rng(seed))
    assert goal.outcome.ok
    assert rig.violations == []


def test_a_pause_at_zero_speed_scaling_holds_when_the_scaling_returns(rig):
    goal = line(rig)
    references = References(rig)
    rig.run(0.5)
    rig.behave(speed=0.0)
    rig.run(0.3)
    pause_until_rest(rig)
    rig.run(2)
    rig.behave(speed=1.0)
    assert_stands(rig, 0.5)
    rig.resume()
    rig.settle()
    assert goal.outcome.ok
    references.assert_along(goal.result.trajectory, 1e-4)


@pytest.mark.parametrize("kind", ["trajectory", "position", "velocity"])
def test_an_arm_that_was_moved_in_the_pause_does_not_go_on(kind):
    rig = Rig(UR, UR_READY, controller_type=kind)
    goal = line(rig)
    rig.run(0.5)
    pause_until_rest(rig)
    for push in np.linspace(0, 0.08, 30):
        rig.behave(sag=push)
        rig.run(0.01)
    rig.run(0.5)
    share_done = goal.share_done
    rig.resume()
    rig.settle()
    assert goal.outcome.status is Status.NOT_FOLLOWING
    assert goal.share_done == pytest.approx(share_done, abs=0.01)


# Obstacles


def paused_among_obstacles(start, **settings):
    rig = Cluttered(UR5, {}, UR_READY, **settings)
    goal = start(rig)
    rig.run(0.2)
    pause_until_rest(rig)
    return rig, goal


def put_box(rig, goal, share):
    planned = goal.result.trajectory
    rig.scene.add_box("box", (0.05,) * 3, rig.chain.fk(planned.at(share * planned.duration)[0]))


@pytest.mark.parametrize("start", [joint_goal, line])
@pytest.mark.parametrize("stays", [False, True])
def test_an_obstacle_counts_only_if_it_is_there_at_the_resume(start, stays):
    rig, goal = paused_among_obstacles(start)
    put_box(rig, goal, 1.0)
    rig.scene.add_box("hand", (0.1,) * 3, rig.pose)
    rig.run(0.5)
    assert goal.outcome is None
    rig.scene.remove("hand")
    if not stays:
        rig.scene.remove("box")
    q = rig.q
    rig.resume()
    rig.settle()
    assert goal.outcome.status is (Status.PATH_BLOCKED if stays else Status.OK)
    assert (rig.q == q).all() == stays


def test_a_pause_outlasts_the_wait_for_an_obstacle_which_then_begins_anew():
    rig = Cluttered(UR5, {}, UR_READY, obstacle_wait=1.0)
    goal = line(rig)
    rig.run(0.2)
    put_box(rig, goal, 1.0)
    rig.run(0.8)
    pause_until_rest(rig)
    rig.scene.remove("box")
    assert_stands(rig, 1.5)
    put_box(rig, goal, 1.0)
    rig.resume()
    rig.run(0.8)
    assert "waiting" in rig.supervisor.report.message
    rig.scene.remove("box")
    rig.run(0.2)
    assert "waiting" not in rig.supervisor.report.message
    rig.settle()
    assert goal.outcome.ok


def test_a_goal_goes_around_what_came_in_the_pause_and_may_be_paused_while_it_plans_that():
    rig, goal = paused_among_obstacles(joint_goal, plan_around_obstacles=True, max_replans=1)
    put_box(rig, goal, 0.6)
    seen = []

    def worker(job):
        rig.worker = None
        result = job()
        rig.request_pause()
        rig.after(0.5, lambda: (seen.extend([rig.state, rig.sent]), rig.resume()))
        return result

    rig.worker = worker
    rig.resume()
    rig.run(0.01)
    sent = rig.sent
    rig.settle()
    assert seen[0] is State.PAUSED
    assert seen[1] <= sent + 1  # the brake, at rest
    assert has_arrived(goal, "it goes around an obstacle")


# The topics


def test_a_stream_brakes_and_is_ignored_until_the_resume(rig):
    twist = [0, 0.1, 0, 0, 0, 0]
    stream = partial(rig.stream, lambda t: twist, topic=TWIST)
    stream(0.5)
    rig.request_pause()
    stream(1)
    q = rig.q
    stream(0.3)
    assert rig.state is State.PAUSED
    assert "pause" in rig.send(TWIST, twist).message
    assert (rig.q == q).all()
    rig.resume()
    stream(0.3)
    assert rig.state is State.FOLLOWING
    assert rig.violations == []


def test_a_stream_that_a_goal_has_interrupted_stays_ignored_after_a_pause(rig):
    start = rig.pose
    rig.stream(lambda t: start, 0.2)
    goal = joint_goal(rig)
    rig.stream(lambda t: start, 0.3)
    rig.request_pause()
    rig.resume()
    rig.settle()
    assert goal.outcome.ok
    assert rig.state is State.HALTED


@pytest.mark.parametrize("by", ["goal", "topic", "topic beside a goal"])
def test_an_auxiliary_joint_stands_in_the_pause_and_then_goes_on(by):
    rig = Rig(replace(UR, tip="wrist_2_link"), UR_READY[:5], joints=UR.chain().joint_names)
    target = {"wrist_3_joint": 1.0}
    if by != "topic":
        rig.go({"shoulder_pan_joint": 1.0} | (target if by == "goal" else {}))
    if by != "goal":
        rig.set_joint_targets(target)
    rig.run(0.4)
    pause_until_rest(rig)
    assert_stands(rig, 0.5)
    assert 0 < rig.sim.q[5] < 0.9
    with pytest.raises(Refusal, match="ignored in a pause"):
        rig.set_joint_targets({"wrist_3_joint": 0.0})
    rig.resume()
    rig.run(0.1)
    rig.settle()
    assert rig.sim.q[5] == pytest.approx(1.0)
    assert rig.violations == []


def test_a_resume_that_a_pause_has_overtaken_is_refused(rig):
    ticket = rig.supervisor.arbiter.ticket()
    rig.request_pause()
    with pytest.raises(Refusal, match="a pause came"):
        rig.supervisor.resume(ticket)
    assert rig.state is State.PAUSED


# How far a goal got


@pytest.mark.parametrize("after", [0.1, 0.6, 1.3, 2.0])
@pytest.mark.parametrize("start", [square, there_and_back])
def test_a_stopped_path_knows_where_on_it_the_arm_rests(rig, start, after):
    goal = start(rig)
    rig.run(after)
    rig.stop()
    rig.settle()
    planned = goal.result.trajectory
    time = goal.share_done * planned.duration
    assert planned.at(time)[0] == pytest.approx(rig.q, abs=1e-4)
    assert after - 0.02 < time < after + 0.4
    assert goal.waypoint <= np.searchsorted(goal.result.waypoint_times, time) <= goal.waypoint + 1
