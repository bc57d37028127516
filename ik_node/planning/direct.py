"""The direct path to a joint configuration, which is straight in joint space."""

import math
from collections.abc import Sequence

import numpy as np

from ik_node.cause import Cause
from ik_node.model.joint import Joint
from ik_node.model.poses import Array
from ik_node.refusal import Refusal
from ik_node.status import Status


def nearest_turn(lower: Array, q: Array, start: Array) -> Array:
    """Shift each joint that has no `lower` limit by whole turns, to be nearest to `start`."""
    continuous = np.isinf(lower)
    return np.asarray(q - continuous * math.tau * np.round((q - start) / math.tau))


def check_travel(joints: Sequence[Joint], start: Array, end: Array, max_travel: float) -> None:
    """Refuse a move that turns a joint by more than `max_travel` radians."""
    rotates = [joint.kind != "prismatic" for joint in joints]
    travel = np.where(rotates, np.abs(end - start), 0.0)
    if travel.max(initial=0) > max_travel + 1e-9:
        name = joints[int(travel.argmax())].name
        raise Refusal(
            Status.TOO_FAR,
            f"joint {name!r} would turn {travel.max():.3f} rad, "
            f"and max_joint_travel is {max_travel:.3f}",
            Cause(joint=name),
        )


def contact_message(bodies: tuple[str, str]) -> str:
    return f"the path would bring {bodies[0]!r} into contact with {bodies[1]!r}"
