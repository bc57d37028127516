"""Turn the tool poses of recorded episodes into joint trajectories. It needs no ROS.

To run it: `python examples/dataset.py`.
"""

from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from ik_node import Robot, Solver

URDF = Path(__file__).parents[1] / "resource/demo_arm.urdf"
FRAMES = 300  # 10 s at 30 Hz


def recorded_episode(rng):
    """Stands in for your dataset: rows of x, y, z and a quaternion, with a tracker's noise."""
    phase = np.linspace(0, 2 * np.pi, FRAMES)[:, None] + rng.uniform(0, 2 * np.pi, 3)
    positions = (0.45, 0, 0.3) + (0.1, 0.25, 0.1) * np.sin(phase)
    angles = (np.pi, 0, 0) + (0.3, 0.3, 1.0) * np.cos(phase)
    positions += rng.normal(0, 0.0003, positions.shape)
    angles += rng.normal(0, 0.005, angles.shape)
    return np.hstack([positions, Rotation.from_euler("xyz", angles).as_quat()])


def poses_of(rows):
    poses = np.tile(np.eye(4), (len(rows), 1, 1))
    poses[:, :3, 3] = rows[:, :3]
    poses[:, :3, :3] = Rotation.from_quat(rows[:, 3:]).as_matrix()
    return poses


solver = Solver(Robot.from_urdf(URDF).chain("base_link", "tool0"))
rng = np.random.default_rng(0)
for number in range(5):
    batch = solver.solve_sequence(poses_of(recorded_episode(rng)))
    actions = batch.q  # a row of joint values for each frame
    step = np.abs(np.diff(actions, axis=0)).max()
    print(f"episode {number}: {batch.success.mean():.0%} met, largest step {step:.3f} rad")
    for frame in np.flatnonzero(~batch.success)[:1]:
        print(f"  frame {frame}: {batch.message[frame]}")
