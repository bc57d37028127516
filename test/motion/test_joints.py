"""Limits from each of their sources, auxiliary joints, and continuous ones."""

from dataclasses import replace

import numpy as np
import pytest

from ik_node import DescriptionError, Robot, Status
from ik_node.config.arm import Arm
from ik_node.config.assembly import assemble_without_scene
from ik_node.config.motion_settings import MotionSettings
from ik_node.config.node_settings import NodeSettings
from ik_node.motion.states import State
from ik_node.refusal import Refusal
from support.following import circle
from support.rig import UR, UR_READY, Rig
from support.robots import DEMO, PANDA

LIMITS = """\
# épaule
joint_limits:
  shoulder:
    has_velocity_limits: true
    max_velocity: 1
    has_acceleration_limits: false
    max_acceleration: 0
    has_jerk_limits: true
    max_jerk: 1e2
    min_position: -0.5
    max_position: 9.0
"""
PANDA_READY = np.array([0, -0.4, 0, -2.2, 0, 1.8, 0.8])
FINGER = "panda_finger_joint1"


def arm_with(path):
    return assemble_without_scene(DEMO.robot(), NodeSettings(joint_limits_file=str(path)))


@pytest.mark.parametrize(
    "saved",
    [
        LIMITS.encode(),
        LIMITS.replace("\n", "\r\n").encode("utf-16"),
        LIMITS.replace("  ", "\t").encode("latin-1"),
        ("/**:\n ros__parameters:\n" + LIMITS.replace("\n", "\n  ")).encode("utf-8-sig"),
    ],
    ids=["clean", "windows", "tabs", "parameters"],
)
def test_a_moveit_file_overrides_what_it_switches_on(tmp_path, saved):
    (tmp_path / "limits.yaml").write_bytes(saved)
    arm = arm_with(tmp_path / "limits.yaml")
    assert [values[1] for values in vars(arm.limits).values()] == [-0.5, 1.9, 1, 3, 100, 1]
    assert [values[2] for values in vars(arm.limits).values()] == [-2.6, 1.1, 3, 3, 30, 1]
    assert arm.chain.lower[1] == -0.5


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("shoulder", "sholder", "did you mean 'shoulder'"),
        ("max_velocity: 1", "max_velocity: 0", "max_velocity must be a number above 0"),
        ("max_velocity: 1", "max_velocity: 1,5", "not '1,5'"),
        ("max_velocity", "max_velocty", "has_velocity_limits is true, but max_velocity is missing"),
        ("-0.5", "2.5", "the range 2.5 to 1.9"),
        ("joint_limits", "limits", "lists nothing"),
        ("shoulder:", "shoulder: [", "line"),
    ],
)
def test_a_bad_limits_file_is_refused(tmp_path, old, new, cause):
    (tmp_path / "limits.yaml").write_text(LIMITS.replace(old, new))
    with pytest.raises(DescriptionError, match=cause):
        arm_with(tmp_path / "limits.yaml")


def test_an_unknown_velocity_limit_gets_a_cautious_one():
    robot = Robot.from_urdf(DEMO.path.read_text().replace('velocity="2.5"', 'velocity="0"'))
    assert list(Arm.of(robot, robot.chain(), MotionSettings()).limits.velocity[:3]) == [1, 1, 3]


def gripper_rig():
    return Rig(PANDA, PANDA_READY, joints=(FINGER, *PANDA.chain().joint_names))


def test_an_auxiliary_joint_moves_to_its_target_while_the_arm_goes_on():
    rig = gripper_rig()
    goal = rig.go(PANDA_READY + 0.5)
    rig.run(0.3)
    rig.set_joint_targets({FINGER: 0.03})
    rig.settle()
    np.testing.assert_allclose(rig.sim.q, [*PANDA_READY + 0.5, 0.03])
    assert goal.outcome.status is Status.OK
    assert rig.violations == []


def test_values_that_are_past_a_limit_by_rounding_stand_for_the_limit():
    rig = gripper_rig()
    goal = rig.go(np.r_[PANDA_READY[:6], 2.9])  # too far, against 2.8973
    rig.settle()
    assert goal.outcome.status is Status.JOINT_LIMITS
    goal = rig.go(np.r_[PANDA_READY[:6], 2.89734])
    rig.set_joint_targets({FINGER: 0.04001})
    rig.settle()
    assert goal.outcome.status is Status.OK
    assert rig.violations == []
    np.testing.assert_allclose(rig.sim.q[6:], [2.8973, 0.04], atol=1e-4)


def test_an_auxiliary_joint_holds_its_command_and_not_its_measurement():
    rig = gripper_rig()
    rig.set_joint_targets({FINGER: 0.01})
    rig.run(0.05)
    rig.settle()
    measure = rig.sim.measure
    rig.sim.measure = lambda: [np.append(measure()[0][:7], 0.015)]  # a part is in the way
    rig.run(0.1)
    rig.stream(circle(rig.pose), 0.6)
    rig.settle()
    assert all((states[1:, 0, 7] == pytest.approx(0.01)) for _, _, states in rig.commands[1:])


@pytest.mark.parametrize(
    ("targets", "cause"),
    [({FINGER: 1.0}, "0 to 0.04"), ({"panda_joint1": 0.0}, "no auxiliary joint")],
)
def test_a_bad_auxiliary_target_is_refused(targets, cause):
    with pytest.raises(Refusal, match=cause):
        gripper_rig().set_joint_targets(targets)


