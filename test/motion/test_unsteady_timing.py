"""A simulator's slow clock, and streams whose messages come late or in bursts."""

import numpy as np
import pytest

from ik_node import Status
from ik_node.motion.arbiter import Origin
from ik_node.motion.clock import SimulatedTime
from ik_node.motion.streams.servo import StreamMessage
from ik_node.motion.streams.streams import POSE
from support.following import circle
from support.rig import UR, UR_READY, Rig

SPEED = 0.1  # m/s, of the circle
STEADY_LAG = 0.025  # s, within which a steady stream is followed


def ticking(times, period=0.1):
    """A clock that has had these simulated times, one in each real period from 0 on."""
    clock = SimulatedTime()
    for i, time in enumerate(times):
        clock.on_message(time, i * period)
        clock.at(i * period)
    return clock


@pytest.mark.parametrize("rate", [0.3, 1.0, 4.0])
def test_simulated_time_goes_on_at_the_simulators_rate_until_a_message_is_due(rate):
    clock = ticking([5.0, 5.1, 5.2], period=0.1 / rate)
    assert clock.at(0.23 / rate) == pytest.approx(5.23)
    assert clock.at(60.0) == pytest.approx(5.3)


@pytest.mark.parametrize("last", [5.4, 50.0, 1.0], ids=["pause", "forward", "back"])
def test_a_pause_or_a_jump_does_not_change_the_rate_of_simulated_time(last):
    clock = ticking([5.0, 5.1, 5.2, 5.3])
    clock.on_message(5.3, 8.0)
    assert clock.at(8.0) == pytest.approx(5.4)
    clock.on_message(last, 9.0)
    assert clock.at(9.04) == pytest.approx(last + 0.04)


def test_simulated_time_waits_for_a_simulator_that_it_has_overtaken():
    clock = ticking([5.0, 5.1, 5.2])
    assert clock.at(0.28) == pytest.approx(5.28)
    clock.on_message(5.21, 0.29)
    assert clock.at(0.29) == pytest.approx(5.28)


def with_a_slow_clock(**options):
    """The node knows the time only from a /clock of 10 Hz. The controller has the true time."""
    rig = Rig(UR, UR_READY, step=0.002, **options)
    clock = SimulatedTime()

    def now():
        tick = int(10 * rig.now + 1e-6) / 10
        clock.on_message(tick, tick)
        return clock.at(rig.now)

    advance = rig.supervisor.advance
    update = rig.supervisor.joint_states.update
    rig.wires.now = now
    rig.supervisor.advance = lambda _: advance(now())
    rig.supervisor.joint_states.update = lambda _, *state: update(now(), *state)
    rig.run(1)
    return rig


def lags(rig, sent, arrivals, stamps=None):
    """Stream the circle's poses of the times `sent`. Returns the lags after the first second."""
    path = circle(rig.pose, SPEED)
    start = rig.now
    found = []
    for i, arrival in enumerate(arrivals):
        while rig.now - start < arrival - 1e-9:
            rig.run(rig.step)
            if rig.now - start > 1:
                found.append(np.linalg.norm((rig.pose - path(rig.now - start))[:3, 3]) / SPEED)
        message = StreamMessage(POSE, path(sent[i])[None], None if stamps is None else stamps[i])
        rig.supervisor.advance(rig.now)
        rig.supervisor.announce(POSE)
        rig.supervisor.on_stream(message, rig.supervisor.arbiter.ticket(Origin.TOPIC))
    assert rig.violations == []
    return np.array(found)


def test_goals_are_spliced_under_a_slow_clock():
    rig = with_a_slow_clock(lag=0.05)
    for to in (UR_READY + np.eye(6)[0] * 3, UR_READY - 0.5, UR_READY):
        goal = rig.go(to)
        rig.run(0.83)
    rig.settle()
    assert goal.outcome.status is Status.OK
    assert rig.violations == []
    assert rig.jump <= 1e-3


@pytest.mark.parametrize("stamped", [False, True])
def test_a_stream_keeps_close_behind_under_a_slow_clock(stamped):
    """A sender on the same clock gives five poses in a row the same stamp."""
    sent = np.arange(100) / 50
    stamps = 1 + np.arange(100) // 5 / 10 if stamped else None
    assert lags(with_a_slow_clock(), sent, sent, stamps).max() < STEADY_LAG


def test_a_fast_stream_keeps_as_close_behind_as_a_slow_one():
    sent = np.arange(1000) / 500
    assert lags(Rig(UR, UR_READY, step=0.002), sent, sent).max() < STEADY_LAG


@pytest.mark.parametrize(("rate", "scaling"), [(50, 1.0), (500, 1.0), (50, 0.5)])
def test_a_sender_that_keeps_stalling_adds_less_lag_than_one_stall(rate, scaling):
    """It stands for 70 ms in each 200, and then sends all that is due, 2 ms or less apart."""
    stall = 0.07
    sent = np.arange(3 * rate) / rate
    phase = sent % 0.2
    arrivals = np.where(phase < stall, sent + 0.9 * (stall - phase), sent)
    rig = Rig(UR, UR_READY, step=0.002, speed=scaling)
    assert lags(rig, sent, arrivals).max() < STEADY_LAG / scaling + stall


def test_a_stream_that_has_become_steady_again_overshoots_no_more_than_a_steady_one():
    sent = np.arange(175) / 50
    rig = Rig(UR, UR_READY, step=0.002)
    end = circle(rig.pose, SPEED)(sent[-1])[:3, 3]
    lags(rig, sent, np.where((sent > 0.5) & (sent < 0.6), 0.6, sent))
    halted_at = rig.now
    rig.settle()
    tools = np.array([rig.chain.fk(q)[:3, 3] for q in rig.history(halted_at)[1]])
    assert np.linalg.norm(tools - end, axis=1).max() < 0.011
