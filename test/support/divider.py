"""A UR5 that holds a part, a table, and a divider to carry it around."""

import numpy as np

from support.collision_judge import pose_at

BOXES = {
    "table": ((0.6, 1.2, 0.04), pose_at(0.55, 0, -0.03)),
    "divider": ((0.45, 0.01, 0.35), pose_at(0.55, 0, 0.165)),
}
PART = (0.04, 0.04, 0.08)
T_TOOL_PART = pose_at(0, 0, 0.045)
HOME = np.array([-0.8, -1.2, 1.8, -2.17, -1.57, 0.0])


def spot(rng, side):
    """A pose of the tool that holds the part just above the table, on one side of the divider."""
    T = pose_at(rng.uniform(0.38, 0.6), side * rng.uniform(0.17, 0.4), rng.uniform(0.085, 0.16))
    c, s = np.cos(angle := rng.uniform(-0.7, 0.7) - np.pi / 2), np.sin(angle)
    T[:3, :3] = [[c, s, 0], [s, -c, 0], [0, 0, -1]]
    return T
