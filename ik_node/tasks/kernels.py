"""Calling the two kernels on one problem."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from ik_node.errors import RequestError
from ik_node.model.poses import Array
from ik_node.simd.compiled import unchecked
from ik_node.solver.problem import FIRST
from ik_node.tasks.explore import load_round
from ik_node.tasks.problem import REFUSED, Problem, pack
from ik_node.tasks.step import load_step

step_kernel = cache(lambda: unchecked(load_step()))
round_kernel = cache(lambda: unchecked(load_round()))

_NO_BARRIER = -1.0  # as the b of a row of zeros


class Outcome(NamedTuple):
    q: Array
    report: Array  # q, and then each task's distance and angle
    met: bool
    steps: int
    failed: int  # the task that is furthest from being met, or NONE or OUTSIDE


class Kernels:
    """Targets lie end to end in one array, and must be valid. See `pack` for `objective`."""

    def __init__(self, problem: Problem, objective: int = FIRST) -> None:
        self.problem, self.n = problem, len(problem.speeds)
        self.table = pack(problem, 0, objective)
        self.report_size = self.n + 2 * len(problem.specs)
        self._tables = {0: self.table}  # by the number of barriers

    def accepts(self, targets: Array) -> bool:
        """Whether the targets are valid as they are. This is far quicker than checking them."""
        q, out = np.zeros(self.n), np.empty(self.report_size)
        return round_kernel()(self.table, targets, q, 0, 0, 0.0, out)[0] != REFUSED

    def round(
        self, targets: Array, seed: Array, levels: int, number: int, pull: float = 0.0
    ) -> Outcome:
        out = np.empty(self.report_size)
        result = round_kernel()(self.table, targets, seed, levels, number, pull, out)
        return self.outcome(out, *result)

    def step(
        self,
        targets: Array,
        q: Array,
        radius: float,
        dt: float = math.inf,
        barriers: Array | None = None,
    ) -> Outcome:
        """Each row (a, b) of `barriers` asks for a·dq ≥ b, and its a has length 1."""
        count = 0 if barriers is None else -(-len(barriers) // 3)
        if barriers is not None and count:
            rows = np.zeros((3 * count, self.n + 1))
            rows[:, -1], rows[: len(barriers)] = _NO_BARRIER, barriers
            targets = np.concatenate([targets, rows], axis=None)
            if count not in self._tables:
                self._tables[count] = pack(self.problem, count)
        out = np.empty(self.report_size)
        return self.outcome(out, *step_kernel()(self._tables[count], targets, q, dt, radius, out))

    def outcome(self, out: Array, failed: int, steps: int) -> Outcome:
        if failed == REFUSED:  # and so `out` was not written
            raise RequestError("a target or a joint value is not valid, or far too large")
        return Outcome(out[: self.n], out, failed < 0, steps, failed)
