"""A new command joins the running one without a jump, on a controller with default settings."""

import numpy as np
import pytest

from ik_node import Status
from ik_node.motion import reports
from ik_node.motion.states import State
from support.following import circle, follow_circle, half_a_metre_on, stop_at_full_speed
from support.rig import UR, UR_READY, Rig
from support.slow import slow_after

FAR = UR_READY + np.eye(6)[0] * 3
LAG = 0.05
# The controller, and the largest jump of its reference and lag of the tool that are allowed.
CASES = [
    ({}, 1e-3, LAG + 0.05),
    ({"restart": "desired"}, 1e-3, LAG + 0.05),
    ({"clock_offset": 5.0}, 1e-3, LAG + 0.05),
    ({"clock_offset": -5.0, "late": 0.02}, 1e-3, LAG + 0.05),
    ({"trajectory_replacement": True}, 1e-3, LAG + 0.05),
    ({"trajectory_replacement": True, "late": 0.02}, 1e-3, LAG + 0.05),
    ({"speed": 0.5}, 5e-3, 0.2),
    ({"speed": 0.5, "late": 0.02}, 1e-2, 0.2),
    ({"speed": 0.5, "reports_scaling": False}, 5e-3, 0.2),
    ({"speed": 0.5, "reports_scaling": False, "late": 0.02}, 1e-2, 0.2),
]
cases = pytest.mark.parametrize(
    ("controller", "jump", "lag"), CASES, ids=[str(c[0]) for c in CASES]
)


@cases
@pytest.mark.parametrize("step", [0.002, 0.01])
def test_new_goals_in_mid_motion(controller, jump, lag, step):
    rig = Rig(UR, UR_READY, step=step, lag=LAG, **controller)
    for to in (FAR, UR_READY - 1, FAR - 0.5, UR_READY):
        goal = rig.go(to)
        rig.run(0.9)
    rig.settle()
    assert goal.outcome.status is Status.OK
    assert rig.violations == []
    assert rig.jump <= jump


@cases
def test_a_stop_at_full_speed(controller, jump, lag):
    rig = stop_at_full_speed(lag=LAG, **controller).rig
    assert rig.state is State.HALTED
    assert rig.violations == []
    assert rig.jump <= jump


@cases
def test_a_stream(controller, jump, lag):
    followed = follow_circle(3.0, lag=LAG, **controller)
    assert followed.rig.violations == []
    assert followed.rig.jump <= jump
    assert followed.lag <= lag
    assert followed.error < 1e-4


def test_commands_that_are_always_late_do_not_undo_the_speed_scaling():
    rig = Rig(UR, UR_READY, step=0.002, speed=0.2, late=0.02)
    rig.stream(lambda t: rig.chain.fk(UR_READY + np.eye(6)[0] * 0.4 * t), 6)
    times, positions = rig.history(3.0)
    travel = np.abs(positions[500:] - positions[:-500]).max() / (times[500] - times[0])
    assert 0.15 < travel / rig.speed_limit.max() < 0.22


def test_commands_that_come_sooner_than_they_did_are_not_taken_for_a_lower_speed_scaling():
    rig = Rig(UR, UR_READY, speed=0.8, late=0.025, reports_scaling=False)
    for late in (0.025, 0.0):
        start = rig.q
        rig.wires.late = late
        rig.stream(lambda t, q=start: rig.chain.fk(q + np.eye(6)[0] * 0.3 * t), 1.5)
    rig.jump = 0.0
    start = start + np.eye(6)[0] * 0.45
    rig.stream(lambda t: rig.chain.fk(start + np.eye(6)[0] * 0.3 * t), 0.5)
    assert rig.supervisor.executor.controller.speed_scaling == pytest.approx(0.8, abs=0.01)
    assert rig.jump <= 1e-3


@pytest.mark.parametrize("at_rest", [False, True])
def test_an_unreported_scaling_that_changes_before_a_pause_is_measured_over_it(at_rest):
    rig = Rig(UR, UR_READY, speed=0.5, reports_scaling=False)
    rig.go(FAR)
    rig.run(0.5)
    if at_rest:
        rig.stop()
        rig.settle()
    rig.behave(speed=1.0)
    if at_rest:
        rig.go(FAR)
        rig.run(0.01)
    rig.pause(0.4)
    rig.jump = 0.0
    rig.stop()
    rig.settle()
    assert rig.violations == []
    assert rig.jump <= 1e-3


