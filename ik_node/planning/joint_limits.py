"""Checking given joint values against the limits, with an allowance for rounding."""

from collections.abc import Mapping, Sequence

import numpy as np

from ik_node.cause import Cause
from ik_node.errors import RequestError, unknown
from ik_node.model.joint import Joint
from ik_node.model.poses import Array
from ik_node.refusal import Refusal
from ik_node.status import Status

ROUNDING = 1e-4  # rad or m; the most that a value loses when it is written with four decimals

# A real joint may rest past a limit, and a continuous one many turns from zero, but not this far.
_MAX_PAST_LIMIT = 100.0  # rad or m
_MAX_START = 1e6  # rad or m


def snapped(joint: Joint, value: float) -> float:
    """Return the joint's limit if `value` is past it only by rounding, and otherwise `value`.

    Descriptions write π as 3.14159 or 3.14, and users write it as 3.142.
    """
    if joint.lower <= value <= joint.upper:
        return value
    limit = min(max(value, joint.lower), joint.upper)
    if abs(value - limit) <= ROUNDING:
        return limit
    if joint.kind != "prismatic" and (_rounds_to(value, limit) or _rounds_to(limit, value)):
        return limit
    return value


def all_snapped(joints: Sequence[Joint], q: Array) -> Array:
    """Apply `snapped` to one value of each joint."""
    return np.array([snapped(*each) for each in zip(joints, q.tolist(), strict=True)])


def checked_positions(
    positions: Mapping[str, float], joints: Sequence[Joint], kind: str
) -> dict[str, float]:
    """Return the values, `snapped`. Raises a Refusal for an unknown name or a value past a limit.

    `kind` is what a message calls these joints.
    """
    named = {joint.name: joint for joint in joints}
    checked = {}
    for name, value in positions.items():
        joint = named.get(name)
        if joint is None:
            raise Refusal(Status.INVALID_REQUEST, unknown(kind, name, named))
        checked[name] = snapped(joint, value)
        if not joint.lower <= checked[name] <= joint.upper:
            message = f"joint {name!r} goes from {joint.lower:g} to {joint.upper:g}, not {value:g}"
            raise Refusal(Status.JOINT_LIMITS, message, Cause(joint=name))
    return checked


def check_start(joints: Sequence[Joint], start: Array) -> None:
    """Raise RequestError for a start that no real arm can be in."""
    for joint, value in zip(joints, start.tolist(), strict=True):
        lowest = max(joint.lower - _MAX_PAST_LIMIT, -_MAX_START)
        highest = min(joint.upper + _MAX_PAST_LIMIT, _MAX_START)
        if not lowest <= value <= highest:
            raise RequestError(
                f"start: joint {joint.name!r} cannot be at {value:g}; "
                "give its position in radians or metres",
                Cause(joint=joint.name),
            )


def _rounds_to(exact: float, short: float) -> bool:
    """Whether `short` is `exact` to two or three decimals. With fewer, it is meant as written."""
    exact = float(exact)
    short = float(short)
    return short != round(short, 1) and short in (round(exact, 2), round(exact, 3))
