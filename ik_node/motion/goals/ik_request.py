"""A pose to solve for, with the solver and the options to use."""

import contextlib
import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from ik_node.errors import RequestError
from ik_node.model.chain import Chain
from ik_node.model.poses import Array
from ik_node.motion.goals.plan_result import PlanResult
from ik_node.motion.outcome import Outcome
from ik_node.refusal import Checkpoint
from ik_node.solver import Solver
from ik_node.solver.tolerance import PoseTolerance


@dataclass(frozen=True, eq=False)
class IKRequest:
    """A pose to solve for. Its chain may be a part of the arm's chain, or have another tool."""

    chain: Chain
    solver: Solver
    pose_tolerance: PoseTolerance  # from `position_only`, `position_priority` and `tolerance`
    target: Array
    seed: Mapping[str, float] = field(default_factory=dict)
    position_only: bool = False
    position_priority: bool = False
    tolerance: tuple[float, ...] | None = None
    timeout: float | None = None
    own_mode: bool = False  # a mode was asked for, so a goal takes the solver's answer as it is

    def solve(self, present: Iterable[float], checkpoint: Checkpoint | None = None) -> PlanResult:
        """Solve, starting from the chain's `present` joint positions and the seed."""
        started = time.monotonic()
        solution = self.solver.solve(
            self.target,
            self.seeded(present),
            position_only=self.position_only,
            position_priority=self.position_priority,
            tolerance=self.tolerance,
            timeout=self.timeout,
            checkpoint=checkpoint,
        )
        return PlanResult(
            q=solution.q,
            outcome=Outcome.of(solution),
            iterations=solution.iterations,
            solve_time=time.monotonic() - started,
            solved=solution,
        )

    def all_solutions(self, present: Iterable[float], checkpoint: Checkpoint) -> Iterator[Array]:
        """Yield all solutions, the nearest first. The search runs when the first is asked for."""
        with contextlib.suppress(RequestError):  # Newton's method finds only one solution
            solutions = self.solver.solve_all(
                self.target,
                self.seeded(present),
                position_only=self.position_only,
                tolerance=self.tolerance,
                checkpoint=checkpoint,
            )
            yield from (solution.q for solution in solutions)

    def seeded(self, present: Iterable[float]) -> Array:
        """Return `present`, with the seed's values for the joints that it names."""
        pairs = zip(self.chain.joint_names, present, strict=True)
        return np.array([self.seed.get(name, position) for name, position in pairs])

    def key(self) -> object:
        """Return a value that is equal for requests with the same solutions."""
        return (self.solver, self.pose_tolerance, self.target.tobytes(), dict(self.seed))