@pytest.mark.parametrize("rate", [0.5, 0.7, 0.8])
@pytest.mark.parametrize("first", [0.2, 3.0])
def test_a_controller_whose_clock_runs_slow_is_still_spliced(rate, first):
    """As beside a slow simulator, when use_sim_time was forgotten."""
    rig = Rig(UR, UR_READY, lag=LAG)
    step = rig.sim.step
    rig.sim.step = lambda dt: step(rate * dt)
    rig.on_cycle = lambda *_: None  # which counts on the node's clock
    rig.run(2)
    rig.go({"shoulder_pan_joint": first})
    rig.run(1.5)
    assert rig.supervisor.report.status is Status.OK
    goal = rig.go(UR_READY)
    rig.settle()
    assert goal.outcome.status is Status.OK
    assert rig.violations == []
    assert np.abs(np.diff(rig.history()[1][:, 0], 2)).max() < 3 * (0.01 * rate) ** 2


@pytest.mark.parametrize("step", [-5.0, 5.0])
def test_a_step_of_the_controllers_clock_does_not_upset_the_next_command(step):
    rig = Rig(UR, UR_READY, lag=LAG)
    rig.go(FAR)
    rig.run(0.5)
    rig.sim.now += step
    rig.sim.controller._last_cycle += step  # the real one takes its period from a steady clock
    rig.run(0.3)
    goal = rig.go(UR_READY)
    rig.settle()
    assert goal.outcome.status is Status.OK
    assert rig.violations == []
    assert rig.jump <= 1e-3


def test_a_motion_starts_at_the_reference_of_a_sagging_arm():
    rig = Rig(UR, UR_READY, sag=0.02, goal_tolerance=0.1, goal_orientation_tolerance=0.1)
    for _ in range(3):
        rig.go({"elbow_joint": rig.reference[0, 2] + 0.1})
        rig.settle()
    assert rig.jump < 1e-3
    np.testing.assert_allclose(rig.q, UR_READY + np.eye(6)[2] * 0.3, atol=1e-9)


def test_a_motion_starts_at_an_arm_that_has_left_the_reference():
    rig = Rig(UR, UR_READY)
    for sag in np.linspace(0, 0.5, 50):  # as by hand, with the brakes open
        rig.behave(sag=sag)
        rig.run(0.01)
    rig.run(0.3)
    np.testing.assert_allclose(rig.go(UR_READY).result.sent.states[0, 0], UR_READY - 0.5)


@pytest.mark.parametrize("backlog", [False, True])
@pytest.mark.parametrize("seconds", slow_after(1, [0.49, 0.03, 1.0]))
def test_a_pause_at_any_point_makes_no_jump(seconds, backlog):
    """At each use of the clock or a topic in a cycle of the stream, but the publish call."""
    for use in range(12):
        rig = Rig(UR, UR_READY, lag=LAG, target_timeout=0.5)
        path = circle(rig.pose)
        uses = iter(range(10**6))
        rig.stream(path, 0.6)

        def pause(rig=rig, uses=uses, use=use):
            if next(uses) == use:
                rig.pause(seconds, backlog)

        rig.wires.on_use = pause
        start = rig.now
        rig.stream(lambda t, path=path: path(0.6 + t), 0.4 if seconds < 0.1 else 1.5)
        assert rig.now - start > seconds
        assert rig.violations == []
        assert rig.jump <= 2e-3
        if seconds < 0.5:
            assert rig.state is State.FOLLOWING
            assert reports.errors(rig.supervisor)[0] < 0.015
        else:
            assert (rig.state, rig.supervisor.report.status) == (State.HALTED, Status.STALE_TARGET)


