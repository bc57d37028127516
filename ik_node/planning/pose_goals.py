"""The joint configurations that a `Planner`'s goal stands for, if it is a pose for each chain."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ik_node.caching import cached_property
from ik_node.collision.check.constraint import tool_constraints
from ik_node.collision.check.projection import load_project
from ik_node.collision.scene.constrained import tree_for, with_constraints
from ik_node.collision.scene.scene import Scene, checker_of, state_of
from ik_node.model.chain import Chain
from ik_node.model.group import JointGroup
from ik_node.model.poses import Array
from ik_node.refusal import Refusal
from ik_node.solver import Solver
from ik_node.solver.problem import periodic
from ik_node.status import Status

_IK_TIMEOUT = 0.05  # s, the default of a solver with a scene
_TURNED_SOLUTIONS = 8  # the nearest ones, which are also offered with a joint a whole turn away
_MOST_COMBINED = 64  # of several chains' solutions
_POSE_BOUNDS = (5e-6,) * 6  # m and rad, which together are within the solver's tolerance


class PoseGoals:
    """`joints` are those of all the chains."""

    def __init__(self, chains: Sequence[Chain], joints: Chain | JointGroup) -> None:
        self._chains = chains
        self._joints = joints

    @cached_property
    def _solvers(self) -> list[Solver]:
        """They have no scene, since a search for collision-free solutions ends by the clock."""
        return [Solver(chain, timeout=_IK_TIMEOUT) for chain in self._chains]

    def load(self) -> None:
        """Compile the kernels now, or load them."""
        _ = self._solvers
        if self._chains[1:]:
            load_project()

    def solutions(self, scene: Scene | None, targets: Array, start: Array) -> list[Array]:
        """Return configurations that reach the k×4×4 targets, or raise a Refusal."""
        if isinstance(self._joints, Chain):
            return self._of_chain(self._joints, scene, targets[0], start)
        goals = self._adjusted(scene, targets, self._combined(self._joints, targets, start))
        if not goals:
            raise Refusal(Status.NOT_FOUND, "no solution was found for all the poses at once")
        return sorted(goals, key=lambda q: math.dist(q, start))

    def _of_chain(
        self, chain: Chain, scene: Scene | None, target: Array, start: Array
    ) -> list[Array]:
        goals = [solution.q for solution in self._solvers[0].solve_all(target, start)]
        if scene is not None and state_of(scene).constraints:
            goals = self._adjusted(scene, target[None], goals) or goals
        if all(scene is not None and scene.contact(chain, q) for q in goals):
            solution = Solver(chain, scene=scene, timeout=_IK_TIMEOUT).solve(target, start)
            if solution.status is Status.IN_COLLISION and goals:
                return goals  # the search refuses them, in the same words as for joint values
            if not solution.success:
                raise Refusal(solution.status, solution.message, solution.cause)
            goals = [solution.q]
        return goals + _a_turn_away(chain, start, np.array(goals[:_TURNED_SOLUTIONS]))

    def _combined(self, joints: JointGroup, targets: Array, start: Array) -> list[Array]:
        """The start, and combinations of each chain's nearest solutions.

        The chains may disagree about the joints that they share, so these are only first guesses.
        """
        columns = [joints.columns(chain) for chain in self._chains]
        count = max(int(_MOST_COMBINED ** (1 / len(columns))), 1)
        choices = []
        for solver, target, own in zip(self._solvers, targets, columns, strict=True):
            solutions = solver.solve_all(target, start[own]) or [solver.solve(target, start[own])]
            if not solutions[0].success:
                raise Refusal(solutions[0].status, solutions[0].message, solutions[0].cause)
            choices.append(solutions[:count])
        guesses = [start]
        for combination in itertools.product(*choices):
            q = start.copy()
            for own, solution in zip(columns, combination, strict=True):
                q[own] = solution.q
            guesses.append(q)
        return guesses

    def _adjusted(self, scene: Scene | None, targets: Array, guesses: list[Array]) -> list[Array]:
        """Move each guess onto the targets and, if joints are to spare, into the constraints."""
        tree = tree_for(scene, self._chains[0])
        at_targets = []
        for chain, target in zip(self._chains, targets, strict=True):
            at_targets += tool_constraints(tree.frames, chain, target, _POSE_BOUNDS, "the goal")
        with_all = checker_of(with_constraints(scene, tree, at_targets), self._joints)
        with_targets = with_all.of_constraints(at_targets)
        goals = []
        for guess in guesses:
            for checker in (with_all, with_targets):
                if (q := checker.projected(self._joints, guess)) is not None:
                    goals.append(q)
                    break
        return goals


def _a_turn_away(chain: Chain, start: Array, goals: Array) -> list[Array]:
    """Return the goals with one joint turning in the other direction, where its limits allow."""
    turns = math.tau * np.eye(len(start))[list(periodic(chain))]
    turned = (goals[:, None] - np.sign(goals - start)[:, None] * turns).reshape(-1, len(start))
    return list(turned[((chain.lower <= turned) & (turned <= chain.upper)).all(axis=1)])
