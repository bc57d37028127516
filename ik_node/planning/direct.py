"""The direct way to a posture: straight in joint space."""

import math
from collections.abc import Sequence

import numpy as np

from ik_node.model.joint import Joint
from ik_node.model.poses import Array
from ik_node.refusal import Refusal
from ik_node.status import Status


def nearest_turn(lower: Array, q: Array, start: Array) -> Array:
    """Move each joint without a `lower` limit by whole turns, to go the short way from start."""
    continuous = np.isinf(lower)
    return np.asarray(q - continuous * math.tau * np.round((q - start) / math.tau))


def check_travel(joints: Sequence[Joint], start: Array, end: Array, max_travel: float) -> None:
    """Refuse a move that turns a joint by more than `max_travel`."""
    travel = np.abs(end - start) * [joint.kind != "prismatic" for joint in joints]
    if travel.max(initial=0) > max_travel + 1e-9:
        raise Refusal(
            Status.TOO_FAR,
            f"joint {joints[int(travel.argmax())].name!r} would turn {travel.max():.3f} rad, "
            f"and max_joint_travel is {max_travel:.3f}",
        )


def contact_message(bodies: tuple[str, str]) -> str:
    return f"the path would bring {bodies[0]!r} into contact with {bodies[1]!r}"
