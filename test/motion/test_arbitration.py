"""Which input commands, and the deadman."""

import numpy as np
import pytest

from ik_node import Status
from ik_node.motion.arbiter import Origin
from ik_node.motion.states import State
from ik_node.motion.streams.servo import StreamMessage
from ik_node.motion.streams.streams import JOINT_POSITIONS, POSE, TRAJECTORY, TWIST
from support.cluttered import HOMES
from support.inputs import ALONG_Y, FINGER, with_gripper
from support.rig import UR, UR_READY, Rig
from support.robots import PANDA


@pytest.mark.parametrize("freed_by", ["silence", "resume"])
def test_a_refused_input_does_not_seize_the_arm(rig, freed_by):
    for i in range(40):
        assert i >= 10 or rig.send(TWIST, ALONG_Y) is None
        assert rig.send(JOINT_POSITIONS, UR_READY).status is Status.BUSY
        rig.run(0.02)
    if freed_by == "silence":
        rig.run(0.31)
    else:
        rig.resume()
    assert rig.send(JOINT_POSITIONS, UR_READY) is None
    assert rig.follow(rig.pose).status is Status.BUSY


def test_the_end_of_a_pause_gives_the_arm_to_no_refused_input(rig):
    assert rig.send(TWIST, ALONG_Y) is None
    assert rig.send(JOINT_POSITIONS, UR_READY).status is Status.BUSY
    rig.request_pause()
    for _ in range(30):
        assert rig.send(JOINT_POSITIONS, UR_READY)
        rig.run(0.02)
    rig.resume()
    assert rig.send(JOINT_POSITIONS, UR_READY).status is Status.BUSY
    assert rig.send(TWIST, ALONG_Y) is None


def test_a_pause_of_the_node_is_no_silence_of_either_input(rig):
    rig.send(TWIST, ALONG_Y)
    rig.send(JOINT_POSITIONS, UR_READY)
    rig.pause(0.5)
    assert rig.send(JOINT_POSITIONS, UR_READY).status is Status.BUSY


def test_an_input_that_takes_over_ends_the_last_ones_motion_but_not_the_grippers():
    rig = with_gripper()
    shares = np.linspace(0, 1, 21)
    chunk = np.full((21, 8), np.nan)
    chunk[:, :7] = HOMES[PANDA] + np.outer(shares, np.eye(7)[0])
    assert rig.send(TRAJECTORY, chunk, rig.now + 4 * shares) is None
    rig.run(1.0)
    rig.set_joint_targets({FINGER: 0.04})
    rig.run(0.05)
    start = rig.q
    out_of_reach = rig.pose + 5 * np.eye(4, k=3)
    assert rig.follow(out_of_reach) is None
    rig.settle()
    assert 0 < rig.q[0] - start[0] < 0.04  # from 0.25 rad/s, a brake takes about 0.025
    assert rig.sim.q[7] == pytest.approx(0.04, abs=1e-3)
    assert rig.violations == []


def held_stream(rig, topic, value_at, seconds, held=True):
    for i in range(round(50 * seconds)):
        if held is not None:
            rig.deadman(held)
        refusal = rig.send(topic, value_at(i / 50))
        rig.run(0.02)
    return refusal


@pytest.mark.parametrize("silent", [False, True])
def test_the_deadman_brakes_like_a_stop_and_is_no_halt(silent):
    ends = []
    for how in ("stop", "deadman"):
        rig = Rig(UR, UR_READY, deadman_topic="deadman")
        assert held_stream(rig, TWIST, lambda _: ALONG_Y, 0.1, None).status is Status.STOPPED
        held_stream(rig, TWIST, lambda _: ALONG_Y, 0.6)
        held_stream(
            rig, TWIST, lambda _: ALONG_Y, 0.12 if silent else 0.02, None if silent else True
        )
        if how == "stop":
            rig.stop()
        held_stream(rig, TWIST, lambda _: ALONG_Y, 0.6, None if silent else False)
        ends.append(rig.pose[1, 3])
    assert ends[1] <= ends[0] + 1e-4
    assert rig.state is State.IDLE
    assert held_stream(rig, TWIST, lambda _: ALONG_Y, 0.3) is None
    assert rig.pose[1, 3] > ends[1]


