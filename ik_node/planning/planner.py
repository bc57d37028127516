"""The public `Planner` class."""

import math
import time
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ik_node.collision import Scene
from ik_node.collision.check.free_space import prepare
from ik_node.errors import RequestError
from ik_node.model.chain import Chain, joints_of
from ik_node.model.poses import Array, checked_array, checked_pose
from ik_node.planning.detour import find_path
from ik_node.planning.joint_limits import all_snapped
from ik_node.planning.path import Path
from ik_node.refusal import Refusal
from ik_node.solver import Solver
from ik_node.solver.budget import checked_timeout
from ik_node.solver.problem import periodic
from ik_node.status import Status

MAX_POSITION = 1000.0  # rad or m; a check takes as long as its segment is
_IK_TIMEOUT = 0.05  # s, as of a solver with a scene
_TURNED = 8  # solutions, the nearest, that are also offered the other way round


class Planner:
    """Finds collision-free paths for one chain. Threads may share it.

    Each plan sees the scene as it is when the call begins. Without a scene, nothing is in the way.
    """

    def __init__(self, chain: Chain, scene: Scene | None = None) -> None:
        if not isinstance(chain, Chain):
            raise RequestError(f"chain must come from Robot.chain(), not be {chain!r:.80}")
        if scene is not None and not isinstance(scene, Scene):
            raise RequestError(f"scene must be an ik_node.collision.Scene, not {scene!r:.80}")
        self._chain, self._scene = chain, scene
        if scene is not None:
            prepare(scene, chain)

    def plan(self, start: ArrayLike, goal: ArrayLike, *, timeout: float = 1.0) -> Path:
        """A short path from the joint values `start`, searched for up to `timeout` seconds.

        `goal` is joint values, or a 4×4 pose of the tool in the base frame. The same request gives
        the same path, unless time runs out.
        """
        timeout, start = checked_timeout(timeout), self._checked(start, "start")
        is_pose = _has_rows(goal)
        goal = checked_pose(goal, "goal") if is_pose else self._checked(goal, "goal")
        try:
            self._check_limits(start, "start")
            if is_pose:
                solver, began = self._solver, time.monotonic()  # the first use compiles it
                goals = self._solutions(solver, goal, start)
                timeout -= time.monotonic() - began
            else:
                self._check_limits(goal, "goal")
                goals = [goal]
            q = np.array([start, goals[0]])
            if self._scene is not None:
                q = find_path(self._scene, self._chain, start, goals, timeout=timeout)
        except Refusal as refusal:
            return Path(refusal.status, refusal.message, np.empty((0, len(start))))
        return Path(Status.OK, "the direct path is free" if len(q) == 2 else "found a detour", q)

    @cached_property
    def _solver(self) -> Solver:
        """Without the scene, since its search for free solutions would end by the clock."""
        return Solver(self._chain, timeout=_IK_TIMEOUT)

    def _solutions(self, solver: Solver, target: Array, start: Array) -> list[Array]:
        """IK solutions for the target, the nearest first. At least one is free."""
        chain, scene = self._chain, self._scene
        goals = [solution.q for solution in solver.solve_all(target, start)]
        if all(scene is not None and scene.contact(chain, q) for q in goals):
            solution = Solver(chain, scene=scene, timeout=_IK_TIMEOUT).solve(target, start)
            if solution.status is Status.IN_COLLISION and goals:
                return goals  # for the reason, in the words that joint values get
            if not solution.success:
                raise Refusal(solution.status, solution.message)
            goals = [solution.q]
        return goals + _other_ways_round(chain, start, np.array(goals[:_TURNED]))

    def _checked(self, values: ArrayLike, what: str) -> Array:
        q = checked_array(values, self._chain.lower.shape, what)
        if (largest := np.abs(q).max()) > MAX_POSITION:
            raise RequestError(f"{what} must lie within ±{MAX_POSITION:g}, but holds {largest:g}")
        return all_snapped(joints_of(self._chain), q)

    def _check_limits(self, q: Array, what: str) -> None:
        chain = self._chain
        for j in ((q < chain.lower) | (q > chain.upper)).nonzero()[0]:
            raise Refusal(
                Status.JOINT_LIMITS,
                f"the {what} has joint {chain.joint_names[j]!r} at {q[j]:.9g}, "
                f"but it goes from {chain.lower[j]:.9g} to {chain.upper[j]:.9g}",
            )


def _has_rows(values: ArrayLike) -> bool:
    try:
        return np.ndim(values) > 1
    except ValueError:  # of unequal lengths
        return True


def _other_ways_round(chain: Chain, start: Array, goals: Array) -> list[Array]:
    """The same postures with one joint turning the other way, where its limits allow that."""
    turns = math.tau * np.eye(len(start))[list(periodic(chain))]
    turned = (goals[:, None] - np.sign(goals - start)[:, None] * turns).reshape(-1, len(start))
    return list(turned[((chain.lower <= turned) & (turned <= chain.upper)).all(axis=1)])
