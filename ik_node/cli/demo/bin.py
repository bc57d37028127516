"""The bin of `--bin-picking`: its walls, blocks at random poses, and a stand-in for a detector."""

import math
from itertools import combinations

import numpy as np

from ik_node.client import Arm, make_pose
from ik_node.model.poses import Array

# The size and the centre of each, in metres.
WALLS = {
    "bin, far wall": ((0.01, 0.38, 0.07), (0.62, -0.27, 0.035)),
    "bin, near wall": ((0.01, 0.38, 0.07), (0.2, -0.27, 0.035)),
    "bin, left wall": ((0.43, 0.01, 0.07), (0.41, -0.08, 0.035)),
    "bin, right wall": ((0.43, 0.01, 0.07), (0.41, -0.46, 0.035)),
}
BLOCK = (0.03, 0.04, 0.05)  # m
BLOCK_COUNT = 5

# Where the blocks' centres may be, and how far apart, so that the open gripper fits between them.
_CORNERS = ((0.29, -0.37), (0.53, -0.17))  # m
_SPACING = 0.085  # m
_POSITION_NOISE = 0.0005  # m, the detector's standard deviation in x and y
_YAW_NOISE = 0.01  # rad


def random_blocks(rng: np.random.Generator) -> dict[str, Array]:
    """Return the poses of blocks that stand in the bin, by name."""
    while True:
        centres = rng.uniform(*_CORNERS, (BLOCK_COUNT, 2))
        if all(math.dist(a, b) > _SPACING for a, b in combinations(centres, 2)):
            break
    return {
        f"block {number}": make_pose(x, y, BLOCK[2] / 2, yaw=rng.uniform(-math.pi, math.pi))
        for number, (x, y) in enumerate(centres, start=1)
    }


def detect(arm: Arm, blocks: dict[str, Array], rng: np.random.Generator) -> None:
    """Add the blocks to the node's scene by name, with a detector's errors."""
    for name, T in blocks.items():
        x, y = rng.normal(0.0, _POSITION_NOISE, 2)
        arm.scene.add_box(name, BLOCK, T @ make_pose(x, y, yaw=rng.normal(0.0, _YAW_NOISE)))


def take_out(arm: Arm, name: str) -> str:
    """Move one block onto the table, and say how."""
    turns = np.arange(4) * math.pi / 2
    grasps = [
        make_pose(z=0.01, yaw=yaw) @ make_pose(roll=math.pi + tilt)
        for tilt in (0.0, 0.3, -0.3)
        for yaw in turns
    ]
    places = [make_pose(x, y, BLOCK[2] / 2) for y in (0.35, 0.25) for x in (0.25, 0.37, 0.49)]
    used = arm.pick(name, grasps, frame=name, place=places)
    return f"{name}: by grasp {used.grasp} of {len(grasps)}, to place {used.place}"
