"""The direct path to a joint configuration, which is straight in joint space."""

import math
from collections.abc import Sequence

import numpy as np

from ik_node.cause import Cause, worded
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
    steps = zip(joints, (end - start).tolist(), strict=True)
    turns = {joint.name: abs(step) for joint, step in steps if joint.kind != "prismatic"}
    if max(turns.values(), default=0.0) > max_travel + 1e-9:
        name = max(turns, key=turns.__getitem__)
        raise Refusal(
            Status.TOO_FAR,
            f"joint {name!r} would turn {turns[name]:.3f} rad, "
            f"and max_joint_travel is {max_travel:.3f}",
            Cause(joint=name),
        )


def contact_message(bodies: tuple[str, str]) -> str:
    return worded(
        bodies, "the path would bring {!r} into contact with {!r}", "the path would violate {}"
    )
