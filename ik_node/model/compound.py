"""Joints with several degrees of freedom: planar, floating, and MuJoCo's ball joints.

Such a *compound* joint is expanded into a series of prismatic and continuous joints, its *parts*,
so no kernel knows of it. The part `base/x` of the joint `base` carries a link of the same name.

A free rotation has four angles: Rz(yaw)·Ry(pitch)·Rx(roll)·Ry(lean). Any three angles have
orientations at which they cannot turn about some axis (gimbal lock). These four are singular only
if pitch is ±90° while roll is 0 or 180°. No orientation needs that, and since pitch and lean share
the turns about y, small steps from upright come there only upside down.
"""

import math
from dataclasses import replace

import numpy as np

from ik_node.cause import Cause
from ik_node.errors import DescriptionError, RequestError
from ik_node.model.joint import ENDLESS, MOBILE_KINDS, Joint
from ik_node.model.poses import Array, inverse, pose_distance, pose_from_rpy, z_onto
from ik_node.model.rpy import rpy_of
from ik_node.model.tree import Tree

_X, _Y, _Z = range(3)
_SLIDES = {"x": _X, "y": _Y, "z": _Z}
_TURNS = {"theta": _Z, "yaw": _Z, "pitch": _Y, "roll": _X, "lean": _Y}
_PARTS = {
    "planar": ("x", "y", "theta"),
    "floating": ("x", "y", "z", "yaw", "pitch", "roll", "lean"),
    "ball": ("yaw", "pitch", "roll", "lean"),
}

_STEEP = math.radians(60)  # beyond this pitch, lean takes a quarter turn of it
_SAME_POSE = 1e-3  # m and rad


def compound_joint(
    name: str, kind: str, parent: str, child: str, origin: Array, axis: Array | None = None
) -> Joint:
    """Make a compound joint, not yet expanded. `axis` is the normal of a planar joint's plane."""
    return Joint(
        name=name,
        kind=kind,
        parent=parent,
        child=child,
        origin=origin,
        axis=np.eye(3)[_Z] if axis is None else axis,
        lower=0.0,
        upper=0.0,
        max_velocity=None,
        mimic=None,
        fault=None,
    )


def parts_of(joint: Joint) -> list[Joint]:
    """The joints with one degree of freedom that stand for a compound joint, from its parent on."""
    axes = z_onto(joint.axis)[:3, :3].T
    parts: list[Joint] = []
    for variable in _PARTS[joint.kind]:
        name = f"{joint.name}/{variable}"
        limit = ENDLESS if variable in _SLIDES else math.inf
        part = replace(
            joint,
            name=name,
            kind="prismatic" if variable in _SLIDES else "continuous",
            parent=parts[-1].child if parts else joint.parent,
            child=name,
            origin=np.eye(4) if parts else joint.origin,
            axis=axes[(_SLIDES | _TURNS)[variable]],
            lower=-limit,
            upper=limit,
            part_of=joint,
        )
        parts.append(part)
    return [*parts[:-1], replace(parts[-1], child=joint.child)]


def expanded(tree: Tree) -> Tree:
    """The tree with each compound joint replaced by its parts. Raises DescriptionError."""
    compounds = [j for j in tree.joints.values() if j.kind in _PARTS and j.fault is None]
    if not compounds:
        return tree
    links = list(tree.links)
    joints = dict(tree.joints)
    for joint in compounds:
        del joints[joint.name]
        parts = parts_of(joint)
        for part in parts:
            if part.name in joints or tree.find(part.name):
                message = f"{joint.kind} joint {joint.name!r} needs the name {part.name!r}"
                raise DescriptionError(f"{message}, which is taken", Cause(joint=joint.name))
            joints[part.name] = part
        links += [part.child for part in parts[:-1]]
    return Tree(links, joints)


def collapsed(tree: Tree) -> Tree:
    """The reverse of `expanded`. In the result, a compound joint stays at its origin."""
    if not tree.compounds:
        return tree
    joints = {name: joint for name, joint in tree.joints.items() if joint.part_of is None}
    joints |= tree.compounds
    return Tree([tree.root, *(joint.child for joint in joints.values())], joints)


def mobile_joint_above(tree: Tree, link: str) -> Joint | None:
    """The last planar or floating joint between the root and a link, if it is not expanded."""
    _, joints = tree.between(tree.root, link)
    return next((j for j in reversed(joints) if j.kind in MOBILE_KINDS), None)


def local_root(tree: Tree, link: str) -> str:
    """The link that `mobile_joint_above` carries, or else the root.

    Joint states relate two links only if they have the same local root. Others need TF.
    """
    joint = mobile_joint_above(tree, link)
    return joint.child if joint else tree.root


def link_under(tree: Tree, root: str, name: str) -> str | None:
    """The link of that name, if there is one and it has this `local_root`."""
    link = tree.find(name)
    return link if link and local_root(tree, link) == root else None


def pose_at(joint: Joint, positions: list[float]) -> Array:
    """T_parent_child of a compound joint, for the positions of its parts."""
    T = np.eye(4)
    for part, position in zip(parts_of(joint), positions, strict=True):
        T = T @ part.pose(position)
    return T


def positions_for(joint: Joint, T_parent_child: Array) -> dict[str, float]:
    """The positions of the parts that give this pose. Raises RequestError if none do."""
    T_joint_axes = z_onto(joint.axis)
    motion = T_joint_axes.T @ inverse(joint.origin) @ T_parent_child @ T_joint_axes
    values = dict(zip(_SLIDES, motion[:3, 3].tolist(), strict=True)) | _angles(motion)
    values["theta"] = math.atan2(motion[1, 0], motion[0, 0])
    positions = [values[variable] for variable in _PARTS[joint.kind]]
    distance, angle = pose_distance(pose_at(joint, positions), T_parent_child)
    if max(distance, angle) > _SAME_POSE:
        raise RequestError(
            f"{joint.kind} joint {joint.name!r} cannot take that pose: "
            f"it stays {distance:.3g} m and {angle:.3g} rad away",
            Cause(joint=joint.name),
        )
    return {part.name: value for part, value in zip(parts_of(joint), positions, strict=True)}


def _angles(T: Array) -> dict[str, float]:
    """Four angles for a rotation, far from the singularity. They are its rpy unless it is steep."""
    _, pitch, _ = rpy_of(T)
    lean = math.copysign(math.pi / 2, pitch) if abs(pitch) > _STEEP else 0.0
    roll, pitch, yaw = rpy_of(T @ pose_from_rpy((0, 0, 0), (0, -lean, 0)))
    return {"yaw": yaw, "pitch": pitch, "roll": roll, "lean": lean}
