"""A cup that an arm carries past a wall, and Pinocchio's measure of its tilt."""

import numpy as np
from scipy.spatial.transform import Rotation

from support.collision_judge import pose_at

CUP = (0.05, 0.05, 0.05)
T_TOOL_CUP = pose_at(0, 0, 0.03)


def hold_cup(scene, chain, q, max_tilt, **options):
    """Put the cup at the tool, and attach it. The chain's base must be at the root."""
    scene.add_box("cup", CUP, chain.fk(q) @ T_TOOL_CUP)
    positions = dict(zip(chain.joint_names, q, strict=True))
    scene.attach("cup", chain.tip, positions, max_tilt=max_tilt, **options)


def tilts(judge, grasp, Q):
    """For each row of Q, the angle from up of the tool's direction that was up at `grasp`."""
    up = judge.fk(grasp)[2, :3]
    ups = np.array([judge.fk(q)[:3, :3] @ up for q in Q])
    return np.arctan2(np.hypot(ups[:, 0], ups[:, 1]), ups[:, 2])


def turned(T, rotation_vector):
    """A pose that is turned about its own origin. The vector is in the base's axes."""
    result = T.copy()
    result[:3, :3] = Rotation.from_rotvec(rotation_vector).as_matrix() @ T[:3, :3]
    return result
