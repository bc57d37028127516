"""Checks against sudden jumps of a stream's target, which make it safe for teleoperation.

Joint values cover all the controllers' joints, and are NaN where a message does not name them.
"""

import math

import numpy as np

from ik_node.cause import Cause
from ik_node.config.arm import Arm
from ik_node.config.motion_settings import MotionSettings
from ik_node.model.poses import Array, pose_distance
from ik_node.refusal import Refusal
from ik_node.status import Status


def check_jump(previous: Array, poses: Array, settings: MotionSettings, oriented: bool) -> None:
    """Refuse poses past `max_target_jump`, or if `oriented` past `max_target_turn`."""
    if not (settings.max_target_jump or settings.max_target_turn):
        return
    for metres, radians in map(pose_distance, previous, poses):
        if 0 < settings.max_target_jump < metres:
            raise Refusal(
                Status.TOO_FAR,
                f"the pose jumps {metres:.3f} m, past max_target_jump, "
                f"{settings.max_target_jump:g}; send poses that are closer together",
            )
        if oriented and 0 < settings.max_target_turn < radians:
            raise Refusal(
                Status.TOO_FAR,
                f"the pose turns {radians:.3f} rad, past max_target_turn, "
                f"{settings.max_target_turn:g}; send poses that are closer together",
            )


def check_offset(arm: Arm, offsets: Array, settings: MotionSettings, verb: str = "begins") -> None:
    """Refuse joint offsets past `max_leader_offset`. The message says what the stream `verb`."""
    sizes = np.nan_to_num(np.abs(offsets))
    if sizes.max() > settings.max_leader_offset:
        joint = arm.joint_names[sizes.argmax()]
        raise Refusal(
            Status.TOO_FAR,
            f"the stream {verb} {sizes.max():.3f} away in joint {joint!r}, past "
            f"max_leader_offset, {settings.max_leader_offset:g}; bring it nearer to the arm",
            Cause(joint=joint),
        )


def completed(arm: Arm, rows: Array, first: int, near: Array) -> Array:
    """Fill in and unwrap rows of joint values.

    Controlled joints that are not named get their value from `near`. A continuous joint takes the
    shorter direction: from `near` to the row `first`, and from each row to the next.
    """
    steps = arm.difference(rows[1:], rows[:-1])
    turned = np.vstack([0 * rows[:1], steps]).cumsum(axis=0)
    unwrapped = near + arm.difference(rows[first], near) + turned - turned[first]
    rows = rows + math.tau * np.round((unwrapped - rows) / math.tau)
    controlled = np.arange(len(near)) < arm.n
    return np.where(np.isnan(rows) & controlled, near, rows)
