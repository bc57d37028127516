"""What the tests of the servo's inputs share."""

import numpy as np

from support.cluttered import HOMES
from support.judge import Judge
from support.rig import UR, Rig
from support.robots import PANDA

ALONG_Y = np.array([0, 0.1, 0, 0, 0, 0])
PAN = np.eye(6)[0]
FINGER = "panda_finger_joint1"


def tool_path(rig, since, model=UR):
    """The times from then on, and the tool's poses by Pinocchio."""
    (times, postures) = rig.history(since)
    judge = Judge.of(model)
    return times - since, np.array([judge.fk(q[: rig.arm.n]) for q in postures])


def off_line(points, direction):
    moved = points - points[0]
    unit = direction / np.linalg.norm(direction)
    return np.linalg.norm(np.cross(moved, unit), axis=1).max()


def with_gripper(**options):
    joints = [*PANDA.chain().joint_names, FINGER]
    return Rig(PANDA, HOMES[PANDA], joints=joints, **options)
