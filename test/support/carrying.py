"""Two hands that carry a box, and how far they pull at it."""

import numpy as np

from support.following import circle
from support.judge import Judge
from support.robots import TWO_ARMS

HANDS = ["left_tool", "right_tool"]
_JOINTS = [list(TWO_ARMS.robot().chain("base_link", hand).joint_names) for hand in HANDS]
JOINTS = list(dict.fromkeys(_JOINTS[0] + _JOINTS[1]))
ONE = {"both": JOINTS}
TWO = {"left": _JOINTS[0], "right": JOINTS[len(_JOINTS[0]) :]}
THREE = {"torso": JOINTS[:2], "left": _JOINTS[0][2:], "right": TWO["right"]}

_JUDGES = [
    Judge(TWO_ARMS.path.read_text(), "base_link", hand, names)
    for hand, names in zip(HANDS, _JOINTS, strict=True)
]


def hand_poses(q):
    """By Pinocchio, for values of `JOINTS`."""
    named = dict(zip(JOINTS, q, strict=True))
    pairs = zip(_JUDGES, _JOINTS, strict=True)
    return np.array([judge.fk([named[name] for name in names]) for judge, names in pairs])


def round_a_circle(hands, speed=0.1):
    """Both poses, as a function of time."""
    paths = [circle(hand, speed) for hand in hands]
    return lambda t: np.array([path(t) for path in paths])


def strain(postures):
    """The most metres by which the right hand's place in the left has changed from the first."""
    offsets = np.array([np.linalg.solve(*hand_poses(q))[:3, 3] for q in postures])
    return np.linalg.norm(offsets - offsets[0], axis=1).max()
