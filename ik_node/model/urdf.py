"""From a <robot> element to its links and joints.

urdf_parser_py fails on much that kinematics does not need, and prints rather than raises. So it
is handed only the joints' kinematic elements, with their numbers already checked.
"""

import math
from collections import Counter
from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
from urdf_parser_py.urdf import URDF

from ik_node.errors import DescriptionError, listing, unknown
from ik_node.model.joint import MOVING_KINDS, Joint, Mimic
from ik_node.model.mimic_limits import with_mimic_limits
from ik_node.model.poses import Array, pose_from_quaternion, pose_from_rpy

MAX_LINKS = 5_000

_KINDS = (*MOVING_KINDS, "fixed", "planar", "floating")
_SINCE_1_2 = ("acceleration", "deceleration", "jerk")
_LIMITS = ("lower", "upper", "effort", "velocity", *_SINCE_1_2)


def read_tree(robot: Element) -> tuple[list[str], dict[str, Joint]]:
    """The link names, and the joints by name, with each mimic joint led by an independent one."""
    if robot.tag != "robot":
        raise DescriptionError(f"the top element is <{robot.tag}>, and a URDF's is <robot>")
    links, names = _names(robot, "link"), _names(robot, "joint")
    if not links:
        raise DescriptionError("the description has no links")
    version = _version(robot)
    elements = dict(zip(names, robot.findall("joint"), strict=True))
    kinematics = Element("robot", name="kinematics")
    kinematics.extend([_kinematic_part(element, version) for element in elements.values()])
    parsed = URDF.from_xml_string(tostring(kinematics)).joints
    joints = {j.name: _joint(j, elements[j.name], version) for j in parsed}
    joints = {name: _with_independent_leader(joint, joints) for name, joint in joints.items()}
    return links, with_mimic_limits(joints)


def numbers(element: Element | None, attribute: str, default: str, owner: str) -> list[float]:
    """The finite numbers in an attribute, as many as `default` has."""
    if element is None:
        return [float(word) for word in default.split()]
    text, count = element.get(attribute, default), len(default.split())
    try:
        values = [float(word) for word in text.split()]
    except ValueError:
        values = []
    if len(values) != count or not all(map(math.isfinite, values)):
        wanted = "a finite number" if count == 1 else f"{count} finite numbers"
        raise DescriptionError(f'{owner}: <{element.tag} {attribute}="{text:.80}"> needs {wanted}')
    return values


def _names(robot: Element, tag: str) -> list[str]:
    names = [element.get("name", "") for element in robot.findall(tag)]
    if len(names) > MAX_LINKS:
        raise DescriptionError(f"the description has {len(names)} {tag}s; the limit is {MAX_LINKS}")
    if "" in names:
        raise DescriptionError(f"{tag} number {names.index('') + 1} has no name")
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise DescriptionError(f"more than one {tag} is named {listing(repeated)}")
    return names


def _version(robot: Element) -> tuple[int, ...]:
    parts = robot.get("version", "1.0").split(".")
    return tuple(map(int, parts)) if all(p.isdecimal() and len(p) < 9 for p in parts) else (1, 0)


def _kinematic_part(source: Element, version: tuple[int, ...]) -> Element:
    name, kind = source.attrib["name"], source.get("type", "")
    owner = f"joint {name!r}"
    if kind not in _KINDS:
        raise DescriptionError(f"{owner} has the type {kind!r}; choose from {listing(_KINDS)}")
    joint = Element("joint", name=name, type=kind)

    def copy(tag: str, **defaults: str) -> Element:
        values = {key: numbers(source.find(tag), key, d, owner) for key, d in defaults.items()}
        return SubElement(joint, tag, {key: " ".join(map(repr, v)) for key, v in values.items()})

    for role in ("parent", "child"):
        link = source.find(role)
        if link is None or not link.get("link"):
            raise DescriptionError(f"{owner} names no {role} link")
        SubElement(joint, role, link=link.attrib["link"])
    copy("origin", xyz="0 0 0", rpy="0 0 0")
    if kind not in MOVING_KINDS:
        return joint

    copy("axis", xyz="1 0 0")
    limit = source.find("limit")
    if kind == "continuous":
        copied_limit = copy("limit")
    elif limit is None:
        raise DescriptionError(f"{owner} is {kind} and needs a <limit>")
    elif version >= (1, 2) and not {"lower", "upper"} <= set(limit.keys()):
        raise DescriptionError(f"{owner}: since URDF 1.2 a <limit> needs lower and upper")
    else:
        copied_limit = copy("limit", lower="0", upper="0")
    unbounded = limit is not None and limit.get("velocity", "").strip().lower() == "inf"
    velocity = 0.0 if unbounded else numbers(limit, "velocity", "0", owner)[0]
    copied_limit.attrib.update(effort="0", velocity=repr(velocity))
    if (mimic := source.find("mimic")) is not None:
        copy("mimic", multiplier="1", offset="0").set("joint", mimic.get("joint", ""))
    return joint