def test_each_press_begins_a_new_stream_which_must_begin_near_the_arm():
    rig = with_gripper(deadman_topic="deadman")
    far = rig.chain.fk(HOMES[PANDA] + np.eye(7)[0] * 1.5)[None]
    held_stream(rig, TWIST, lambda _: np.zeros(6), 0.02)  # which is no start of the poses
    for _ in range(20):
        rig.deadman(True)
        rig.run(0.02)
    assert held_stream(rig, POSE, lambda _: far, 0.1).status is Status.TOO_FAR
    assert rig.sent == 0
    assert held_stream(rig, POSE, lambda _: rig.pose[None], 0.02) is None
    assert held_stream(rig, POSE, lambda _: far, 0.3) is None
    rig.deadman(False)
    with pytest.raises(Exception, match="deadman"):
        rig.settle()
        rig.set_joint_targets({FINGER: 0.02})
    rest = rig.q
    assert held_stream(rig, POSE, lambda _: far, 0.2).status is Status.TOO_FAR
    assert (rig.q == rest).all()
    assert rest[0] < 0.5


def test_the_deadman_stops_a_gripper_but_no_goal():
    rig = with_gripper(deadman_topic="deadman")
    goal = rig.go(HOMES[PANDA] + 0.4)
    rig.deadman(True)
    rig.set_joint_targets({FINGER: 0.04})
    rig.run(0.1)
    rig.deadman(False)
    rig.settle()
    assert goal.outcome.status is Status.OK
    assert 0 < rig.sim.q[7] < 0.02


def test_joint_targets_that_are_not_yet_sent_end_with_the_deadman():
    rig = with_gripper(deadman_topic="deadman")
    rig.deadman(True)
    rig.set_joint_targets({FINGER: 0.04})
    rig.deadman(False)
    rig.run(0.3)
    assert rig.sent == 0


def braking_after(how):
    """An arm with a gripper that still brakes, though the topics are no longer ignored."""
    rig = with_gripper()
    rig.stream(lambda _: 2 * ALONG_Y, 0.5, topic=TWIST)
    if how == "resume":
        rig.stop()
        rig.resume()
    else:
        rig.deadman(False)
        rig.deadman(True)
    assert rig.state is State.BRAKING
    return rig


@pytest.mark.parametrize("how", ["resume", "press"])
def test_joint_targets_are_taken_while_the_arm_still_brakes(how):
    rig = braking_after(how)
    rig.set_joint_targets({FINGER: 0.03})
    rig.run(3)
    assert rig.sim.q[7] == pytest.approx(0.03)
    assert rig.state is State.IDLE
    assert rig.violations == []


def test_a_brake_that_is_sent_again_keeps_the_joint_targets_that_wait_for_it():
    rig = with_gripper()
    rig.go(HOMES[PANDA] + np.eye(7)[0] * 2)
    rig.run(0.5)
    rig.wires.delivering = False
    rig.stop()
    rig.wires.delivering = True
    rig.resume()
    rig.set_joint_targets({FINGER: 0.03})
    rig.run(3)
    assert rig.q[0] < 1
    assert rig.sim.q[7] == pytest.approx(0.03)


def test_a_second_stop_drops_joint_targets_that_wait_for_the_brake():
    rig = braking_after("resume")
    rig.set_joint_targets({FINGER: 0.03})
    rig.stop()
    rig.resume()
    rig.run(2)
    assert rig.sim.q[7] < 1e-3


def send_as_servo(rig, twist):
    """A twist on another topic than the node's own."""
    supervisor = rig.supervisor
    supervisor.advance(rig.now)
    supervisor.announce("servo")
    message = StreamMessage("servo", twist, same_as=TWIST)
    supervisor.on_stream(message, supervisor.arbiter.ticket(Origin.TOPIC))


def test_two_topics_of_one_kind_are_two_streams(rig):
    send_as_servo(rig, ALONG_Y)
    assert rig.send(TWIST, ALONG_Y).message == "target_twist is ignored while servo commands"


def test_ending_a_stream_brakes_on_its_path_and_leaves_the_gripper_and_other_streams_alone():
    rig = with_gripper(velocity_timeout=5.0)
    start = rig.pose
    for _ in range(20):
        send_as_servo(rig, ALONG_Y)
        rig.run(0.02)
    rig.supervisor.end_stream(TWIST)
    assert rig.state is State.FOLLOWING
    rig.set_joint_targets({FINGER: 0.04})
    rig.run(0.05)
    rig.supervisor.end_stream("servo")
    assert rig.state is State.BRAKING
    rig.run(2)
    x, y, z = (rig.pose - start)[:3, 3]
    assert y < 0.05
    assert max(abs(x), abs(z)) < 1e-3
    assert rig.sim.q[7] == pytest.approx(0.04, abs=1e-3)
    assert rig.state is State.IDLE
    assert rig.violations == []
