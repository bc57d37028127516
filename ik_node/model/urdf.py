"""Reading the links and joints of a URDF's <robot> element.

urdf_parser_py fails on many elements that kinematics does not need, and it prints errors instead
of raising them. So it gets only the kinematic elements of the joints, with their numbers checked.
"""

import math
from collections import Counter
from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
from urdf_parser_py.urdf import URDF

from ik_node.cause import Cause
from ik_node.errors import DescriptionError, listing, unknown
from ik_node.model.causes import about_joint
from ik_node.model.compound import compound_joint
from ik_node.model.joint import MOBILE_KINDS, MOVING_KINDS, Joint, Mimic
from ik_node.model.mimic_limits import with_mimic_limits
from ik_node.model.poses import Array, pose_from_quaternion, pose_from_rpy

MAX_LINKS = 5_000

_KINDS = (*MOVING_KINDS, "fixed", *MOBILE_KINDS)
_LIMITS_SINCE_1_2 = ("acceleration", "deceleration", "jerk")
_LIMITS = ("lower", "upper", "effort", "velocity", *_LIMITS_SINCE_1_2)

_Version = tuple[int, ...]


def read_tree(robot: Element) -> tuple[list[str], dict[str, Joint]]:
    """Read the link names, and the joints by name. Raises DescriptionError.

    In the result, the leader of each mimic joint is an independent joint.
    """
    if robot.tag != "robot":
        raise DescriptionError(f"the top element is <{robot.tag}>, and a URDF's is <robot>")
    links = _names(robot, "link")
    elements = dict(zip(_names(robot, "joint"), robot.findall("joint"), strict=True))
    if not links:
        raise DescriptionError("the description has no links")
    version = _version(robot)
    kinematics = Element("robot", name="kinematics")
    for name, element in elements.items():
        with about_joint(name):
            kinematics.append(_kinematic_part(element, version))
    joints = {}
    for parsed in URDF.from_xml_string(tostring(kinematics)).joints:
        with about_joint(parsed.name):
            joints[parsed.name] = _joint(parsed, elements[parsed.name], version)
    joints = {name: _with_independent_leader(joint, joints) for name, joint in joints.items()}
    return links, with_mimic_limits(joints)


def numbers(element: Element | None, attribute: str, default: str, owner: str) -> list[float]:
    """Read as many finite numbers from an attribute as `default` has.

    Raises a DescriptionError whose message begins with `owner`.
    """
    if element is None:
        return [float(word) for word in default.split()]
    text = element.get(attribute, default)
    count = len(default.split())
    try:
        values = [float(word) for word in text.split()]
    except ValueError:
        values = []
    if len(values) != count or not all(map(math.isfinite, values)):
        wanted = "a finite number" if count == 1 else f"{count} finite numbers"
        raise DescriptionError(f'{owner}: <{element.tag} {attribute}="{text:.80}"> needs {wanted}')
    return values


def origin_pose(origin: Element | None, owner: str) -> Array:
    """The 4×4 pose in an <origin>, which has `rpy` or, since URDF 1.1, `quat_xyzw`."""
    xyz = numbers(origin, "xyz", "0 0 0", owner)
    if origin is None or "quat_xyzw" not in origin.attrib:
        return pose_from_rpy(xyz, numbers(origin, "rpy", "0 0 0", owner))
    quaternion = numbers(origin, "quat_xyzw", "0 0 0 1", owner)
    if "rpy" in origin.attrib or not any(quaternion):
        raise DescriptionError(f"{owner}: <origin> needs either rpy or a non-zero quat_xyzw")
    return pose_from_quaternion(xyz, quaternion)


def _names(robot: Element, tag: str) -> list[str]:
    names = [element.get("name", "") for element in robot.findall(tag)]
    if len(names) > MAX_LINKS:
        raise DescriptionError(f"the description has {len(names)} {tag}s; the limit is {MAX_LINKS}")
    if "" in names:
        raise DescriptionError(f"{tag} number {names.index('') + 1} has no name")
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        cause = Cause(joint=repeated[0]) if tag == "joint" else Cause(bodies=tuple(repeated))
        raise DescriptionError(f"more than one {tag} is named {listing(repeated)}", cause)
    return names


