"""When a stop would halt a gripper's fingers, in simulated time. No node runs here."""

import numpy as np
import pytest

from ik_node.client.finger_motion import FingerMotion
from ik_node.model.robot import description_of
from ik_node.sim.gripper import SimulatedGripper
from support.robots import PANDA

OPEN = 0.04
GRIP = 0.02
FINGER = description_of(PANDA.robot()).tree.joints["panda_finger_joint1"]


def watched(start, period, stops):
    """Close on something that stops the fingers at each of `stops` in turn, for a second each.

    Returns whether they move, and whether they are taken to rest, at each measurement.
    """
    gripper = SimulatedGripper(FINGER, start)
    fingers = FingerMotion(-OPEN, start)
    noise = np.random.default_rng(0)
    gripper.start(0.0)
    rows = []
    for now in np.arange(period, len(stops), period):
        gripper.stops = (stops[int(now)], OPEN)
        gripper.step(period)
        measured = gripper.position + noise.uniform(-1e-4, 1e-4)
        rows.append((abs(gripper.velocity) * period > 1e-3, fingers.rests(now, measured)))
    return np.array(rows).T


@pytest.mark.parametrize("period", [0.01, 1 / 15])
def test_fingers_rest_only_once_they_have_met_something(period):
    moves, rests = watched(OPEN, period, [GRIP])
    assert moves.any() and not (moves & rests).any()
    assert rests[len(rests) // 2 :].all()


def test_fingers_that_squeeze_a_part_again_rest_from_the_start():
    _, rests = watched(GRIP, 0.01, [GRIP])
    assert rests.all()


def test_fingers_move_again_if_what_they_have_met_gives_way():
    moves, rests = watched(GRIP, 0.01, [GRIP, GRIP / 2])
    assert moves.any() and not (moves & rests).any()


def test_fingers_that_are_not_measured_never_rest():
    fingers = FingerMotion(-OPEN, None)
    assert not any(fingers.rests(now, None) for now in range(5))
