"""Finding the controller's reference on its commands."""

import numpy as np
import pytest

from ik_node.motion.execution.command import Command
from ik_node.motion.execution.controller_link import ControllerState
from ik_node.motion.execution.progress_tracker import ProgressTracker
from ik_node.motion.execution.speed_scaling import SpeedScaling
from ik_node.trajectory.trajectory import Trajectory


@pytest.mark.parametrize("begun", [0.0003, 0.001, 0.003])
@pytest.mark.parametrize("start", [0.0, 0.002, 0.004])
def test_a_reference_that_has_barely_left_its_rest_is_found(rig, start, begun):
    """As when a resting controller joins a moving one, a little sooner than expected."""
    q, zero = rig.q, 0 * rig.q
    tracker = ProgressTracker(rig.arm, SpeedScaling(), ControllerState(0.0, np.array([q, zero]), q))
    move = Trajectory.between(np.array([q, zero, zero]), np.array([q + 0.1, zero, zero]), 1.0)
    tracker.add(Command(Trajectory.hold(q, 0.1).then(move), start - 0.1), 0.0)
    s = begun  # the quintic from rest to rest
    p, v = 10 * s**3 - 15 * s**4 + 6 * s**5, 30 * s**2 * (1 - s) ** 2
    tracker.observe(ControllerState(start + s / 2, np.array([q + 0.1 * p, zero + 0.1 * v]), q))
    assert tracker.seen_progress == pytest.approx(start + begun, abs=1e-4)
    assert not tracker.diverged
