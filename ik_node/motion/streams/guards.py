"""The checks against leaps, which make a stream safe for teleoperation.

Joint values are of all the controllers' joints, and NaN where a message does not name them.
"""

import math

import numpy as np

from ik_node.config.arm import Arm
from ik_node.config.motion_settings import MotionSettings
from ik_node.model.poses import Array, pose_distance
from ik_node.refusal import Refusal
from ik_node.status import Status


def check_jump(previous: Array, poses: Array, settings: MotionSettings, oriented: bool) -> None:
    for metres, radians in map(pose_distance, previous, poses):
        if 0 < settings.max_target_jump < metres:
            raise Refusal(Status.TOO_FAR, f"the pose jumps {metres:.3f} m, past max_target_jump")
        if 0 < settings.max_target_turn < radians and oriented:
            raise Refusal(Status.TOO_FAR, f"the pose turns {radians:.3f} rad, past max_target_turn")


def check_offset(arm: Arm, offsets: Array, settings: MotionSettings, verb: str = "begins") -> None:
    sizes = np.nan_to_num(np.abs(offsets))
    if sizes.max() > settings.max_leader_offset:
        raise Refusal(
            Status.TOO_FAR,
            f"the stream {verb} {sizes.max():.3f} away in joint {arm.joint_names[sizes.argmax()]!r}"
            f", past max_leader_offset, {settings.max_leader_offset:g}",
        )


def completed(arm: Arm, rows: Array, first: int, near: Array) -> Array:
    """Driven joints that are not named stay at `near`. Continuous ones go the short way, from there
    to the row `first`, and from each row to the next."""
    turned = np.vstack([0 * rows[:1], arm.difference(rows[1:], rows[:-1])]).cumsum(axis=0)
    unwrapped = near + arm.difference(rows[first], near) + turned - turned[first]
    rows = rows + math.tau * np.round((unwrapped - rows) / math.tau)
    return np.where(np.isnan(rows) & (np.arange(len(near)) < arm.n), near, rows)