def test_a_command_that_a_pause_inside_the_publish_call_made_too_late_is_not_built_on(rig):
    path = circle(rig.pose)
    prepare = rig.wires.prepare
    rig.stream(path, 0.6)

    def stalling(points):
        rig.wires.prepare = prepare
        return lambda stamp: rig.pause(0.8)  # the controller drops what ends in the past

    rig.wires.prepare = stalling
    rig.stream(lambda t: path(0.6 + t), 1.5)
    assert (rig.state, rig.supervisor.report.status) == (
        State.FOLLOWING,
        Status.OK,
    )
    assert rig.jump < 1e-3


def test_a_goal_that_came_during_a_pause_is_not_refused_for_silence(rig):
    rig.pause(1.0, backlog=True)
    assert rig.go(FAR).result.sent


@pytest.mark.parametrize(("before", "during"), [(0.0, 1.0), (1.0, 0.3)])
def test_a_stop_after_a_pause_looks_at_the_controller_first(before, during):
    rig = Rig(UR, UR_READY)
    rig.go(FAR)
    rig.run(0.5)
    rig.behave(speed=before)
    rig.run(0.1)
    rig.behave(speed=during)
    rig.pause(0.25, backlog=True)
    rig.stop()
    rig.settle()
    assert rig.jump < 5e-3
    assert rig.violations == []
    assert rig.q[0] < 0.9


def test_slow_plans_do_not_delay_a_later_brake(rig):
    rig.go(FAR)
    rig.run(0.5)
    seconds = iter([0.3, 0.8, 0.0])
    rig.go(FAR - np.eye(6)[0] * 0.1, lambda job: [job(), rig.run(next(seconds))][0])
    rig.go(UR_READY)
    rig.run(1.2)
    q = rig.q[0]
    rig.stop()
    rig.settle()
    assert abs(rig.q[0] - q) < 0.21


def test_a_goal_outlasts_a_long_pause(rig):
    goal = rig.go(FAR)
    rig.run(0.5)
    rig.pause(2.0)
    rig.settle()
    assert goal.outcome.status is Status.OK
    assert rig.sent == 1


@pytest.mark.parametrize("silent_halt", [False, True])
def test_without_a_state_a_stream_keeps_close_behind(silent_halt):
    followed = follow_circle(3.0, silent_halt=silent_halt, controller_state=False)
    assert followed.lag <= 0.05
    assert followed.error < 1e-5
    assert followed.rig.violations == []


@pytest.mark.parametrize("restart", ["measured", "desired"])
def test_without_a_state_goals_lines_and_stops_keep_every_limit(restart):
    rig = Rig(UR, UR_READY, controller_state=False, restart=restart)
    for seconds in (0.05, 0.2, 0.33, 0.8):
        for to, line in (
            (FAR, False),
            (UR_READY, False),
            (half_a_metre_on(rig.chain.fk(UR_READY)), True),
        ):
            assert rig.go(to, straight_line=line).result.sent
            rig.run(seconds)
        rig.stop()
        rig.settle()
    assert rig.violations == []
    assert rig.jump < 1e-4
    assert "zero stamps" in rig.supervisor.executor.controller.warning()


@pytest.mark.parametrize("arm", [{"lag": LAG}, {"speed": 0.2}], ids=str)
def test_without_a_state_a_slow_arm_still_arrives_and_stops_near_where_it_is(arm):
    rig = Rig(UR, UR_READY, controller_state=False, **arm)
    goal = rig.go(UR_READY + 0.5)
    rig.settle()
    assert goal.outcome.status is Status.OK
    assert stop_at_full_speed(controller_state=False, **arm).distance < 0.3


@pytest.mark.parametrize(
    "controller", [{}, {"controller_state": False}, {"controller_type": "position"}], ids=str
)
@pytest.mark.parametrize("seconds", [0.3, 1.0])
def test_a_plan_that_outlasts_its_handover_is_made_anew(controller, seconds):
    rig = Rig(UR, UR_READY, **controller)
    rig.go(FAR)
    rig.run(0.5)
    goal = rig.go(UR_READY, lambda job: [job(), rig.run(seconds)][0])
    rig.settle()
    assert goal.outcome.status is Status.OK
    assert rig.violations == []
    assert np.abs(np.diff(rig.history()[1], 2, axis=0)).max() <= 3 * 0.01**2
