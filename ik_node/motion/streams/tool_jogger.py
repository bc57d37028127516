"""The servo for twists of the tool."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from transforms3d.axangles import axangle2mat

from ik_node.control.command import Handover, Plan
from ik_node.model.poses import Array, max_difference, pose_distance
from ik_node.motion.outcome import Outcome
from ik_node.motion.streams.jogger import LONGEST_CURVE, STEPS, Jogger, Ray
from ik_node.motion.streams.twist_space import TwistSpace
from ik_node.refusal import Refusal
from ik_node.solver import rotation_vector
from ik_node.status import Status
from ik_node.tasks.sliding import obstacle_barriers
from ik_node.trajectory.limits import Limits
from ik_node.trajectory.trajectory import Trajectory

_METRES_PER_RADIAN = 0.1  # the weight with which a twist's two parts are compared
_SAME_DIRECTION = math.cos(0.03)
_SAME_TURN = math.cos(0.3)
_DEFLECTED = 5e-4  # m off its ray, from which a tool is taken to slide along something
_PROBE = 5e-4  # m or rad along the ray, to find the joint velocities at a singularity
_AHEAD = 0.005  # of the arm's size, along the ray: how soon a turn at a singularity is seen
_TURN = 0.35  # rad within that; the joints then turn first, and the tool waits for them
_TURN_STEP = 0.08  # rad between the points of that turn
_MAX_VEER = np.array([5e-4, 6e-3])  # m and rad of a command from its ray, near a singularity
_VEER_STEP = 0.04  # s between the samples of a command that are judged for that
_CLOSER = 4  # times as many points, for a resting arm whose last plan would have veered
_TURNING = Outcome(Status.SINGULAR, "the tool waits while joints turn at a singularity")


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

    def nearest(self, T: Array, position_priority: bool) -> Array:
        """Return the ray's pose that is nearest to T, which is less than half a turn along it."""
        weighted = _weights(position_priority) * self.twist
        turn = rotation_vector(T[:3, :3] @ self.origin[:3, :3].T)
        moved = np.concatenate([T[:3, 3] - self.origin[:3, 3], turn])
        return self.at(float(weighted @ moved / (weighted @ self.twist)))

    def continued(
        self, twist: Array, T: Array, T_rest: Array, position_priority: bool, sliding: bool
    ) -> "ToolRay":
        """Return the ray for the next twist of a tool at T.

        `T_rest` is where the tool's motion across that twist comes to rest. As far as the twist
        allows, the new ray begins on this one, so that small errors do not add up.
        """
        weights = _weights(position_priority)
        old = weights * self.twist
        new = weights * twist
        if old @ twist <= _SAME_DIRECTION * math.sqrt((old @ self.twist) * (new @ twist)):
            origin = T_rest.copy()
            if not (twist[3:].any() or self.twist[3:].any()):
                origin[:3, :3] = self.origin[:3, :3]
            return ToolRay(twist, origin)
        origin = self.nearest(T, position_priority)
        if position_priority and twist[3:].any():  # the arm may be unable to turn that way
            origin[:3, :3] = T[:3, :3]
        if sliding and math.dist(origin[:3, 3], T[:3, 3]) > _DEFLECTED:
            origin[:3, 3] = T[:3, 3]
        return ToolRay(twist, origin)


def _weights(position_priority: bool) -> Array:
    """For the products of two twists' six entries."""
    return np.repeat([1.0, _METRES_PER_RADIAN**2 * (1e-4 if position_priority else 1.0)], 3)


