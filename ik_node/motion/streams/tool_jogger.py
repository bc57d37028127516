"""The servo for twists of the tool."""

import math
from dataclasses import dataclass

import numpy as np
from transforms3d.axangles import axangle2mat

from ik_node.model.poses import Array
from ik_node.motion.outcome import Outcome
from ik_node.motion.streams.jogger import LONGEST_CURVE, STEPS, Jogger
from ik_node.motion.streams.pose_space import PoseSpace
from ik_node.solver import rotation_vector
from ik_node.status import Status

_METRES_PER_RADIAN = 0.1  # the weight with which a twist's two parts are compared
_SAME_DIRECTION = math.cos(0.03)
_DEFLECTED = 5e-4  # m off its ray, from which a tool is taken to slide along something
_PROBE = 5e-4  # m or rad along the ray, to find the joint velocities at a singularity


@dataclass(frozen=True, eq=False)
class ToolRay:
    """The tool point moves in a straight line, and the tool turns at a constant rate about it."""

    twist: Array  # the linear and the angular velocity, in the base link
    origin: Array  # the tool's 4×4 pose at the start

    def at(self, seconds: float) -> Array:
        T = self.origin.copy()
        T[:3, 3] += seconds * self.twist[:3]
        turn = seconds * self.twist[3:]
        if angle := math.hypot(*turn):
            T[:3, :3] = axangle2mat(turn, angle) @ T[:3, :3]
        return T

    def continued(
        self, twist: Array, T: Array, T_rest: Array, position_priority: bool, sliding: bool
    ) -> "ToolRay":
        """Return the ray for the next twist of a tool at T.

        `T_rest` is where the tool's motion across that twist comes to rest. As far as the twist
        allows, the new ray begins on this one, so that small errors do not add up.
        """
        turn_weight = _METRES_PER_RADIAN**2 * (1e-4 if position_priority else 1.0)
        weights = np.repeat([1.0, turn_weight], 3)
        old = weights * self.twist
        new = weights * twist
        if old @ twist <= _SAME_DIRECTION * math.sqrt((old @ self.twist) * (new @ twist)):
            origin = T_rest.copy()
            if not (twist[3:].any() or self.twist[3:].any()):
                origin[:3, :3] = self.origin[:3, :3]
            return ToolRay(twist, origin)
        turn = rotation_vector(T[:3, :3] @ self.origin[:3, :3].T)
        moved = np.concatenate([T[:3, 3] - self.origin[:3, 3], turn])
        origin = self.at((old @ moved) / (old @ self.twist))
        if position_priority and twist[3:].any():  # the arm may be unable to turn that way
            origin[:3, :3] = T[:3, :3]
        if sliding and math.dist(origin[:3, 3], T[:3, 3]) > _DEFLECTED:
            origin[:3, 3] = T[:3, 3]
        return ToolRay(twist, origin)


class ToolJogger(Jogger):
    """A message is a twist of the one tip of its space."""

    space: PoseSpace
    _longest_path = LONGEST_CURVE  # this caps the joints' speed at about 1.5 rad/s
    _largest_step = 0.35
    _ray: ToolRay | None = None  # of the running command

    def _joint_velocities(self, q: Array, velocity: Array) -> Array:
        columns = self.space.columns[0]
        weights = np.repeat([1.0, _METRES_PER_RADIAN], 3)
        J = weights[:, None] * self.space.chains[0].jacobian(q[columns])
        wanted = weights * velocity
        rates = np.zeros_like(q)
        rates[columns] = np.linalg.lstsq(J, wanted, rcond=1e-3)[0]
        if np.linalg.norm(J @ rates[columns]) > 0.5 * np.linalg.norm(wanted):
            return rates
        # At a singularity, a descent may still find a direction, such as bending a straight arm.
        seconds = _PROBE / np.abs(velocity).max()
        target = ToolRay(velocity, self.space.fk(q)[0]).at(seconds)
        descent = self._descend(target, q, None, STEPS)
        if descent.status is not Status.OK:
            self.report = Outcome.of(descent)
        return np.asarray((descent.q - q) / seconds)

    def _next_ray(self, velocity: Array, q: Array, origin: Array) -> ToolRay:
        T_rest = self.space.fk(origin)[0]
        if self._ray is None:
            self._ray = ToolRay(velocity, T_rest)
        else:
            self._ray = self._ray.continued(
                velocity,
                self.space.fk(q)[0],
                T_rest,
                position_priority=self._tolerance.position_priority,
                sliding=self._sliding_in is not None,
            )
        return self._ray

    def _on_ray_lost(self) -> None:
        self._ray = None  # the next one begins where the arm is
