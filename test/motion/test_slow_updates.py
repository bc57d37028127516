"""At rest, the node updates the executor only 20 times a second, with only the newest messages."""

import numpy as np
import pytest

from ik_node import Status
from ik_node.control.interfaces.controller_clock import ControllerClock
from ik_node.control.monitors.joint_states import JointStateMonitor
from ik_node.refusal import Refusal
from support.rig import TICK, UR, UR_READY, Rig

PERIOD = 0.05  # s between updates
KINDS = ["trajectory", "position", "velocity"]


def update_slowly(rig, seconds, shift_at=lambda _: 0.0):
    """`shift_at` gives what is added to the joint states, as if something else moved the arm."""
    supervisor = rig.supervisor
    for _ in range(round(seconds / PERIOD)):
        for _ in range(round(PERIOD / TICK)):
            rig.now += TICK
            rig.wires.cycle(TICK)
        q = rig.sim.measured[0] + shift_at(rig.now)
        supervisor.joint_states.update(rig.now, rig.arm.joint_names, q.tolist(), rig.sim.now)
        supervisor.executor.update(rig.now)


@pytest.mark.parametrize("kind", KINDS)
def test_a_motion_starts_smoothly_after_slow_updates(kind):
    rig = Rig(UR, UR_READY, controller_type=kind, lag=0.05, noise=1e-4)
    update_slowly(rig, 3.0)
    executor = rig.supervisor.executor
    assert rig.supervisor.joint_states.resting()
    assert executor.can_splice
    assert not executor.in_motion
    goal = rig.go(UR_READY + 0.2)
    assert executor.in_motion
    rig.settle()
    assert goal.outcome[0] is Status.OK
    assert rig.violations == []
    assert rig.jump < 1e-4


@pytest.mark.parametrize("speed", [0.15, 2.0])
def test_an_arm_that_something_else_moves_is_noticed(speed):
    rig = Rig(UR, UR_READY, controller_type="position")
    start = rig.now
    ages = np.random.default_rng(0)  # of the newest message, when it is read
    update_slowly(rig, 3.0, lambda now: speed * (now - start - ages.uniform(0, TICK)))
    with pytest.raises(Refusal, match="something else") as raised:
        rig.supervisor.executor.check_ready()
    assert raised.value.cause.joint in rig.arm.joint_names


def test_an_inactive_controller_is_noticed():
    rig = Rig(UR, UR_READY)
    rig.behave(active=False)
    update_slowly(rig, 0.5)
    with pytest.raises(Refusal, match="inactive"):
        rig.supervisor.executor.check_ready()


def test_a_jump_is_judged_by_the_time_between_two_updates():
    arm = Rig(UR, UR_READY).arm
    monitor = JointStateMonitor(arm)
    for i in range(5):
        monitor.update(i * PERIOD, arm.joint_names, UR_READY.tolist())
    # At 1.5 times its top speed of π rad/s, a joint turns by 0.24 rad between two updates.
    monitor.update(5 * PERIOD, arm.joint_names, (UR_READY + 0.35).tolist())
    assert monitor.glitching
    assert (monitor.of(arm.joint_names) == UR_READY).all()


@pytest.mark.parametrize(("step", "within"), [(-0.02, 1.1), (-5.0, 0.25), (5.0, PERIOD)])
def test_a_controller_clock_that_is_set_is_followed(step, within):
    clock = ControllerClock()
    for now in np.arange(0.0, 6.0, PERIOD):
        clock.observe(now + 100.0, now)
    for now in np.arange(6.0, 6.0 + within, PERIOD):
        clock.observe(now + 100.0 + step, now)
    assert clock.at(0.0) == pytest.approx(100.0 + step)


def test_a_motion_keeps_no_history_while_simulated_time_is_paused():
    rig = Rig(UR, UR_READY)
    rig.go(UR_READY + 1.0)
    rig.run(0.5)
    executor = rig.supervisor.executor
    for _ in range(300):
        executor.tick()
    assert len(executor.monitor._commanded) < 30
