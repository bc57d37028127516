"""Applying a mimic joint's limits to its leader, since only the leader is commanded."""

import math
from collections.abc import Mapping
from dataclasses import replace

from ik_node.model.joint import URDF, Joint

# If two ranges overlap by less than this fraction of the shorter one, they are taken to only touch.
_LEAST_OVERLAP = 0.01
_SAME_BOUND = 1e-3  # rad or m


def with_mimic_limits(joints: Mapping[str, Joint]) -> dict[str, Joint]:
    """Give each leader its mimic joints, and narrow it to the range of their <limit>."""
    result = dict(joints)
    for joint in joints.values():
        if joint.mimic is None or not joint.movable or joint.mimic.multiplier == 0:
            continue
        leader = result[joint.mimic.leader]
        leader = replace(leader, followers=(*leader.followers, joint))
        if not joint.lower == joint.upper == 0:  # 0 to 0 is a <limit> without bounds
            leader = narrowed_leader(leader, joint, joint.lower, joint.upper, URDF)
        result[leader.name] = leader
    return result


def narrowed_leader(
    leader: Joint, follower: Joint, lower: float, upper: float, source: str
) -> Joint:
    """Narrow a leader so that its mimic joint stays within these bounds.

    Bounds contradict the leader if they would leave it no usable range, or if they are its own
    range with the wrong sign. They are then ignored, and the leader gets a warning.

    Args:
        leader: The joint that `follower` mimics.
        follower: The mimic joint.
        lower: The mimic joint's lowest position, or -inf.
        upper: Its highest position, or inf.
        source: Where these bounds are written.
    """
    mimic = follower.mimic
    assert mimic is not None
    if mimic.multiplier == 0:
        return leader
    low = (lower - mimic.offset) / mimic.multiplier + 0.0  # adding zero turns -0.0 into 0.0
    high = (upper - mimic.offset) / mimic.multiplier + 0.0
    if mimic.multiplier < 0:
        low, high = high, low

    narrowed = leader.within(low, high, of_follower(source, follower))
    if narrowed is leader:
        return leader
    remaining = narrowed.upper - narrowed.lower
    shorter = min(leader.upper - leader.lower, high - low)
    mirrored = max(abs(low + leader.upper), abs(high + leader.lower)) < _SAME_BOUND
    if max(_LEAST_OVERLAP * shorter, 0.0) < remaining < math.inf and not mirrored:
        return narrowed
    return leader.with_warning(
        f"the range {lower:g} to {upper:g} ({source}) of its mimic joint {follower.name!r} is "
        f"ignored, since it contradicts the range {leader.lower:g} to {leader.upper:g}; "
        "check the signs"
    )


def of_follower(source: str, follower: Joint) -> str:
    """Name the source of a limit that a leader has from its mimic joint."""
    return f"{source}, mimic joint {follower.name}"