def _joint(parsed: Any, source: Element, version: tuple[int, ...]) -> Joint:
    axis = np.array(parsed.axis or (1, 0, 0), dtype=np.float64)
    length = math.hypot(*axis)
    limit, mimic = parsed.limit, parsed.mimic
    lower, upper = (limit.lower, limit.upper) if limit else (0.0, 0.0)
    if parsed.type == "continuous":
        lower, upper = -math.inf, math.inf

    fault = None
    if parsed.type in ("planar", "floating"):
        fault = f"is {parsed.type}, and only revolute, continuous and prismatic joints can move"
    elif length == 0:
        fault = "has a zero axis"
    elif lower > upper:
        fault = f"has its lower limit {lower:g} above its upper limit {upper:g}"
    return Joint(
        name=parsed.name,
        kind=parsed.type,
        parent=parsed.parent,
        child=parsed.child,
        origin=_origin(parsed, source.find("origin"), version),
        axis=axis / (length or 1),
        lower=float(lower),
        upper=float(upper),
        max_velocity=limit.velocity if limit and limit.velocity > 0 else None,
        mimic=Mimic(mimic.joint, mimic.multiplier, mimic.offset) if mimic else None,
        fault=fault,
        **_later_limits(source.find("limit")),
    )


def _later_limits(limit: Element | None) -> dict[str, Any]:
    """The joint's fields for the limits that URDF 1.2 added. They hold in a file of any version.

    A limit of 0 means unknown, as for velocity.
    """
    limits, ignored = {}, []
    for name, text in limit.items() if limit is not None else ():
        if name not in _LIMITS:
            ignored.append(f"its <limit> has {unknown('attribute', name, _LIMITS)}")
        elif name in _SINCE_1_2:
            try:
                value = abs(float(text))  # some write a deceleration with its sign
            except ValueError:
                value = math.nan
            if math.isnan(value):
                ignored.append(f'<limit {name}="{text:.80}"> is ignored, since it is no number')
            elif value:
                limits[f"max_{name}"] = value
    return limits | {"ignored": tuple(ignored)}


def _origin(parsed: Any, origin: Element | None, version: tuple[int, ...]) -> Array:
    if version < (1, 1) or origin is None or "quat_xyzw" not in origin.attrib:
        return pose_from_rpy(parsed.origin.xyz, parsed.origin.rpy)
    owner = f"joint {parsed.name!r}"
    quaternion = numbers(origin, "quat_xyzw", "0 0 0 1", owner)
    if "rpy" in origin.attrib or not any(quaternion):
        raise DescriptionError(f"{owner}: <origin> needs either rpy or a non-zero quat_xyzw")
    return pose_from_quaternion(parsed.origin.xyz, quaternion)


def _with_independent_leader(joint: Joint, joints: dict[str, Joint]) -> Joint:
    mimic, seen = joint.mimic, {joint.name}
    while mimic is not None:
        leader = joints.get(mimic.leader)
        if leader is None or not leader.movable:
            fault = f"mimics {mimic.leader!r}, which is no movable joint"
            return replace(joint, mimic=None, fault=fault)
        if leader.name in seen:
            return replace(joint, mimic=None, fault="is part of a loop of mimic joints")
        if leader.mimic is None:
            break
        seen.add(leader.name)
        mimic = Mimic(
            leader.mimic.leader,
            mimic.multiplier * leader.mimic.multiplier,
            mimic.multiplier * leader.mimic.offset + mimic.offset,
        )
    return replace(joint, mimic=mimic)
