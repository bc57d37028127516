"""The position limits in a URDF's <safety_controller>."""

import math
from collections.abc import Mapping
from dataclasses import replace
from xml.etree.ElementTree import Element

from ik_node.errors import DescriptionError
from ik_node.model.joint import Joint
from ik_node.model.mimic_limits import narrowed_leader
from ik_node.model.urdf import numbers

_SOURCE = "soft limit"
_ADVICE = (
    "correct its <safety_controller>, or use the hard limits with `soft_limits: false` "
    "(--no-soft-limits, or soft_limits=False in Python)"
)


def within_soft_limits(robot: Element, joints: Mapping[str, Joint]) -> dict[str, Joint]:
    """Narrow each joint to its soft limits, and each leader to those of its mimic joints.

    A joint whose soft limits are unusable keeps its range, and gets a `soft_limits_fault`.
    """
    tags = {
        element.attrib["name"]: element.findall("safety_controller")[0]
        for element in robot.findall("joint[safety_controller]")
        if element.get("type") in ("revolute", "prismatic")
        and joints[element.attrib["name"]].movable
    }
    narrowed = dict(joints)
    for name, safety in tags.items():
        if joints[name].mimic is None:
            narrowed[name] = _narrowed(joints[name], safety)
    for name, safety in tags.items():
        if mimic := joints[name].mimic:
            narrowed[mimic.leader] = _narrowed_leader(narrowed[mimic.leader], joints[name], safety)
    return narrowed


def _narrowed(joint: Joint, safety: Element) -> Joint:
    try:
        lower, upper = _bounds(safety)
    except DescriptionError as error:
        return replace(joint, soft_limits_fault=f"{error}; {_ADVICE}")
    soft = joint.within(lower, upper, _SOURCE)
    if soft.lower > soft.upper:
        fault = f"has soft limits, {lower:g} to {upper:g}, that leave nothing of its range"
        return replace(joint, soft_limits_fault=f"{fault}; {_ADVICE}")
    return soft


def _narrowed_leader(leader: Joint, follower: Joint, safety: Element) -> Joint:
    try:
        lower, upper = _bounds(safety)
    except DescriptionError as error:
        return leader.with_warning(f"its mimic joint {follower.name!r} {error}; they are ignored")
    return narrowed_leader(leader, follower, lower, upper, _SOURCE)


def _bounds(safety: Element) -> tuple[float, float]:
    lower = _bound(safety, "soft_lower_limit", -math.inf)
    upper = _bound(safety, "soft_upper_limit", math.inf)
    if lower == upper == 0:  # CAD exporters write this for no limit
        return -math.inf, math.inf
    return lower, upper


def _bound(safety: Element, attribute: str, default: float) -> float:
    if attribute not in safety.attrib:
        return default
    return numbers(safety, attribute, "0", "has unreadable soft limits")[0]
