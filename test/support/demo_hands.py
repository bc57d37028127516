"""The hands of the two-armed demo robot, and where Pinocchio finds them."""

from dataclasses import replace
from functools import cache

import numpy as np

from support.judge import Judge
from support.robots import TWO_ARMS

LEFT = TWO_ARMS
RIGHT = replace(TWO_ARMS, tip="right_tool")


@cache
def _judged(hand):
    return Judge.of(hand), hand.chain().joint_names


def hands_at(positions):
    """Both poses, for joint values by name. Those left out are zero."""
    judged = map(_judged, (LEFT, RIGHT))
    return np.array([judge.fk([positions.get(n, 0.0) for n in names]) for judge, names in judged])
