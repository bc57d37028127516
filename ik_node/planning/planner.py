"""The public `Planner` class."""

import math
import time

import numpy as np
from numpy.typing import ArrayLike

from ik_node.caching import cached_property
from ik_node.cause import Cause
from ik_node.collision import Scene
from ik_node.collision.scene.scene import checker_of
from ik_node.errors import RequestError
from ik_node.model.chain import Chain, joints_of
from ik_node.model.poses import Array, checked_array, checked_pose
from ik_node.planning.detour import find_path, load_planner
from ik_node.planning.joint_limits import all_snapped
from ik_node.planning.path import Path
from ik_node.refusal import Refusal
from ik_node.solver import Solver
from ik_node.solver.budget import checked_timeout
from ik_node.solver.problem import periodic
from ik_node.status import Status

MAX_POSITION = 1000.0  # rad or m; the time to check a segment grows with its length
_IK_TIMEOUT = 0.05  # s, the default of a solver with a scene
_TURNED_SOLUTIONS = 8  # the nearest ones, which are also offered with a joint a whole turn away


class Planner:
    """Finds collision-free paths for one chain. Threads may share it.

    Each plan sees the scene as it is when the call begins.

    Args:
        chain: The joints to move, and the tool that a goal pose is for.
        scene: The robot and its obstacles. Without a scene, every direct path is collision-free.

    Raises:
        RequestError: If an argument has the wrong type.
    """

    def __init__(self, chain: Chain, scene: Scene | None = None) -> None:
        if not isinstance(chain, Chain):
            raise RequestError(f"chain must come from Robot.chain(), not be {chain!r:.80}")
        if scene is not None and not isinstance(scene, Scene):
            raise RequestError(f"scene must be an ik_node.collision.Scene, not {scene!r:.80}")
        self._chain = chain
        self._scene = scene
        if scene is not None:
            checker_of(scene, chain)  # which refuses a chain of another robot
            load_planner()

    def plan(self, start: ArrayLike, goal: ArrayLike, *, timeout: float = 1.0) -> Path:
        """Search for a short path. The same request gives the same path, unless time runs out.

        Args:
            start: Joint values, in the chain's order.
            goal: Joint values, or a 4×4 pose of the tool in the base frame.
            timeout: The longest time to search, in s.

        Returns:
            The path, or the reason that there is none. Check its `success`.

        Raises:
            RequestError: If an argument cannot be used.
        """
        timeout = checked_timeout(timeout)
        start = self._checked(start, "start")
        is_pose = _has_rows(goal)
        goal = checked_pose(goal, "goal") if is_pose else self._checked(goal, "goal")
        try:
            self._check_limits(start, "start")
            if is_pose:
                solver = self._solver  # its first use compiles it, which does not count as time
                began = time.monotonic()
                goals = self._solutions(solver, goal, start)
                timeout -= time.monotonic() - began
            else:
                self._check_limits(goal, "goal")
                goals = [goal]
            if self._scene is None:
                q = np.array([start, goals[0]])
            else:
                q = find_path(self._scene, self._chain, start, goals, timeout=timeout)
        except Refusal as refusal:
            return Path(refusal.status, refusal.message, np.empty((0, len(start))), refusal.cause)
        return Path(Status.OK, "the direct path is free" if len(q) == 2 else "found a detour", q)

    @cached_property
    def _solver(self) -> Solver:
        """It has no scene, since a search for collision-free solutions ends by the clock."""
        return Solver(self._chain, timeout=_IK_TIMEOUT)

    def _solutions(self, solver: Solver, target: Array, start: Array) -> list[Array]:
        """Return IK solutions for the target, the nearest first, or raise a Refusal."""
        chain = self._chain
        scene = self._scene
        goals = [solution.q for solution in solver.solve_all(target, start)]
        if all(scene is not None and scene.contact(chain, q) for q in goals):
            solution = Solver(chain, scene=scene, timeout=_IK_TIMEOUT).solve(target, start)
            if solution.status is Status.IN_COLLISION and goals:
                return goals  # the search refuses them, in the same words as for joint values
            if not solution.success:
                raise Refusal(solution.status, solution.message, solution.cause)
            goals = [solution.q]
        return goals + _a_turn_away(chain, start, np.array(goals[:_TURNED_SOLUTIONS]))

    def _checked(self, values: ArrayLike, what: str) -> Array:
        q = checked_array(values, self._chain.lower.shape, what)
        if (largest := max(map(abs, q.tolist()))) > MAX_POSITION:
            raise RequestError(f"{what} must lie within ±{MAX_POSITION:g}, but holds {largest:g}")
        return all_snapped(joints_of(self._chain), q)

    def _check_limits(self, q: Array, what: str) -> None:
        for joint, value in zip(joints_of(self._chain), q.tolist(), strict=True):
            if not joint.lower <= value <= joint.upper:
                raise Refusal(
                    Status.JOINT_LIMITS,
                    f"the {what} has joint {joint.name!r} at {value:.9g}, "
                    f"but it goes from {joint.lower:.9g} to {joint.upper:.9g}",
                    Cause(joint=joint.name),
                )


def _has_rows(values: ArrayLike) -> bool:
    try:
        return np.ndim(values) > 1
    except ValueError:  # rows of unequal lengths
        return True


def _a_turn_away(chain: Chain, start: Array, goals: Array) -> list[Array]:
    """Return the goals with one joint turning in the other direction, where its limits allow."""
    turns = math.tau * np.eye(len(start))[list(periodic(chain))]
    turned = (goals[:, None] - np.sign(goals - start)[:, None] * turns).reshape(-1, len(start))
    return list(turned[((chain.lower <= turned) & (turned <= chain.upper)).all(axis=1)])
