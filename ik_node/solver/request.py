"""One checked request, and the rounds of search that are spent on it."""

import math
import time
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ik_node.errors import RequestError
from ik_node.model.chain import Chain
from ik_node.model.group import JointGroup
from ik_node.model.poses import Array, checked_array, checked_pose
from ik_node.simd.lanes import WIDTH
from ik_node.solver.found import HITS, ORIENTATION_ERROR, POSITION_ERROR, RANK, TAIL
from ik_node.solver.kernels import ONE_REQUEST, load_round
from ik_node.solver.problem import CAPACITY, pack
from ik_node.solver.solution import SOLVED, Reason, Solution
from ik_node.solver.state import MAX_POSITION, MAX_SEED
from ik_node.solver.tolerance import PoseTolerance

_STEPS_PER_SECOND = (
    8e6 / WIDTH
)  # converts a timeout to steps in a batch, which must be deterministic
_STEPS_PER_CONTACT = 30  # the steps that one collision check is counted as


class Obstacles(Protocol):
    """What the solver needs of a scene."""

    def contact(self, chain: Chain | JointGroup, q: Array) -> tuple[str, str] | None:
        """Two bodies that touch, or None if the arm is free."""


class Candidate(NamedTuple):
    rank: float
    q: Array
    position_error: float
    orientation_error: float
    hits: float  # how many descents ended there


@dataclass
class Request:
    chain: Chain
    starts: Array
    tolerance: PoseTolerance
    target: Array
    seed: Array
    scene: Obstacles | None
    timeout: float
    started: float | None  # on the monotonic clock; None counts steps instead
    steps: int = 0
    contacts: dict[bytes, tuple[str, str] | None] = field(default_factory=dict)

    def time_left(self) -> float:
        if self.started is None:
            work = self.steps + _STEPS_PER_CONTACT * len(self.contacts)
            return self.timeout - work / _STEPS_PER_SECOND
        return self.started + self.timeout - time.monotonic()

    def share_spent(self) -> float:
        """Of the timeout, by the steps taken, and so the same on every run."""
        return self.steps / _STEPS_PER_SECOND / self.timeout

    def round(
        self,
        tolerance: PoseTolerance,
        objective: int,
        number: int,
        resume: Array,
        optimise: bool = True,
    ) -> tuple[list[Candidate], Candidate]:
        """The distinct solutions of one round, best first; and the best, or the closest pose."""
        n = len(resume)
        rows = np.empty((CAPACITY, n + TAIL))
        rows[0, :n] = resume
        table = pack(self.chain, tolerance, objective, optimise)
        run = load_round()
        count, steps, _, _ = run(
            table, self.starts, self.target, self.seed, number, rows.ravel(), ONE_REQUEST
        )
        self.steps += steps
        found = [
            Candidate(tail[RANK], q, tail[POSITION_ERROR], tail[ORIENTATION_ERROR], tail[HITS])
            for q, tail in zip(rows[:, :n], rows[: max(count, 1), n:].tolist(), strict=False)
        ]
        return found[:count], found[0]

    def contact(self, q: Array) -> tuple[str, str] | None:
        if self.scene is None:
            return None
        key = q.tobytes()
        if key not in self.contacts:
            self.contacts[key] = self.scene.contact(self.chain, q)
        return self.contacts[key]

    def answer(self, candidate: Candidate, reason: Reason = SOLVED) -> Solution:
        report = (1, self.steps, candidate.position_error, candidate.orientation_error)
        return Solution(candidate.q.copy(), report, reason)


def checked_target(target: ArrayLike) -> Array:
    T = checked_pose(target, "target")
    if not math.hypot(*T[:3, 3]) < MAX_POSITION:
        raise RequestError(f"target must lie within {MAX_POSITION:g} m, not at {T[:3, 3]}")
    return T


def checked_seed(seed: ArrayLike, chain: Chain) -> Array:
    """The seed as an array, clamped to the joint limits."""
    q = np.clip(checked_array(seed, chain.lower.shape, "seed"), chain.lower, chain.upper)
    if np.abs(q).max() > MAX_SEED:
        raise RequestError(f"seed must lie within ±{MAX_SEED:g}, but holds {np.abs(q).max():g}")
    return q
