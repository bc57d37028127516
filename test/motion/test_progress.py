"""Finding the controller's reference on its commands."""

import numpy as np
import pytest

from ik_node.control.command import Command
from ik_node.control.interfaces.link import ControllerState
from ik_node.control.interfaces.progress_tracker import ProgressTracker
from ik_node.control.interfaces.speed_scaling import SpeedScaling
from ik_node.trajectory.trajectory import Trajectory


@pytest.mark.parametrize("begun", [0.0003, 0.001, 0.003])
@pytest.mark.parametrize("start", [0.0, 0.002, 0.004])
@pytest.mark.parametrize("rest", [0.02, 0.1])
def test_a_reference_that_has_barely_left_a_rest_is_found(rig, rest, start, begun):
    """As when a resting controller joins a moving one, a little sooner than expected."""
    q = rig.q
    zero = 0 * rig.q
    before, here, after = (np.array([q + offset, zero, zero]) for offset in (-0.01, 0, 0.1))
    come = Trajectory.between(before, here, 2.0)
    go = Trajectory.between(here, after, 1.0)
    tracker = ProgressTracker(rig.arm, SpeedScaling(), ControllerState(0.0, here[:2], q))
    tracker.add(Command(come.then(Trajectory.hold(q, rest)).then(go), start - rest - 2.0), 0.0)
    s = begun  # the quintic from rest to rest
    p = 10 * s**3 - 15 * s**4 + 6 * s**5
    v = 30 * s**2 * (1 - s) ** 2
    tracker.observe(ControllerState(start + s / 2, np.array([q + 0.1 * p, zero + 0.1 * v]), q))
    assert tracker.seen_progress == pytest.approx(start + begun, abs=1e-4)
    assert not tracker.diverged


def test_a_command_of_mere_rounding_ends_although_speed_scaling_has_frozen_it(rig):
    """As that of a hand which only holds still while the other moves."""
    q = rig.q
    zero = 0 * rig.q
    here = np.array([q, zero + 1e-16, zero])
    tracker = ProgressTracker(rig.arm, SpeedScaling(), ControllerState(0.0, np.array([q, zero]), q))
    tracker.add(Command(Trajectory.between(here, np.array([q, zero, zero]), 0.3), 0.0), 0.0)
    for time in np.arange(0.01, 0.4, 0.01):
        tracker.observe(ControllerState(time, here[:2], q))
    assert tracker.finished


def test_a_reference_that_leaves_a_crawl_is_not_taken_for_an_earlier_rest(rig):
    """As that of a hand which has only corrected a rounding, and now sets off."""
    q = rig.q
    zero = 0 * rig.q
    before, here, after = (np.array([q + offset, zero, zero]) for offset in (-1e-9, 0, 0.1))
    crawl = Trajectory.between(before, here, 0.0837)
    go = Trajectory.between(here, after, 1.0)
    tracker = ProgressTracker(rig.arm, SpeedScaling(), ControllerState(0.0, before[:2], q))
    tracker.add(Command(crawl.then(go), 0.0), 0.0)
    for time in (0.07, 0.08, 0.0847):
        tracker.observe(ControllerState(time, tracker.command.at(time + 2e-4)[:2], q))
        assert tracker.seen_progress == pytest.approx(time, abs=1e-3)


def test_a_reference_beside_a_command_that_is_over_does_not_set_the_progress_back(rig):
    q = rig.q
    zero = 0 * rig.q
    tracker = ProgressTracker(rig.arm, SpeedScaling(), ControllerState(0.0, np.array([q, zero]), q))
    tracker.observe(ControllerState(0.01, np.array([q + 1e-7, zero + 1e-5]), q))
    assert tracker.progress(0.01) == pytest.approx(0.01)