@pytest.mark.parametrize("wrapped", [False, True])
def test_a_continuous_joint_takes_the_short_way_many_turns_from_zero(tmp_path, wrapped):
    text = DEMO.path.read_text().replace(
        '"tool_roll" type="revolute"', '"tool_roll" type="continuous"'
    )
    (tmp_path / "arm.urdf").write_text(text)
    start = np.eye(6)[5] * (3.0 if wrapped else 3.0 + 200 * np.pi)
    rig = Rig(replace(DEMO, path=tmp_path / "arm.urdf"), start)
    if wrapped:
        rig.sim.measure = lambda: [(rig.sim.q + np.pi) % (2 * np.pi) - np.pi]
    goal = rig.go(rig.chain.fk(np.eye(6)[5] * 4.0))
    rig.settle()
    assert rig.q[5] == pytest.approx(start[5] + 1, abs=1e-4)
    assert goal.outcome.status is Status.OK
    assert rig.violations == []


def auxiliary_wrist(**options):
    five = replace(UR, tip="wrist_2_link")
    return Rig(five, UR_READY[:5], joints=UR.chain().joint_names, **options)


@pytest.mark.parametrize("seconds", [2.0, 4.0])
def test_without_a_state_a_slowed_auxiliary_joint_is_stopped_near_where_it_is(seconds):
    rig = auxiliary_wrist(speed=0.2, controller_state=False)
    rig.set_joint_targets({"wrist_3_joint": 2.5})
    rig.run(seconds)
    q = rig.sim.q[5]
    rig.stop()
    rig.run(15)
    assert rig.state is State.HALTED
    assert rig.sim.q[5] < q + 0.35


def test_a_gripper_opens_and_closes_to_its_very_limits_in_a_stream():
    rig = gripper_rig()
    rng = np.random.default_rng(0)
    path = circle(rig.pose)
    start = rig.now
    for target in [0.04, 0.0] * 10:
        rig.set_joint_targets({FINGER: target})
        rig.stream(lambda t, t0=rig.now - start: path(t0 + t), rng.uniform(0.1, 0.9))
        assert rig.supervisor.report.status is Status.OK
    rig.settle()
    assert rig.sim.q[7] < 1e-4
    assert rig.violations == []


def test_joint_targets_that_a_halt_overtakes_are_dropped():
    """A goal fits between two poses of a slow stream, so the next pose halts the arm."""
    rig = gripper_rig()
    home = rig.pose
    rig.stream(lambda _: home, 2, rate=1)
    rig.follow(home)
    rig.run(0.35)
    rig.go(rig.q + 0.02)
    rig.run(0.65)
    sent = rig.sent
    rig.set_joint_targets({FINGER: 0.03})
    assert rig.follow(home).status is Status.STOPPED
    rig.run(0.5)
    assert rig.state is State.HALTED
    assert rig.sent == sent


@pytest.mark.parametrize("seconds", [2.0, 4.0])
def test_a_slowed_auxiliary_joint_is_stopped_without_a_lunge(seconds):
    rig = auxiliary_wrist(speed=0.2)
    rig.set_joint_targets({"wrist_3_joint": 2.5})
    rig.run(seconds)
    since = rig.now
    q = rig.sim.q[5]
    rig.stop()
    rig.run(8)
    # The stop's message is up to a cycle later than expected, and that time is not scaled.
    travelled = rig.history(since)[1][:, 5]
    assert (travelled[20:] - travelled[:-20]).max() / 0.2 <= 1.1 * 0.2 * rig.speed_limit[5]
    assert rig.jump < 0.005
    assert rig.sim.q[5] < q + 0.35


def test_an_auxiliary_joint_that_grips_holds_nothing_up():
    rig = auxiliary_wrist()
    measure = rig.sim.measure
    rig.sim.measure = lambda: [np.minimum(measure()[0], [9] * 5 + [0.2])]
    rig.set_joint_targets({"wrist_3_joint": 1.0})
    goal = rig.go(UR_READY[:5] + 1)
    rig.settle()
    assert goal.outcome.status is Status.OK
    assert rig.sim.q[5] == 1


def test_a_position_command_starts_at_an_arm_that_was_moved():
    rig = auxiliary_wrist(controller_type="position")
    rig.go(UR_READY[:5] + 0.1)
    rig.settle()
    rig.sim.controller.hold(rig.sim.q + np.array([0.1, 0, 0, 0, 0, 1.0]))
    rig.run(0.3)
    goal = rig.go(UR_READY[:5])
    np.testing.assert_allclose(goal.result.sent.states[0, 0], rig.sim.q)
    assert goal.result.sent.goal[5] == 1


def test_a_position_command_does_not_run_away_from_a_held_arm():
    rig = Rig(UR, UR_READY, controller_type="position", active=False)
    goal = rig.go(UR_READY + np.eye(6)[0] * 3)
    rig.settle()
    commanded = np.array(rig.positions)[:, 0]
    assert goal.outcome.status is Status.NOT_FOLLOWING
    assert commanded.max() < 0.04
    assert commanded[-1] == 0


def test_a_position_controller_never_skips_ahead_after_a_pause():
    rig = Rig(UR, UR_READY, controller_type="position")
    goal = rig.go(UR_READY + np.eye(6)[0] * 2)
    rig.run(1.0)
    rig.pause(0.3)
    rig.settle()
    assert goal.outcome.status is Status.OK
    assert np.abs(np.diff(rig.positions, axis=0)).max() <= 0.01 * rig.speed_limit[0]
