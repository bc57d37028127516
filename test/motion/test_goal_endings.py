"""Every goal ends with its true status, whatever its workers and its own code do."""

from dataclasses import dataclass

import numpy as np
import pytest

from ik_node import Status, Waypoint
from ik_node.motion.goals.joint_goal import JointGoal
from ik_node.motion.states import State
from ik_node.motion.streams.streams import TWIST
from ik_node.refusal import Interrupted, Refusal
from support import divider
from support.cluttered import Cluttered
from support.collision_judge import pose_at
from support.following import shifted
from support.inputs import ALONG_Y, PAN
from support.rig import UR_READY, InjectedError
from support.robots import UR5

FAR = UR_READY + 2 * PAN
FAILURES = [
    pytest.param(Refusal(Status.BUSY, "the pool is full"), Status.BUSY, "pool", id="full pool"),
    pytest.param(InjectedError(), Status.STOPPED, "internal error", id="internal error"),
]


def raising(error):
    def fail(*_):
        raise error

    return fail


@pytest.mark.parametrize(("error", "status", "reason"), FAILURES)
@pytest.mark.parametrize("wait", ["on_worker", "next_tick"])
def test_a_scheduler_that_fails_refuses_only_the_new_goal(rig, wait, error, status, reason):
    running = rig.go(FAR)
    rig.run(0.3)
    setattr(rig, wait, raising(error))
    refused = rig.go(shifted(rig.pose, 0.05), straight_line=True)
    assert refused.outcome.status is status
    assert reason in refused.outcome.message
    rig.settle()
    assert running.outcome.status is Status.OK
    assert rig.sent == 1
    assert rig.logged == ([error] if isinstance(error, InjectedError) else [])


@pytest.mark.parametrize("method", ["search", "plan", "key"])
def test_an_internal_error_in_planning_refuses_only_the_new_goal(rig, method):
    running = rig.go(FAR)
    rig.run(0.3)
    broken = type("Broken", (JointGoal,), {method: raising(InjectedError())})
    assert "internal error" in rig.go(broken({"elbow_joint": 1.0})).outcome.message
    rig.settle()
    assert running.outcome.status is Status.OK
    assert rig.state is State.IDLE


def test_an_internal_error_in_sending_halts_the_arm(rig):
    """Nobody knows then which command the controller has."""
    running = rig.go(FAR)
    rig.run(0.3)
    prepare = rig.wires.prepare

    def fail_once(points):
        rig.wires.prepare = prepare
        raise InjectedError

    rig.wires.prepare = fail_once
    assert "internal error" in rig.go(UR_READY).outcome.message
    rig.settle()
    assert "internal error" in running.outcome.message
    assert rig.state is State.HALTED


def test_a_running_goal_that_cannot_be_measured_halts_and_ends(rig):
    @dataclass(frozen=True, eq=False)
    class Unmeasurable(JointGoal):
        def measure(self, snapshot):
            if rig.q[0] > 0.2:
                raise InjectedError
            return super().measure(snapshot)

    goal = rig.go(Unmeasurable({"shoulder_pan_joint": 2.0}))
    rig.settle()
    assert "internal error" in goal.outcome.message
    assert rig.q[0] < 0.5
    rig.resume()
    rig.run(0.2)
    assert rig.state is State.IDLE


@pytest.mark.parametrize(("error", "status", "reason"), FAILURES)
@pytest.mark.parametrize("wait", ["on_worker", "spawn"])
def test_a_goal_that_cannot_be_planned_anew_ends_at_rest(wait, error, status, reason):
    rig = Cluttered(UR5, {}, divider.HOME, plan_around_obstacles=True, max_replans=1)
    goal = rig.go(divider.HOME + 1.2 * PAN)
    rig.run(0.2)
    setattr(rig, wait, raising(error))
    rig.scene.add_box("box", (0.08,) * 3, pose_at(*rig.chain.fk(divider.HOME + 0.8 * PAN)[:3, 3]))
    rig.settle(within=3)
    assert goal.outcome.status is status
    assert reason in goal.outcome.message
    assert rig.state is State.HALTED
    assert not rig.sim.v.any()
    assert rig.violations == []


def test_a_new_obstacle_is_the_cause_of_the_goals_end_and_of_the_halt():
    rig = Cluttered(UR5, {}, divider.HOME)
    goal = rig.go(divider.HOME + 1.2 * PAN)
    rig.scene.add_box("box", (0.08,) * 3, pose_at(*rig.chain.fk(divider.HOME + 0.8 * PAN)[:3, 3]))
    rig.settle()
    assert goal.outcome.status is Status.PATH_BLOCKED
    assert "box" in goal.outcome.cause.bodies
    assert rig.supervisor.report == goal.outcome


@pytest.mark.parametrize("kind", ["joints", "pose", "line", "path"])
def test_a_plan_that_a_stop_has_overtaken_ends_at_its_first_checkpoint(rig, kind):
    interrupted = []

    def worker(job):
        rig.stop()
        with pytest.raises(Interrupted) as raised:
            job()
        interrupted.append(raised.value)
        raise raised.value

    target = shifted(rig.pose, 0.05)
    if kind == "path":
        goal = rig.follow_path([Waypoint(target)], worker=worker)
    else:
        goal = rig.go(FAR if kind == "joints" else target, worker, straight_line=kind == "line")
    assert goal.outcome.status is Status.STOPPED
    assert len(interrupted) == 1


def test_a_cancel_ends_a_search_that_is_under_way(rig):
    """The cancel comes at the second checkpoint: the first is before the solver is called."""
    ticket = rig.supervisor.arbiter.ticket()
    calls = []

    def checkpoint():
        calls.append(None)
        if len(calls) == 2:
            rig.supervisor.cancel(ticket)

    async def on_worker(job):
        return job(checkpoint)

    rig.on_worker = on_worker
    goal = rig.go(shifted(rig.pose, 0.9), worker=True, ticket=ticket)
    assert goal.outcome.status is Status.CANCELED
    assert len(calls) == 2


def test_a_late_worker_delays_no_stop_and_no_stream_after_it(rig):
    rig.go(FAR)
    rig.run(0.5)

    def late(job):
        rig.stop()
        assert rig.sent == 2
        rig.settle()
        rig.resume()
        start = rig.pose
        rig.stream(lambda _: ALONG_Y, 0.5, topic=TWIST)
        assert rig.pose[1, 3] - start[1, 3] > 0.03
        return job()

    goal = rig.go(UR_READY, late)
    assert goal.outcome.status is Status.STOPPED
    assert np.abs(rig.q - UR_READY).max() > 0.1
