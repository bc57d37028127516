"""One checked request on a chain, and the calls of the kernel and the scene that it makes."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ik_node.cause import Violation
from ik_node.model.chain import Chain
from ik_node.model.group import JointGroup
from ik_node.model.poses import Array
from ik_node.solver.budget import Budget
from ik_node.solver.found import TAIL
from ik_node.solver.kernels import ONE_REQUEST, round_kernel
from ik_node.solver.obstacles import compiled_check, needs_projection
from ik_node.solver.problem import CAPACITY, FIRST, pack
from ik_node.solver.reason import SOLVED, Bodies, Reason
from ik_node.solver.solution import Solution, solution_of
from ik_node.solver.tolerance import PoseTolerance


class Obstacles(Protocol):
    """What the solvers need from a scene."""

    def contact(self, chain: Chain | JointGroup, q: Array) -> Bodies | None:
        """Two bodies that touch, or None if the joint configuration is collision-free."""


@dataclass(slots=True)
class Candidate:
    """A row of a round's result, as found.py lays it out."""

    q: Array
    position_error: float
    orientation_error: float
    rank: float  # the lowest is best; if q is no solution, this is its error E
    hits: float  # how many descents ended here


@dataclass(slots=True)
class Request:
    """The target and the seed are valid, and the seed is within the joint limits."""

    chain: Chain
    starts: Array  # the chain's table of starts
    tolerance: PoseTolerance
    target: Array
    seed: Array
    scene: Obstacles | None
    budget: Budget
    known_contact: tuple[bytes, Bodies] | None = None  # a q that the caller has checked already

    def round(
        self,
        tolerance: PoseTolerance,
        objective: int,
        number: int,
        resume: Array,
        optimise: bool = True,
    ) -> tuple[list[Candidate], Candidate]:
        """Run round `number` of this problem. See `round_of`."""
        return self.round_of(pack(self.chain, tolerance, objective, optimise), number, resume)

    def round_of(
        self, table: Array, number: int, resume: Array
    ) -> tuple[list[Candidate], Candidate]:
        """Run round `number` of a packed problem. After round 0, one descent starts at `resume`.

        Returns the distinct solutions, best first; and the best one, or else the closest result.
        """
        n = len(resume)
        rows, count = self.rows_of_round(table, number, resume)
        found = list(map(Candidate, rows[:, :n].copy(), *rows[:, n:].T.tolist()))
        return found[:count], found[0]

    def rows_of_round(self, table: Array, number: int, resume: Array) -> tuple[Array, int]:
        """As `round_of`, but the kernel's own rows, of which this many are solutions."""
        self.budget.checkpoint()
        n = len(resume)
        rows = np.empty((CAPACITY, n + TAIL))
        rows[0, :n] = resume
        count, steps, _, _ = round_kernel()(
            table, self.starts, self.target, self.seed, number, rows.ravel(), ONE_REQUEST
        )
        self.budget.steps += steps
        return rows[: max(count, 1)], count

    def contact(self, q: Array) -> Bodies | None:
        """Two bodies that touch at q, if there is a scene and any do."""
        if self.scene is None:
            return None
        if self.known_contact and self.known_contact[0] == q.tobytes():
            return self.known_contact[1]
        self.budget.checkpoint()
        self.budget.collision_checks += 1
        return self.scene.contact(self.chain, q)

    def upright(self, tilted: Array, start: Array, tolerance: PoseTolerance) -> list[Candidate]:
        """If the solution `tilted` passes a `max_tilt`, look for one near `start` that does not.

        Returns that one, which may collide, or none.
        """
        check = compiled_check(self.scene, self.chain)
        if not (check and needs_projection(check, self.tolerance)):
            return []
        if not isinstance(check.contact(tilted), Violation):
            return []
        bounds = np.add(tolerance.slack, np.divide(tolerance.precision, 2))
        q = check.projected_to(self.chain, start, self.target, bounds)
        if q is None:
            return []
        solutions, _ = replace(self, seed=q).round(tolerance, FIRST, 0, q)  # to measure its errors
        return solutions[:1]

    def answer(self, candidate: Candidate, reason: Reason = SOLVED) -> Solution:
        report = (1, self.budget.steps, candidate.position_error, candidate.orientation_error)
        return solution_of(candidate.q, report, reason)
