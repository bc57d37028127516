"""Checking given joint values against the limits, with an allowance for rounding."""

from collections.abc import Mapping, Sequence

import numpy as np

from ik_node.errors import unknown
from ik_node.model.joint import Joint
from ik_node.model.poses import Array
from ik_node.refusal import Refusal
from ik_node.status import Status

ROUNDING = 1e-4  # rad or m; what four or more decimals can lose


def snapped(joint: Joint, value: float) -> float:
    """The joint's limit if `value` is past it only by rounding, and otherwise `value`.

    Descriptions write π as 3.14159 or 3.14, and users write it as 3.142.
    """
    limit = min(max(value, joint.lower), joint.upper)
    if abs(value - limit) <= ROUNDING:
        return limit
    if joint.kind != "prismatic" and (_rounds_to(value, limit) or _rounds_to(limit, value)):
        return limit
    return value


def all_snapped(joints: Sequence[Joint], q: Array) -> Array:
    """`snapped` for one value of each joint."""
    return np.array([snapped(joint, value) for joint, value in zip(joints, q, strict=True)])


def checked_positions(
    positions: Mapping[str, float], joints: Sequence[Joint], kind: str
) -> dict[str, float]:
    """The values, `snapped`. Raises a Refusal for an unknown name, or a value past a limit.

    `kind` is what a message calls these joints.
    """
    named = {joint.name: joint for joint in joints}
    checked = {}
    for name, value in positions.items():
        if (joint := named.get(name)) is None:
            raise Refusal(Status.INVALID_REQUEST, unknown(kind, name, named))
        checked[name] = snapped(joint, value)
        if not joint.lower <= checked[name] <= joint.upper:
            message = f"joint {name!r} goes from {joint.lower:g} to {joint.upper:g}, not {value:g}"
            raise Refusal(Status.JOINT_LIMITS, message)
    return checked


def _rounds_to(exact: float, short: float) -> bool:
    """Whether `short` is `exact` to two or three decimals. With fewer, it is meant as it is."""
    exact = float(exact)
    return short != round(short, 1) and short in (round(exact, 2), round(exact, 3))
