"""A robot under gravity in MuJoCo, with a position servo on each joint, among loose parts."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import mujoco
import numpy as np
from transforms3d.quaternions import mat2quat

from ik_node.collision.shapes.geometry import Shape
from ik_node.errors import DescriptionError
from ik_node.model.description import Description
from ik_node.model.poses import Array, inverse
from ik_node.model.urdf import numbers
from ik_node.sim.contacts import Pair, touching
from ik_node.sim.mujoco_model import add_obstacles, add_parts, link_body, obstacle_body, robot_spec
from ik_node.sim.servos import ServoSettings

_LONGEST_STEP = 0.002  # s
_MOST_STEPS = 100  # at a time; after a longer stall, the rest of the time is lost

# For the servos that the settings leave open.
_STALL_ERROR = 0.01  # rad or m from the command, at which a servo gives its whole torque
_TORQUE_RESERVE = 3.0  # times the largest torque of gravity
_LEAST_TORQUE = 1.0  # N·m or N
_ROTOR_FREQUENCY = 150.0  # rad/s, at which a servo would ring without a load
_DAMPING_RATIO = 0.7  # under the largest load
_MIMIC_INERTIA = 0.01  # kg·m² or kg


class _Gains(NamedTuple):
    """`ServoSettings`, with a value for each independent joint."""

    stiffness: Array
    damping: Array
    friction: Array
    inertia: Array
    torque: Array


class Physics:
    """The whole robot. It starts at rest at `positions`, with commands that hold it there."""

    def __init__(
        self, description: Description, positions: Mapping[str, float], servos: ServoSettings
    ) -> None:
        self._description = description
        self._tree = description.tree
        self._names = [joint.name for joint in self._tree.variables]
        self._spec = robot_spec(description)
        self._time = 0.0
        self._parts: Mapping[str, Shape] = {}  # each where it started
        self._touching: set[Pair] = set()
        self._new_contacts: set[Pair] = set()
        self._load(self._spec)
        self._robot_dofs: int = self._model.nv  # those of the parts come after these
        self._gains = self._choose_gains(servos)
        self._set_servos()
        self._place(positions)
        self._data.ctrl[self._actuators] = self._data.qpos[self._dofs] + self._sag()

    def set_obstacles(
        self, fixed: Mapping[str, Shape], parts: Mapping[str, Shape] | None = None
    ) -> None:
        """Replace the fixed obstacles and the loose parts. The robot moves on as it did.

        So does a part that is given as it was the last time. Any other starts at rest at its pose.
        """
        parts = parts or {}
        spec = self._spec.copy()
        add_obstacles(spec, fixed, self._description)
        add_parts(spec, parts, self._description)
        starts = {name: self._pose_of(link_body(s.link)) @ s.pose for name, s in parts.items()}
        before = self._data
        self._load(spec)
        self._set_servos()
        robot = slice(self._robot_dofs)
        self._data.qpos[robot] = before.qpos[robot]
        self._data.qvel[robot] = before.qvel[robot]
        self._data.ctrl = before.ctrl
        for name, T in starts.items():
            joint = self._data.joint(obstacle_body(name))
            if name in self._parts and _is_same(self._parts[name], parts[name]):
                joint.qpos = before.joint(joint.name).qpos
                joint.qvel = before.joint(joint.name).qvel
            else:
                joint.qpos = [*T[:3, 3], *mat2quat(T[:3, :3])]
        self._parts = parts
        mujoco.mj_forward(self._model, self._data)

    def parts(self) -> dict[str, Shape]:
        """Return the loose parts as they are now.

        One that a link touches is posed in that link, so that its pose stays true while it is
        carried. The others are posed in the root.
        """
        parts = {}
        for name, shape in self._parts.items():
            touched = {body for pair in self._touching if name in pair for body in pair} - {name}
            link = max(touched.intersection(self._tree.links), default=self._tree.root)
            pose = inverse(self._pose_of(link_body(link))) @ self._pose_of(obstacle_body(name))
            parts[name] = replace(shape, link=link, pose=pose)
        return parts

    def take_new_contacts(self) -> list[Pair]:
        """Return the pairs of names of the bodies that began to touch since the last call."""
        pairs = sorted(self._new_contacts)
        self._new_contacts.clear()
        return pairs

    def joints(self, names: Sequence[str]) -> "PhysicalJoints":
        """Return the joints of one controller."""
        return PhysicalJoints(self, [self._names.index(name) for name in names])

    @property
    def contact_force(self) -> float:
        """The sum of the normal forces between the robot and the obstacles, in N."""
        rows = self._data.contact.efc_address
        wrench = np.empty(6)
        total = 0.0
        for contact in np.flatnonzero(rows >= 0):
            mujoco.mj_contactForce(self._model, self._data, contact, wrench)
            total += wrench[0]
        return total

    def _advance_to(self, time: float) -> None:
        if (elapsed := time - self._time) > 1e-9:
            self._time = time
            steps = math.ceil(elapsed / _LONGEST_STEP - 1e-6)
            self._model.opt.timestep = elapsed / steps
            mujoco.mj_step(self._model, self._data, min(steps, _MOST_STEPS))
            now = touching(self._model, self._data, self._body_names) if self._data.ncon else set()
            self._new_contacts |= now - self._touching
            self._touching = now

    def _pose_of(self, body: str) -> Array:
        T = np.eye(4)
        T[:3, :3] = self._data.body(body).xmat.reshape(3, 3)
        T[:3, 3] = self._data.body(body).xpos
        return T

    def _load(self, spec: Any) -> None:
        try:
            self._model = spec.compile()
        except ValueError as error:
            raise DescriptionError(f"MuJoCo cannot simulate this: {error}") from None
        self._data = mujoco.MjData(self._model)
        bodies = map(self._model.body, range(self._model.nbody))
        self._body_names = {body.id: body.name.partition(":")[2] for body in bodies}
        # Every joint of the robot has one degree of freedom, so one index serves for all arrays.
        self._dofs = np.array([self._model.joint(name).id for name in self._names])
        self._actuators = np.array([self._model.actuator(name).id for name in self._names])

    def _place(self, positions: Mapping[str, float]) -> None:
        for joint in self._tree.joints.values():
            if joint.movable:
                self._data.joint(joint.name).qpos = self._tree.position(joint, positions)
        mujoco.mj_forward(self._model, self._data)

    def _sag(self) -> Array:
        return np.asarray(self._data.qfrc_bias[self._dofs] / self._gains.stiffness)

    def _choose_gains(self, given: ServoSettings) -> _Gains:
        """Size each servo for its load, except where the settings give a turning joint's value."""
        turns = np.array([joint.kind != "prismatic" for joint in self._tree.variables])

        def chosen(setting: float, otherwise: Array) -> Array:
            return np.where(turns & (setting > 0), setting, otherwise)

        load, gravity = self._largest_loads()
        needed = np.maximum(_TORQUE_RESERVE * gravity, _LEAST_TORQUE)
        torque = chosen(given.servo_torque, np.maximum(self._efforts(), needed))
        stiffness = chosen(given.servo_stiffness, torque / _STALL_ERROR)
        rotor = chosen(given.servo_inertia, stiffness / _ROTOR_FREQUENCY**2)
        damping = 2 * _DAMPING_RATIO * np.sqrt(stiffness * (load + rotor))
        return _Gains(
            stiffness=stiffness,
            damping=chosen(given.servo_damping, damping),
            friction=given.servo_friction * turns,
            inertia=rotor,
            torque=torque,
        )

    def _largest_loads(self) -> tuple[Array, Array]:
        """Each joint's largest inertia and torque of gravity, in random configurations."""
        inertias = []
        torques = []
        diagonal = self._model.M_rowadr + self._model.M_rownnz - 1
        ranges = np.clip([(joint.lower, joint.upper) for joint in self._tree.variables], -4, 4)
        lower, upper = ranges.T
        for q in np.random.default_rng(0).uniform(lower, upper, (100, len(ranges))):
            self._place(dict(zip(self._names, q, strict=True)))
            inertias.append(self._data.M[diagonal[self._dofs]])
            torques.append(np.abs(self._data.qfrc_bias[self._dofs]))
        return np.max(inertias, axis=0), np.max(torques, axis=0)

    def _efforts(self) -> Array:
        """The description's effort limits; 0 where it gives none."""
        elements = {each.get("name"): each for each in self._description.element.findall("joint")}
        efforts = [
            numbers(elements[name].find("limit"), "effort", "0", f"joint {name!r}")[0]
            for name in self._names
        ]
        return np.array(efforts)

    def _set_servos(self) -> None:
        """torque = stiffness · (command − q) − damping · v, up to the stall torque."""
        model = self._model
        gains = self._gains
        rows = self._actuators
        model.actuator_gainprm[rows, 0] = gains.stiffness
        model.actuator_biasprm[rows, 1] = -gains.stiffness
        model.actuator_biasprm[rows, 2] = -gains.damping
        model.actuator_forcelimited[rows] = True
        model.actuator_forcerange[rows] = np.outer(gains.torque, [-1, 1])
        model.dof_frictionloss[self._dofs] = gains.friction
        model.dof_armature[: self._robot_dofs] = _MIMIC_INERTIA
        model.dof_armature[self._dofs] = gains.inertia
        mujoco.mj_setConst(model, mujoco.MjData(model))


def _is_same(a: Shape, b: Shape) -> bool:
    return (a.link, a.geometry) == (b.link, b.geometry) and np.array_equal(a.pose, b.pose)


class PhysicalJoints:
    """One controller's part of a `Physics`. It implements `Servos`."""

    def __init__(self, physics: Physics, columns: list[int]) -> None:
        self._physics = physics
        self._columns = columns
        self._time = physics._time

    def state_after(self, dt: float) -> tuple[Array, Array]:
        physics = self._physics
        self._time += dt
        physics._advance_to(self._time)  # which another controller may have done already
        dofs = physics._dofs[self._columns]
        return physics._data.qpos[dofs], physics._data.qvel[dofs]

    def command(self, q: Array) -> None:
        self._physics._data.ctrl[self._physics._actuators[self._columns]] = q

    def sag(self) -> Array:
        return self._physics._sag()[self._columns]
