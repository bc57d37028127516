"""The joint configurations of a group that meet a goal's constraints."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ik_node.caching import cached_property
from ik_node.collision.check.constraint import Axes
from ik_node.collision.scene.constrained import constraints_checker, with_constraints
from ik_node.collision.scene.scene import Scene, checker_of
from ik_node.model.group import JointGroup
from ik_node.model.joint import Joint
from ik_node.model.poses import Array, inverse
from ik_node.model.semantics import Group
from ik_node.planning.checkpoints import checkpoint
from ik_node.planning.detour import collision
from ik_node.planning.joint_limits import snapped
from ik_node.planning.joint_moves import JointMoves
from ik_node.planning.waypoint import JOINT, Leg
from ik_node.refusal import Refusal
from ik_node.ros.moveit.codes import ErrorCode, MoveItRefusal, violation_or
from ik_node.ros.moveit.constraints import Conditions
from ik_node.ros.moveit.model import RobotModel, RobotState, joint_group
from ik_node.solver.tolerance import parse_tolerance
from ik_node.status import Status

_STILL = 1e-3  # rad or m of noise in a joint that is not to move
_RANDOM_GUESSES = 2000
_ENOUGH = 8  # configurations from random guesses


@dataclass(frozen=True, eq=False)
class GoalStates:
    """Finds the configurations for one alternative of a goal.

    Attributes:
        model: The robot.
        group: The joints that may move.
        joints: The same, within the path's joint constraints.
        state: Where the robot starts.
        scene: The obstacles, and the path's other constraints.
        goal: The goal's constraints, with one region for each position.
        deadline: The monotonic time at which a random search ends.
    """

    model: RobotModel
    group: Group
    joints: Sequence[Joint]
    state: RobotState
    scene: Scene
    goal: Conditions
    deadline: float

    def __iter__(self) -> Iterator[Array]:
        """Yield collision-free configurations, the best first. Raises a Refusal if there is none.

        The goal's centre comes first. Only if that fails are its tolerances used.
        """
        self._check_joint_bounds()
        refusals: list[Refusal] = []
        found = False
        for q in self._usable(self._at_centre(refusals), refusals):
            found = True
            yield q
        if not found:
            for q in islice(self._usable(self._random(), refusals), _ENOUGH):
                found = True
                yield q
        if not found:
            problem = "no joint values were found that meet the goal's and the path's constraints"
            raise refusals[0] if refusals else MoveItRefusal(ErrorCode.NO_IK_SOLUTION, problem)

    @cached_property
    def _start(self) -> Array:
        return np.array([self.state[joint.name] for joint in self.joints])

    @cached_property
    def _allowed(self) -> JointGroup:
        """The joints within the goal's bounds. Those that the goal does not need are held."""
        needed = {bound.name for bound in self.goal.joints} | self._moving_links
        allowed = joint_group(self.goal.narrowed(self.joints, self.state))
        is_held = [name not in needed for name in allowed.joint_names]
        lower = np.where(is_held, self._start, allowed.lower)
        upper = np.where(is_held, self._start, allowed.upper)
        return JointGroup(allowed.joint_names, lower, upper)

    @cached_property
    def _moving_links(self) -> set[str]:
        """The joints that move the links of the goal."""
        tree = self.model.tree
        above = (tree.between(tree.root, link)[1] for link in self.goal.links)
        return {joint.coupling.leader for joints in above for joint in joints if joint.movable}

    @cached_property
    def _aim(self) -> Array:
        """The start, with the joints that the goal names at their positions."""
        aim = self._start.copy()
        names = self._allowed.joint_names
        for name, position, _, _ in self.goal.joints:
            if name in names:
                j = names.index(name)
                if self.model.tree.joints[name].kind == "continuous":
                    position += 2 * np.pi * round((self.state[name] - position) / (2 * np.pi))
                aim[j] = position
        return np.asarray(np.clip(aim, self._allowed.lower, self._allowed.upper))

    def _check_joint_bounds(self) -> None:
        tree = self.model.tree
        allowed = self._allowed
        for name, position, _, _ in self.goal.joints:
            if name not in allowed.joint_names:
                continue
            j = allowed.joint_names.index(name)
            joint = self.joints[j]
            if allowed.lower[j] <= allowed.upper[j]:
                continue
            if joint.lower <= (limit := snapped(joint, position)) <= joint.upper:
                if limit == position:
                    problem = f"the goal's constraints for joint {name!r} contradict each other"
                    raise MoveItRefusal(ErrorCode.INVALID_GOAL_CONSTRAINTS, problem)
                allowed.lower[j] = allowed.upper[j] = limit
                continue
            problem = f"joint {name!r} goes from {joint.lower:g} to {joint.upper:g}"
            code = ErrorCode.INVALID_GOAL_CONSTRAINTS
            if tree.joints[name].lower <= position <= tree.joints[name].upper:
                problem = f"by the path constraints, {problem}"
                code = ErrorCode.GOAL_VIOLATES_PATH_CONSTRAINTS
            raise MoveItRefusal(code, f"{problem}, and the goal has it at {position:g}")
        others = [bound for bound in self.goal.joints if bound.name not in allowed.joint_names]
        if other := Conditions(others).violated_joint(tree, self.state, _STILL):
            problem = f"the goal moves joint {other!r}, which is not in group {self.group.name!r}"
            raise MoveItRefusal(ErrorCode.INVALID_GOAL_CONSTRAINTS, problem)

    def _usable(self, guesses: Iterator[Array], refusals: list[Refusal]) -> Iterator[Array]:
        """Move each guess into the constraints, and yield it unless it collides."""
        tree = self.model.tree
        allowed = self._allowed
        own = self.goal.constraints(tree, self.state)
        conditions = constraints_checker(with_constraints(self.scene, tree, own), allowed)
        checker = checker_of(self.scene, allowed)
        for guess in guesses:
            checkpoint()
            q = np.clip(guess, allowed.lower, allowed.upper)
            if own and conditions.contact(q):
                if (projected := conditions.projected(allowed, q)) is None:
                    continue
                q = projected
            if refusal := collision(checker, q, "the goal"):
                codes = (ErrorCode.GOAL_VIOLATES_PATH_CONSTRAINTS, ErrorCode.GOAL_IN_COLLISION)
                refusals.append(violation_or(refusal, *codes))
            else:
                yield q

    def _at_centre(self, refusals: list[Refusal]) -> Iterator[Array]:
        """The solver's answers for the goal's first position, and for that link's orientation."""
        goal = self.goal
        if not goal.positions:
            yield self._aim
            return
        point = goal.positions[0].point
        chain = self.model.chain(self.group, point.link, self.state)
        T_root_link = self.model.pose(point.link, self.state).copy()
        tolerance = [0.0] * 3 + [np.inf] * 3
        for orientation in goal.orientations:
            if orientation.tool.link == point.link:
                T_root_link = self._pose(orientation.target) @ inverse(orientation.tool.pose)
                tolerance[3:] = [0.0] * 3
        centre = self._pose(goal.positions[0].regions[0].axes)[:3, 3]
        T_root_link[:3, 3] = centre - T_root_link[:3, :3] @ point.pose[:3, 3]
        target = inverse(self.model.pose(chain.base, self.state)) @ T_root_link
        leg = Leg(0, target, parse_tolerance(1e-5, 1e-5, tolerance=tolerance), JOINT)
        moves = JointMoves(chain, joint_group(self.joints), self.joints, self.scene)
        try:
            yield from moves.ends(leg, self._aim)
        except Refusal as refusal:
            if refusal.status is Status.IN_COLLISION:
                codes = (ErrorCode.GOAL_VIOLATES_PATH_CONSTRAINTS, ErrorCode.GOAL_IN_COLLISION)
                refusals.append(violation_or(refusal, *codes))
            else:
                message = f"{refusal.status.name}: {refusal.message}"
                refusals.append(MoveItRefusal(ErrorCode.NO_IK_SOLUTION, message))
            yield self._aim

    def _random(self) -> Iterator[Array]:
        """Guesses that are ever further from the start, so that the first answers are near it."""
        allowed = self._allowed
        lower = np.maximum(allowed.lower, self._aim - np.pi)
        upper = np.minimum(allowed.upper, self._aim + np.pi)
        if (upper - lower).max() < 4 * _STILL:
            return
        rng = np.random.default_rng(0)
        for count in range(1, _RANDOM_GUESSES):
            if time.monotonic() > self.deadline:
                return
            spread = min(count / 100, 1.0)
            yield self._aim + spread * (rng.uniform(lower, upper) - self._aim)

    def _pose(self, axes: Axes) -> Array:
        """T_root_axes at the start."""
        return np.asarray(self.model.pose(axes.link, self.state) @ axes.pose)
