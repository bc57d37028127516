"""The supervisor at rest, where it needs few ticks. The rig ticks it at the period that it asks."""

import pytest

from ik_node import Status
from ik_node.motion.states import State
from ik_node.motion.streams.streams import TWIST
from support.following import shifted
from support.inputs import ALONG_Y, FINGER, with_gripper
from support.rig import UR, UR_READY, Rig


def count_ticks(rig, seconds):
    tick = rig.supervisor.tick
    times = []
    rig.supervisor.tick = lambda: (times.append(rig.now), tick())
    rig.run(seconds)
    rig.supervisor.tick = tick
    return len(times)


def test_it_ticks_at_20_hz_when_idle_or_halted_and_at_100_hz_in_motion(rig):
    assert count_ticks(rig, 1.0) == 20
    rig.go(UR_READY + 1)
    assert count_ticks(rig, 0.5) == 50
    rig.stop()
    assert not rig.supervisor.at_rest
    rig.settle()
    assert count_ticks(rig, 1.0) == 20


def test_a_goal_that_is_being_planned_or_an_unsent_joint_target_ends_the_rest():
    rig = with_gripper()
    seen = []

    def worker(job):
        seen.append(rig.supervisor.at_rest)
        return job()

    assert rig.go(shifted(rig.pose, 5), worker).outcome.status is Status.OUT_OF_REACH
    assert seen == [False]
    assert rig.supervisor.at_rest
    rig.set_joint_targets({FINGER: 0.02})
    assert not rig.supervisor.at_rest


@pytest.mark.parametrize("since_tick", [0.0, 0.04])
def test_a_slow_tick_is_no_stall(since_tick):
    """A stall would hold back the first command, and one this long would halt the stream."""
    rig = Rig(UR, UR_READY, target_timeout=0.025)
    while not count_ticks(rig, 0.01):
        pass
    rig.run(since_tick)
    home = rig.pose
    rig.follow(shifted(home, 0.01))
    assert rig.sent == 1
    rig.stream(lambda t: shifted(home, 0.01 + 0.05 * t), 0.2, rate=100)
    assert rig.state is State.FOLLOWING


def test_a_stall_at_rest_is_still_noticed(rig):
    rig.pause(0.2)
    rig.supervisor.advance(rig.now)
    assert not rig.supervisor.at_rest
    rig.run(0.05)
    assert rig.supervisor.at_rest


@pytest.mark.parametrize("phase", [0.0, 0.01, 0.02, 0.03, 0.04])
def test_a_deadman_that_falls_silent_at_rest_expires_on_time(phase):
    rig = Rig(UR, UR_READY, deadman_topic="deadman", deadman_timeout=0.105)
    rig.run(phase)
    rig.deadman(True)
    rig.run(0.11)
    assert rig.send(TWIST, ALONG_Y).status is Status.STOPPED
    assert rig.supervisor.at_rest
