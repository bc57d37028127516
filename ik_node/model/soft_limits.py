"""The position limits in a URDF's <safety_controller>."""

import math
from collections.abc import Mapping
from dataclasses import replace
from xml.etree.ElementTree import Element

from ik_node.errors import DescriptionError
from ik_node.model.joint import Joint
from ik_node.model.urdf import numbers

_BOUNDS = {"soft_lower_limit": -math.inf, "soft_upper_limit": math.inf}


def within_soft_limits(robot: Element, joints: Mapping[str, Joint]) -> dict[str, Joint]:
    """The joints, each narrowed to its soft limits. One that cannot be gets a fault."""
    narrowed = dict(joints)
    for element in robot.findall("joint[safety_controller]"):
        joint = joints[element.attrib["name"]]
        # A continuous joint has no bounds, and a mimic joint has its leader's.
        if joint.movable and joint.mimic is None and element.get("type") != "continuous":
            narrowed[joint.name] = _narrowed(joint, element.findall("safety_controller")[0])
    for name, joint in narrowed.items():
        if joint.mimic and (fault := narrowed[joint.mimic.leader].fault):
            narrowed[name] = replace(joint, mimic=None, fault=f"mimics a joint that {fault}")
    return narrowed


def _narrowed(joint: Joint, safety: Element) -> Joint:
    try:
        lower, upper = (
            numbers(safety, name, "0", "has unreadable soft limits")[0]
            if name in safety.attrib
            else no
            for name, no in _BOUNDS.items()
        )
    except DescriptionError as error:
        return replace(joint, fault=str(error))
    if lower == upper == 0:  # as exporters write it, for no limit
        return joint
    soft = joint.within(lower, upper)
    if soft.lower > soft.upper:
        fault = f"has soft limits, {lower:g} to {upper:g}, that leave nothing of its range"
        return replace(joint, fault=fault)
    return soft
