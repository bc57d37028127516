import numpy as np
import pytest

from ik_node import Status
from ik_node.config.motion_settings import MotionSettings
from ik_node.motion.arbiter import Arbiter, Halt, Origin, Owner
from ik_node.motion.clock import MotionClock
from ik_node.motion.states import State
from ik_node.motion.streams.streams import POSE
from ik_node.refusal import Refusal
from support.following import circle, half_a_metre_on, stop_at_full_speed
from support.rig import POOR, UR, UR_READY, Rig

FAR = UR_READY + np.eye(6)[0] * 3


def test_a_stop_takes_the_distance_that_the_limits_imply():
    stopped = stop_at_full_speed()
    v = stopped.speed_before
    a = 0.9 * 3
    j = 30
    handover = 0.005 * v
    assert stopped.distance == pytest.approx(handover + v / 2 * (v / a + a / j), rel=0.01)
    assert stopped.rig.state is State.HALTED
    assert stopped.rig.violations == []


@pytest.mark.parametrize("restart", ["measured", "desired"])
@pytest.mark.parametrize("speed", [1.0, 0.2])
@pytest.mark.parametrize("state_rate", [25, 500])
def test_a_poor_or_slowed_arm_never_lunges_when_stopped(state_rate, speed, restart):
    stopped = stop_at_full_speed(state_rate=state_rate, speed=speed, **POOR | {"restart": restart})
    assert stopped.top_speed <= 1.1 * stopped.speed_before
    assert stopped.distance < 0.35
    assert stopped.rig.state is State.HALTED
    assert stopped.rig.violations == []


def test_a_halt_holds_until_it_is_released(rig):
    home = rig.pose
    rig.stream(circle(home), 1)
    rig.stop()
    rig.settle()
    sent = rig.sent
    rig.run(5)
    assert rig.follow(home).status is Status.STOPPED
    assert rig.sent == sent
    rig.go(UR_READY + 0.1)
    rig.settle()
    assert rig.state is State.IDLE
    assert rig.follow(home) is None


def test_a_node_with_no_motion_of_its_own_publishes_nothing(rig):
    rig.stop()
    assert rig.state is State.HALTED
    assert rig.sent == 0


def test_a_cancel_brakes_and_reports_at_rest(rig):
    goal = rig.go(FAR)
    rig.run(1)
    rig.supervisor.cancel(goal.ticket)
    assert rig.state is State.BRAKING
    assert goal.outcome is None
    rig.settle()
    assert goal.outcome.status is Status.CANCELED
    assert rig.q[0] < 1.2


@pytest.mark.parametrize("controller_state", [True, False])
def test_a_brake_that_the_controller_missed_is_repeated(controller_state):
    rig = Rig(UR, UR_READY, controller_state=controller_state)
    rig.go(FAR)
    rig.run(0.6)
    rig.wires.delivering = False
    rig.stop()
    rig.wires.delivering = True
    rig.settle()
    assert rig.sent > 2
    assert rig.q[0] < 1.2
    assert not rig.sim.v.any()


def test_silent_joint_states_brake_and_their_return_releases_nothing(rig):
    goal = rig.go(FAR)
    rig.run(0.5)
    rig.reporting = False
    rig.run(0.45)
    assert rig.state is State.MOVING
    rig.run(0.1)
    assert rig.state is State.BRAKING
    rig.settle()
    rig.reporting = True
    rig.run(1)
    assert goal.outcome.status is Status.NOT_READY
    assert "joint states" in goal.outcome.message
    assert rig.state is State.HALTED
    assert rig.q[0] < 1.2


@pytest.mark.parametrize("how", ["goal", "stream"])
@pytest.mark.parametrize(
    ("fault", "cause"), [({"active": False}, "inactive"), ({"speed": 0.0}, "speed scaling")]
)
@pytest.mark.parametrize(
    "controller", [{}, {"reports_scaling": False}, {"controller_state": False}], ids=str
)
@pytest.mark.parametrize("kind", [{}, POOR | {"state_rate": 25}], ids=["ideal", "poor"])
def test_an_arm_that_makes_no_progress_halts_and_stays_when_let_go(
    kind, controller, fault, cause, how
):
    rig = Rig(UR, UR_READY, **kind | controller)
    if how == "goal":
        rig.go(FAR)
        rig.run(0.5)
    else:
        rig.stream(circle(rig.pose), 0.5)
    rig.behave(**fault)
    if how == "stream":
        rig.stream(circle(rig.chain.fk(UR_READY + 0.1)), 3)
    rig.settle()
    assert (rig.state, rig.supervisor.report.status) == (State.HALTED, Status.NOT_FOLLOWING)
    assert cause in rig.supervisor.report.message
    q = rig.q
    rig.behave(active=True, speed=1.0)
    rig.run(2)
    np.testing.assert_allclose(rig.q, q, atol=2e-3)


