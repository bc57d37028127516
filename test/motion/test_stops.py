import numpy as np
import pytest

from ik_node import Status
from ik_node.motion.clock import MotionClock
from ik_node.motion.commander import State
from support.following import circle, stop_at_full_speed
from support.rig import POOR, UR, UR_READY, Rig

FAR = UR_READY + np.eye(6)[0] * 3


def test_a_stop_takes_the_distance_that_the_limits_imply():
    stopped = stop_at_full_speed()
    v, a, j = stopped.speed_before, 0.9 * 3, 30
    assert stopped.distance == pytest.approx(v / 2 * (v / a + a / j), rel=0.01)
    assert stopped.rig.state is State.HALTED and stopped.rig.violations == []


@pytest.mark.parametrize("restart", ["measured", "desired"])
@pytest.mark.parametrize("speed", [1.0, 0.2])
@pytest.mark.parametrize("state_rate", [25, 500])
def test_a_poor_or_slowed_arm_never_lunges_when_stopped(state_rate, speed, restart):
    stopped = stop_at_full_speed(state_rate=state_rate, speed=speed, **POOR | {"restart": restart})
    assert stopped.top_speed <= 1.1 * stopped.speed_before and stopped.distance < 0.35
    assert stopped.rig.state is State.HALTED and stopped.rig.violations == []


def test_a_halt_holds_until_it_is_released(rig):
    home = rig.pose
    rig.stream(circle(home), 1)
    rig.stop()
    rig.settle()
    sent = rig.sent
    rig.run(5)
    assert rig.follow(home).status is Status.STOPPED and rig.sent == sent
    rig.go(UR_READY + 0.1)
    rig.settle()
    assert rig.state is State.IDLE and rig.follow(home) is None


def test_a_node_with_no_motion_of_its_own_publishes_nothing(rig):
    rig.stop()
    assert rig.state is State.HALTED and rig.sent == 0


def test_a_cancel_brakes_and_reports_at_rest(rig):
    errand = rig.go(FAR)
    rig.run(1)
    rig.commander.cancel(errand.order)
    rig.deliver()
    assert rig.state is State.BRAKING and errand.outcome is None
    rig.settle()
    assert errand.outcome[0] is Status.CANCELED and rig.q[0] < 1.2


def test_a_brake_that_the_controller_missed_is_repeated():
    rig = Rig(UR, UR_READY, restart="measured")
    rig.go(FAR)
    rig.run(0.6)
    rig.delivering = False
    rig.stop()
    rig.delivering = True
    rig.settle()
    assert rig.sent > 2 and rig.q[0] < 1.2 and not rig.sim.v.any()


def test_silent_joint_states_brake_and_their_return_releases_nothing(rig):
    errand = rig.go(FAR)
    rig.run(0.5)
    rig.reporting = False
    rig.run(0.45)
    assert rig.state is State.MOVING
    rig.run(0.1)
    assert rig.state is State.BRAKING
    rig.settle()
    rig.reporting = True
    rig.run(1)
    assert errand.outcome[0] is Status.NOT_READY and "joint states" in errand.outcome[1]
    assert rig.state is State.HALTED and rig.q[0] < 1.2


@pytest.mark.parametrize("how", ["goal", "stream"])
@pytest.mark.parametrize("fault", [{"active": False}, {"speed": 0.0}], ids=["inactive", "slider"])
@pytest.mark.parametrize("kind", [{}, POOR | {"state_rate": 25}], ids=["ideal", "poor"])
def test_an_arm_that_makes_no_progress_halts_and_stays_when_let_go(kind, fault, how):
    rig = Rig(UR, UR_READY, **kind)
    rig.go(FAR) if how == "goal" else rig.stream(circle(rig.pose), 0.5)
    rig.run(0.5 * (how == "goal"))
    rig.behave(**fault)
    if how == "stream":
        rig.stream(circle(rig.chain.fk(UR_READY + 0.1)), 3)
    rig.settle()
    assert (rig.state, rig.commander.status) == (State.HALTED, Status.NOT_FOLLOWING)
    assert "controller may be inactive" in rig.commander.message
    q = rig.q
    rig.behave(active=True, speed=1.0)
    rig.run(2)
    np.testing.assert_allclose(rig.q, q, atol=2e-3)


def test_a_slider_raised_during_the_brake_does_not_swing_the_arm():
    rig = Rig(UR, UR_READY, noise=1e-4)
    rig.go(FAR)
    rig.run(0.5)
    rig.behave(speed=0.0)
    while rig.state is State.MOVING:
        rig.run(0.01)
    q, raised = rig.q, rig.now
    rig.behave(speed=1.0)
    rig.settle()
    assert np.abs(rig.history(raised)[1] - q).max() < 1e-3 and rig.violations == []


def test_repeated_old_joint_states_cause_no_jump(rig):
    rig.go(FAR)
    rig.run(0.5)
    frozen = [rig.q]
    rig.sim.measure = lambda: frozen
    rig.settle()
    assert rig.commander.status is Status.NOT_FOLLOWING  # and the fixture finds no limit passed


def test_an_arm_that_strays_is_halted_and_the_joint_named():
    rig = Rig(UR, UR_READY, restart="measured")
    errand = rig.go(FAR)
    rig.run(0.5)
    for _ in range(60):
        if rig.state is State.MOVING:
            rig.sim.controller.hold(rig.q + 0.005 * np.eye(6)[2])
            rig.run(0.01)
    rig.settle()
    assert errand.outcome[0] is Status.NOT_FOLLOWING and "'elbow_joint'" in errand.outcome[1]
    assert rig.state is State.HALTED and rig.q[0] < 0.6


@pytest.mark.parametrize(
    ("simulated", "ros_step", "real_step", "step", "jump"),
    [
        (False, 0.01, 0.01, 0.01, 0),
        (False, 3, 3, 3, 0),  # the process was held up
        (False, 3.01, 0.01, 0.01, 3),
        (False, -2.99, 0.01, 0.01, -3),
        (True, 0, 5, 0, 0),  # paused
        (True, 0.05, 0.01, 0.05, 0),
        (True, -50, 0.01, 0, -50),
        (True, 50, 0.01, 0, 50),
    ],
)
def test_the_clock_leaves_out_jumps(simulated, ros_step, real_step, step, jump):
    clock = MotionClock(simulated)
    clock.read(100, 7)
    assert clock.read(100 + ros_step, 7 + real_step) == pytest.approx(jump)
    assert clock.now == pytest.approx(step)


def test_a_late_tick_does_not_skip_ahead():
    clock = MotionClock(False, longest_step=0.01)
    clock.read(100, 7)
    clock.read(100.3, 7.3)
    assert clock.now == 0.01


@pytest.mark.parametrize("active", [True, False])
def test_a_flickering_encoder_is_not_taken_for_progress(active):
    rig = Rig(UR, UR_READY, sag=0.004, active=active, goal_tolerance=0.02)
    measure, rng = rig.sim.measure, np.random.default_rng(0)
    rig.sim.measure = lambda: [measure()[0] + np.eye(6)[1] * 0.0015 * (rng.random() < 0.1)]
    errand = rig.go(UR_READY + 0.5)
    rig.settle(within=10)
    assert (errand.outcome[0] is Status.OK) == active
