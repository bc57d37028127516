"""Recorded episodes: smooth joint motions, and their tool poses with noise."""

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.spatial.transform import Rotation

from support.robots import random_q

POSITION_NOISE = 0.3e-3  # m, on each axis
ORIENTATION_NOISE = 5e-3  # rad, about each axis
FASTEST = 0.05  # rad between two frames


def episode(chain, rng, frames=200):
    """The true joint values, and the noisy poses.

    The arm moves through random configurations from its whole range, so it crosses singularities
    and comes near its limits.
    """
    corners = random_q(chain, rng, frames // 10)
    corners = np.repeat(corners, rng.choice([1, 2], len(corners), p=[0.7, 0.3]), axis=0)  # rests
    # An interpolant of this kind stays within the limits, and under 1.5 times its mean speed.
    durations = np.maximum(1.5 * np.abs(np.diff(corners, axis=0)).max(axis=1) / FASTEST, 15)
    q = PchipInterpolator(np.append(0, durations.cumsum()), corners)(np.arange(frames))
    return q, with_noise(chain.fk(q), rng)


def with_noise(poses, rng):
    noisy = poses.copy()
    noisy[:, :3, 3] += rng.normal(0, POSITION_NOISE, (len(poses), 3))
    turns = Rotation.from_rotvec(rng.normal(0, ORIENTATION_NOISE, (len(poses), 3)))
    noisy[:, :3, :3] = turns.as_matrix() @ poses[:, :3, :3]
    return noisy


def largest_step(q):
    return np.abs(np.diff(q, axis=0)).max()