def _version(robot: Element) -> _Version:
    parts = robot.get("version", "1.0").split(".")
    if all(part.isdecimal() and len(part) < 9 for part in parts):
        return tuple(map(int, parts))
    return (1, 0)


def _kinematic_part(source: Element, version: _Version) -> Element:
    """Copy what urdf_parser_py needs of a <joint>, and fill in the defaults."""
    name = source.attrib["name"]
    kind = source.get("type", "")
    owner = f"joint {name!r}"
    if kind not in _KINDS:
        raise DescriptionError(f"{owner} has the type {kind!r}; choose from {listing(_KINDS)}")
    joint = Element("joint", name=name, type=kind)

    def copy(tag: str, **defaults: str) -> Element:
        copied = SubElement(joint, tag)
        for attribute, default in defaults.items():
            values = numbers(source.find(tag), attribute, default, owner)
            copied.set(attribute, " ".join(map(repr, values)))
        return copied

    for role in ("parent", "child"):
        link = source.find(role)
        if link is None or not link.get("link"):
            raise DescriptionError(f"{owner} names no {role} link")
        SubElement(joint, role, link=link.attrib["link"])
    copy("origin", xyz="0 0 0", rpy="0 0 0")
    if kind == "planar":  # MoveIt and Pinocchio take the xy plane, where the standard says yz
        copy("axis", xyz="0 0 1")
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


def _joint(parsed: Any, source: Element, version: _Version) -> Joint:
    axis = np.array(parsed.axis or (1, 0, 0), dtype=np.float64)
    length = math.hypot(*axis)
    limit = parsed.limit
    mimic = parsed.mimic
    lower, upper = (limit.lower, limit.upper) if limit else (0.0, 0.0)
    if parsed.type == "continuous":
        lower, upper = -math.inf, math.inf
    if version < (1, 1):  # any quat_xyzw is ignored
        origin = pose_from_rpy(parsed.origin.xyz, parsed.origin.rpy)
    else:
        origin = origin_pose(source.find("origin"), f"joint {parsed.name!r}")

    if parsed.type in MOBILE_KINDS:
        normal = axis / length if parsed.type == "planar" and length else None
        return compound_joint(parsed.name, parsed.type, parsed.parent, parsed.child, origin, normal)

    fault = None
    if length == 0:
        fault = "has a zero axis"
    elif lower > upper:
        fault = f"has its lower limit {lower:g} above its upper limit {upper:g}"
    return Joint(
        name=parsed.name,
        kind=parsed.type,
        parent=parsed.parent,
        child=parsed.child,
        origin=origin,
        axis=axis / (length or 1),
        lower=float(lower),
        upper=float(upper),
        max_velocity=limit.velocity if limit and limit.velocity > 0 else None,
        mimic=Mimic(mimic.joint, mimic.multiplier, mimic.offset) if mimic else None,
        fault=fault,
        **_limits_since_1_2(source.find("limit")),
    )


def _limits_since_1_2(limit: Element | None) -> dict[str, Any]:
    """The joint's fields for the limits that URDF 1.2 added. They hold in a file of any version.

    A limit of 0 means unknown, as for velocity.
    """
    limits = {}
    ignored = []
    for name, text in limit.items() if limit is not None else ():
        if name not in _LIMITS:
            ignored.append(f"its <limit> has {unknown('attribute', name, _LIMITS)}")
        elif name in _LIMITS_SINCE_1_2:
            try:
                value = abs(float(text))  # some files give a deceleration with its sign
            except ValueError:
                value = math.nan
            if math.isnan(value):
                ignored.append(f'<limit {name}="{text:.80}"> is ignored, since it is no number')
            elif value:
                limits[f"max_{name}"] = value
    return limits | {"ignored": tuple(ignored)}


def _with_independent_leader(joint: Joint, joints: dict[str, Joint]) -> Joint:
    """If the joint mimics another mimic joint, make it follow that one's leader instead."""
    mimic = joint.mimic
    seen = {joint.name}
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
            leader=leader.mimic.leader,
            multiplier=mimic.multiplier * leader.mimic.multiplier,
            offset=mimic.multiplier * leader.mimic.offset + mimic.offset,
        )
    return replace(joint, mimic=mimic)