class ToolJogger(Jogger):
    """A message is a twist of the one tip of its space.

    Near a singularity that can be passed, a `Crossing` solves the ray in place of the descent.
    """

    space: TwistSpace
    _longest_path = LONGEST_CURVE  # this caps the joints' speed at about 1.5 rad/s
    _largest_step = 0.35
    _ray: ToolRay | None = None  # of the running command
    _is_near = False  # the plan that is being made comes near a singularity
    _veered = False  # the last plan from rest was refused, since it left the ray
    _turn_for: Array | None = None  # the twist for which the running command turns the joints

    def replan(self) -> None:
        super().replan()
        self._turn_for = None

    def _is_committed(self, start: Handover, velocity: Array) -> bool:
        twist = self._turn_for
        if twist is not None and _moves(start) and not self._braking:
            lengths = np.linalg.norm([twist, velocity], axis=1)
            if twist @ velocity > _SAME_TURN * lengths.prod():
                self.report = _TURNING
                return True
        self._turn_for = None
        return False

    def _joint_velocities(self, q: Array, velocity: Array) -> Array:
        columns = self.space.columns[0]
        weights = np.repeat([1.0, _METRES_PER_RADIAN], 3)
        J = weights[:, None] * self.space.chains[0].jacobian(q[columns])
        wanted = weights * velocity
        self._is_near = False
        if self.space.crossing.is_passable(q):
            ray = self._ray_from(velocity, q, q)
            seconds = _PROBE / np.abs(velocity).max()
            first = self._crossing_step(ray, 0.0, 0.0, q)
            ahead = None if first is None else self._crossing_step(ray, 0.0, seconds, first)
            if first is not None and ahead is not None:
                return np.asarray((ahead - first) / seconds)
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

    def _path(
        self, start: Handover, velocity: Array, rates: Array, limits: Limits
    ) -> tuple[Trajectory, float] | None:
        if (points := self._turn_on_the_spot(start, velocity)) is None:
            return super()._path(start, velocity, rates, limits)
        self._turn_for = velocity
        self.report = _TURNING
        return self._timed(points, 0.0, limits)

    def _turn_on_the_spot(self, start: Handover, velocity: Array) -> Array | None:
        """Points that turn a resting arm along its singularity, if the twist needs that first.

        A straight wrist can move sideways only after a quarter turn of joints 4 and 6.
        """
        crossing = self.space.crossing
        q = start.state[0]
        if _moves(start) or not crossing.is_singular(q) or not crossing.is_passable(q):
            return None
        ray = self._next_ray(velocity, q, q)
        target = ray.at(_AHEAD / math.hypot(*self.space.branches[0].weights * velocity))
        end = crossing.exact(q, target)
        if crossing.error(end, target) > 1 or max_difference(end, q) < _TURN:
            return None
        end = crossing.corrected(end, ray.origin)
        points = [q]
        for left in range(2 + int(max_difference(end, q) / _TURN_STEP), 0, -1):
            points.append(crossing.corrected(points[-1] + (end - points[-1]) / left, ray.origin))
            if crossing.error(points[-1], ray.origin) > 1:
                return None
        return np.array(points) if max_difference(points[-1], q) > _TURN / 2 else None

    def _follow(self, ray: Ray, origin: Array, seconds: float, count: int) -> tuple[Array, float]:
        return super()._follow(ray, origin, seconds, count * (_CLOSER if self._veered else 1))

    def _solve(self, ray: Ray, begin: float, end: float, seed: Array) -> Array | None:
        if self.space.crossing.is_passable(seed):
            q = self._crossing_step(ray, begin, end, seed)
            if q is not None:
                return self._unless_too_far(q, seed)
        return super()._solve(ray, begin, end, seed)

    def _crossing_step(self, ray: Ray, begin: float, end: float, seed: Array) -> Array | None:
        """A step near a singularity. None if a limit or an obstacle is in its way."""
        crossing = self.space.crossing
        target = ray.at(end)
        before = ray.at(begin)
        q = None
        if end > begin and crossing.misses(seed, before, target):
            q = crossing.exact(seed, target)
        # After a turn on the spot the joints are ahead of the exact solution, and wait for it.
        if q is None or max_difference(q, seed) > self._largest_step:
            q = crossing.step(seed, before, target)
        scene = self._sliding_in
        slides = scene is not None and obstacle_barriers(scene, self.space.joints, q)[1]
        if slides or crossing.error(q, target) > 1:
            return None
        self._is_near = True
        return q

    def _checked(
        self, start: Handover, make_plan: Callable[[Limits], Trajectory], scale: float
    ) -> Plan:
        """Near a singularity the path bends sharply, so joining it in motion may swing the tool."""
        self._veered = False
        plan = super()._checked(start, make_plan, scale)
        if self._is_near and (ray := self._ray):
            tools = self.space.chains[0].fk(
                plan.trajectory.positions(_VEER_STEP)[:, self.space.columns[0]]
            )
            priority = self._tolerance.position_priority
            veers = np.array([pose_distance(T, ray.nearest(T, priority)) for T in tools])
            if (veers > np.maximum(_MAX_VEER, 1.05 * veers[0])).any():
                self._veered = not _moves(start)
                raise Refusal(Status.SINGULAR, "a singularity holds the arm back")
        return plan

    def _next_ray(self, velocity: Array, q: Array, origin: Array) -> ToolRay:
        self._ray = self._ray_from(velocity, q, origin)
        return self._ray

    def _ray_from(self, velocity: Array, q: Array, origin: Array) -> ToolRay:
        T_rest = self.space.fk(origin)[0]
        if self._ray is None:
            return ToolRay(velocity, T_rest)
        return self._ray.continued(
            velocity,
            self.space.fk(q)[0],
            T_rest,
            position_priority=self._tolerance.position_priority,
            sliding=self._sliding_in is not None,
        )

    def _on_ray_lost(self, q: Array) -> None:
        """The next one begins where the arm is. At a singularity, that would add up the veering."""
        if not self.space.crossing.is_passable(q):
            self._ray = None


def _moves(start: Handover) -> bool:
    return bool(start.controlled_remaining.states[:, 1].any())
