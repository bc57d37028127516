"""Where a velocity leads: the targets along it, by the seconds that it would take to reach them."""

import math

import numpy as np
from transforms3d.axangles import axangle2mat

from ik_node.model.poses import Array
from ik_node.solver import rotation_vector
from ik_node.tasks.differential import DifferentialIK

_METRES_PER_RADIAN = 0.1  # with which a twist's two parts are compared
_SAME_DIRECTION = math.cos(0.03)
_SUNK = 5e-4  # m off its ray, from which a tool is taken to slide along something


class JointRay:
    def __init__(self, velocity: Array, origin: Array) -> None:
        self._velocity, self._origin = velocity, origin

    def at(self, seconds: float) -> Array:
        return self._origin + seconds * self._velocity


class ToolRay:
    """The tool point goes straight, and the tool turns evenly about it."""

    def __init__(self, twist: Array, origin: Array) -> None:
        self._twist, self._origin = twist, origin

    def at(self, seconds: float) -> Array:
        T, turn = self._origin.copy(), seconds * self._twist[3:]
        T[:3, 3] += seconds * self._twist[:3]
        if angle := math.hypot(*turn):
            T[:3, :3] = axangle2mat(turn, angle) @ T[:3, :3]
        return T

    def continued(
        self, twist: Array, T: Array, T_rest: Array, position_first: bool, sliding: bool
    ) -> "ToolRay":
        """A ray for the next twist of a tool at T, whose motion across that ends at `T_rest`.

        As far as the twist allows, it begins on this one, so that small errors do not add up.
        """
        weights = np.repeat([1.0, _METRES_PER_RADIAN**2 * (1e-4 if position_first else 1.0)], 3)
        old, new = weights * self._twist, weights * twist
        if old @ twist <= _SAME_DIRECTION * math.sqrt((old @ self._twist) * (new @ twist)):
            origin = T_rest.copy()
            if not (twist[3:].any() or self._twist[3:].any()):
                origin[:3, :3] = self._origin[:3, :3]
            return ToolRay(twist, origin)
        turn = rotation_vector(T[:3, :3] @ self._origin[:3, :3].T)
        moved = np.concatenate([T[:3, 3] - self._origin[:3, 3], turn])
        origin = self.at((old @ moved) / (old @ self._twist))
        if position_first and twist[3:].any():  # it may be unable to turn that way
            origin[:3, :3] = T[:3, :3]
        if sliding and math.dist(origin[:3, 3], T[:3, 3]) > _SUNK:
            origin[:3, 3] = T[:3, 3]
        return ToolRay(twist, origin)


def joint_rates(ik: DifferentialIK, q: Array, twist: Array) -> Array | None:
    """The joint velocities that come nearest to a twist of the first tip; None if none is near."""
    own, rates = ik.columns[0], np.zeros_like(q)
    weights = np.repeat([1.0, _METRES_PER_RADIAN], 3)
    J, wanted = weights[:, None] * ik.chains[0].jacobian(q[own]), weights * twist
    rates[own] = np.linalg.lstsq(J, wanted, rcond=1e-3)[0]
    return rates if np.linalg.norm(J @ rates[own]) > 0.5 * np.linalg.norm(wanted) else None
