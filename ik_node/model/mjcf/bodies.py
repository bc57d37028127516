"""MuJoCo's bodies, joints and sites as the links and joints of a URDF.

A URDF joint lies at its child's origin, and a link has one. So a body with several joints, or with
a joint beside its origin, is reached through further links, named `<body>/<joint>`.
"""

from typing import Any
from xml.etree.ElementTree import Element

import mujoco
import numpy as np
from transforms3d.axangles import axangle2mat

from ik_node.model.joint import ENDLESS
from ik_node.model.mjcf.constraints import Constraints
from ik_node.model.mjcf.elements import add_element, add_origin, mujoco_pose
from ik_node.model.poses import Array

_HINGE = int(mujoco.mjtJoint.mjJNT_HINGE)
_SLIDE = int(mujoco.mjtJoint.mjJNT_SLIDE)


class Translation:
    """The <robot> element for a compiled model, without shapes.

    Attributes:
        robot: That element.
        bodies: The <link> of each body, by its number.
        body_names: Their names. A body without one is named by its number.
        joint_names: The name of each joint. A joint without one is named after its body.
    """

    def __init__(self, model: Any, constraints: Constraints) -> None:
        self._model = model
        self._constraints = constraints
        self.robot = Element("robot", name=model.names.partition(b"\0")[0].decode())
        bodies = [model.body(i).name for i in range(model.nbody)]
        joints = [model.joint(i).name for i in range(model.njnt)]
        self._link_names = set(bodies)
        self._joint_names = set(joints)
        self.body_names = [
            name or _unused(f"body{i}", self._link_names) for i, name in enumerate(bodies)
        ]
        self.joint_names = [
            name or _unused(self.body_names[body], self._joint_names)
            for name, body in zip(joints, model.jnt_bodyid, strict=True)
        ]
        self.bodies = [add_element(self.robot, "link", name=name) for name in self.body_names]
        for body in range(1, model.nbody):
            self._connect(body)
            if model.body_mocapid[body] < 0:  # a mocap body only marks a target
                self._add_inertial(body)
        for site in map(model.site, range(model.nsite)):
            if site.name:
                name = f"{site.name}_site" if site.name in self._link_names else site.name
                parent = self.body_names[site.bodyid[0]]
                self._fix(parent, self._add_link(name), mujoco_pose(site.pos, site.quat))

    def _connect(self, body: int) -> None:
        """Add the joints from a body's parent to the body."""
        model = self._model
        name = self.body_names[body]
        link = self.body_names[model.body_parentid[body]]
        T_link_body = mujoco_pose(model.body_pos[body], model.body_quat[body])
        first = model.body_jntadr[body]
        joints = range(first, first + model.body_jntnum[body])
        for joint in joints:
            anchor = model.jnt_pos[joint]
            is_at_body = joint == joints[-1] and not anchor.any()
            child = name if is_at_body else self._add_link(f"{name}/{self.joint_names[joint]}")
            self._add_joint(joint, link, child, T_link_body @ mujoco_pose(anchor))
            link = child
            T_link_body = mujoco_pose(-anchor)
        if link != name:
            self._fix(link, name, T_link_body)

    def _add_joint(self, number: int, parent: str, child: str, origin: Array) -> None:
        """`origin` is the child's pose at the joint's reference position."""
        model = self._model
        name = self.joint_names[number]
        if model.jnt_type[number] not in (_HINGE, _SLIDE) or number in self._constraints.faults:
            kind = "fixed" if number in self._constraints.faults else "floating"
            self._joint_element(name, kind, parent, child, origin)
            return
        slides = model.jnt_type[number] == _SLIDE
        axis = model.jnt_axis[number]
        limits = model.jnt_range[number] if model.jnt_limited[number] else (-ENDLESS, ENDLESS)
        reference = model.qpos0[model.jnt_qposadr[number]]
        T_reference_zero = mujoco_pose(-reference * axis * slides)
        if not slides:
            T_reference_zero[:3, :3] = axangle2mat(axis, -reference)
        kind = "prismatic" if slides else "revolute" if model.jnt_limited[number] else "continuous"
        if number in self._constraints.locked:
            kind = "prismatic" if slides else "revolute"
            limits = (self._constraints.locked[number],) * 2

        joint = self._joint_element(name, kind, parent, child, origin @ T_reference_zero)
        add_element(joint, "axis", xyz=axis)
        effort = np.abs(model.jnt_actfrcrange[number]).min()  # 0 if there is none
        add_element(joint, "limit", lower=limits[0], upper=limits[1], effort=effort, velocity=0)
        if coupling := self._constraints.couplings.get(number):
            leader, multiplier, offset = coupling
            add_element(
                joint, "mimic", joint=self.joint_names[leader], multiplier=multiplier, offset=offset
            )

    def _add_inertial(self, number: int) -> None:
        body = self._model.body(number)
        inertial = add_element(self.bodies[number], "inertial")
        add_origin(inertial, mujoco_pose(body.ipos, body.iquat))
        add_element(inertial, "mass", value=body.mass)
        xx, yy, zz = body.inertia
        add_element(inertial, "inertia", ixx=xx, iyy=yy, izz=zz, ixy=0, ixz=0, iyz=0)

    def _add_link(self, wanted: str) -> str:
        name = _unused(wanted, self._link_names)
        add_element(self.robot, "link", name=name)
        return name

    def _fix(self, parent: str, child: str, origin: Array) -> None:
        name = _unused(f"{child}_fixed", self._joint_names)
        self._joint_element(name, "fixed", parent, child, origin)

    def _joint_element(self, name: str, kind: str, parent: str, child: str, T: Array) -> Element:
        joint = add_element(self.robot, "joint", name=name, type=kind)
        add_element(joint, "parent", link=parent)
        add_element(joint, "child", link=child)
        add_origin(joint, T)
        return joint


def _unused(wanted: str, taken: set[str]) -> str:
    """This name, or else the same with a number. It is added to `taken`."""
    name = wanted
    number = 1
    while name in taken:
        number += 1
        name = f"{wanted}_{number}"
    taken.add(name)
    return name