def test_speed_scaling_raised_during_the_brake_does_not_swing_the_arm():
    rig = Rig(UR, UR_READY, noise=1e-4)
    rig.go(FAR)
    rig.run(0.5)
    rig.behave(speed=0.0)
    while rig.state is State.MOVING:
        rig.run(0.01)
    q = rig.q
    raised = rig.now
    rig.behave(speed=1.0)
    rig.settle()
    assert np.abs(rig.history(raised)[1] - q).max() < 1e-3
    assert rig.violations == []


def test_repeated_old_joint_states_cause_no_jump(rig):
    rig.go(FAR)
    rig.run(0.5)
    frozen = rig.q
    rig.report = lambda q: frozen
    rig.settle()
    assert rig.supervisor.report.status is Status.NOT_FOLLOWING
    assert rig.jump < 1e-3
    assert (np.diff(rig.history()[1][:, 0]) >= -1e-9).all()


@pytest.mark.parametrize("controller", [{}, {"controller_state": False}], ids=str)
def test_an_arm_that_strays_is_halted_and_the_joint_named(controller):
    rig = Rig(UR, UR_READY, **controller)
    goal = rig.go(FAR)
    rig.run(0.5)
    measure = rig.sim.measure
    pushed = np.zeros(6)
    rig.sim.measure = lambda: [measure()[0] + pushed]
    while rig.state is State.MOVING:
        pushed[2] += 0.01
        rig.run(0.01)
    held = rig.sim.measured[0][2]
    rig.sim.measure = lambda: [np.where(pushed, held, measure()[0])]
    rig.settle()
    assert goal.outcome.status is Status.NOT_FOLLOWING
    assert "'elbow_joint'" in goal.outcome.message
    assert rig.state is State.HALTED
    assert rig.q[0] < 0.8
    assert rig.reference[0, 2] == pytest.approx(held, abs=0.03)  # so that it does not spring back
    assert "controller_state" in controller or (rig.violations == [] and rig.jump < 1e-3)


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


@pytest.mark.parametrize("active", [True, False])
def test_a_flickering_encoder_is_not_taken_for_progress(active):
    rig = Rig(UR, UR_READY, sag=0.004, active=active, goal_tolerance=0.02)
    measure = rig.sim.measure
    rng = np.random.default_rng(0)
    rig.sim.measure = lambda: [measure()[0] + np.eye(6)[1] * 0.0015 * (rng.random() < 0.1)]
    goal = rig.go(UR_READY + 0.5)
    rig.settle(within=10)
    assert (goal.outcome.status is Status.OK) == active


def test_a_stop_wins_over_requests_that_are_read_after_it(rig):
    with rig.supervisor.arbiter.stop_barrier():
        rig.stop()
        ticket = rig.supervisor.arbiter.ticket()
        with pytest.raises(Refusal, match="same time"):
            rig.resume()
    assert rig.go(FAR, ticket=ticket).outcome.status is Status.STOPPED
    assert rig.state is State.HALTED
    assert rig.sent == 0
    assert rig.go(FAR).result.sent


@pytest.mark.parametrize("halt", Halt)
@pytest.mark.parametrize("owner", Owner)
def test_a_stop_is_possible_in_every_state_and_only_a_goal_or_a_resume_ends_a_halt(owner, halt):
    def stopped():
        arbiter = Arbiter(MotionSettings())
        arbiter.owner = owner
        arbiter.halt = halt
        arbiter.on_stop()
        arbiter.grant_brake()
        return arbiter

    arbiter = stopped()
    assert arbiter.state is State.BRAKING
    for _ in ("braking", "at rest"):
        arbiter.on_deadman(False, 0.0)
        arbiter.on_deadman(True, 0.0)
        arbiter.on_message(POSE, 0.0)
        with pytest.raises(Refusal, match="until ~/resume"):
            arbiter.check_stream(POSE, 0.0)
        with pytest.raises(Refusal, match="until ~/resume"):
            arbiter.check_joint_targets(arbiter.ticket(Origin.TOPIC))
        arbiter.release()
    assert arbiter.state is State.HALTED

    resumed = stopped()
    resumed.on_resume(resumed.ticket())
    with_goal = stopped()
    with_goal.grant_goal(with_goal.ticket(), 0.0)
    for arbiter in (resumed, with_goal):
        arbiter.release()
        assert arbiter.state is State.IDLE


@pytest.mark.parametrize("after", [0.05, 0.15, 0.4, 0.8])
def test_a_stop_on_a_line_is_nearly_as_quick_as_the_limits_allow(rig, after):
    rig.go(half_a_metre_on(rig.pose), straight_line=True)
    rig.run(after)
    _, v, a = rig.reference
    start = rig.now
    rig.stop()
    rig.settle()
    times, positions = rig.history(start)
    moved = np.abs(np.diff(positions, axis=0)).max(axis=1) > 1e-9
    # Undo the acceleration at 30 rad/s³, then shed the speed at 3 rad/s² with two such ramps.
    bound = (np.abs(a) / 30 + (np.abs(v) + a**2 / 60) / 3 + 3 / 30).max()
    assert times[1:][moved][-1] - start < 1.3 * bound
