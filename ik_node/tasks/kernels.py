"""Calls the two kernels, the round and the step, on one problem."""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ik_node.errors import RequestError
from ik_node.model.poses import Array
from ik_node.simd.compiled import kernel_address, unchecked
from ik_node.solver.problem import FIRST
from ik_node.tasks.explore import load_round
from ik_node.tasks.extra import load_extra
from ik_node.tasks.problem import CENTER_OF_MASS, REFUSED, Problem
from ik_node.tasks.step import load_step
from ik_node.tasks.table import pack

step_kernel = cache(lambda: unchecked(load_step()))
round_kernel = cache(lambda: unchecked(load_round()))
TASK_KERNELS = (step_kernel, round_kernel)

_ALWAYS_MET = -1.0  # the b of an unused barrier row, which then says 0·dq ≥ −1


class KernelOutcome(NamedTuple):
    q: Array
    report: Array  # q, and then each task's distance and angle
    met: bool  # whether the first priority is met
    steps: int
    failed: int  # the task that is furthest from being met, or NONE, or OUTSIDE

    def errors(self, task: int) -> tuple[float, float]:
        """The task's distance in metres and its angle in radians."""
        at = len(self.q) + 2 * task
        return float(self.report[at]), float(self.report[at + 1])


class Kernels:
    """The targets lie end to end in one array, and must be valid. See `pack` for `objective`."""

    def __init__(self, problem: Problem, objective: int = FIRST) -> None:
        self.problem = problem
        self.n = len(problem.speeds)
        self._objective = objective
        needs_extra = any(spec.kind >= CENTER_OF_MASS for spec in problem.specs)
        self._extra_kernel = kernel_address(load_extra) if needs_extra else 0
        self.table = pack(problem, 0, objective, self._extra_kernel)
        self.report_size = self.n + 2 * len(problem.specs)
        self._tables = {0: self.table}  # by the number of barrier blocks: about ten at most

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy packs its own tables, since they hold addresses."""
        return Kernels, (self.problem, self._objective)

    def accepts(self, targets: Array) -> bool:
        """Whether the targets are valid as they are. This is much faster than checking them."""
        out = np.empty(self.report_size)
        failed, _ = round_kernel()(self.table, targets, np.zeros(self.n), 0, 0, 0.0, out)
        return failed != REFUSED

    def round(
        self, targets: Array, seed: Array, levels: int, number: int, pull: float = 0.0
    ) -> KernelOutcome:
        """Run one round of the global search. See `explore.load_round`."""
        out = np.empty(self.report_size)
        failed, steps = round_kernel()(self.table, targets, seed, levels, number, pull, out)
        return self.outcome(out, failed, steps)

    def step(
        self,
        targets: Array,
        q: Array,
        radius: float,
        dt: float = math.inf,
        barriers: Array | None = None,
    ) -> KernelOutcome:
        """Take one differential step. See `step.load_step`.

        Each row (a, b) of `barriers` is the constraint a·dq ≥ b, where a has length 1.
        """
        table = self.table
        if barriers is not None and len(barriers):
            blocks = math.ceil(len(barriers) / 3)
            rows = np.zeros((3 * blocks, self.n + 1))
            rows[:, -1] = _ALWAYS_MET
            rows[: len(barriers)] = barriers
            targets = np.concatenate([targets, rows], axis=None)
            if blocks not in self._tables:
                self._tables[blocks] = pack(self.problem, blocks, FIRST, self._extra_kernel)
            table = self._tables[blocks]
        out = np.empty(self.report_size)
        failed, steps = step_kernel()(table, targets, q, dt, radius, out)
        return self.outcome(out, failed, steps)

    def outcome(self, out: Array, failed: int, steps: int) -> KernelOutcome:
        """Wrap what a kernel wrote and returned."""
        if failed == REFUSED:  # then `out` was not written
            raise RequestError("a target or a joint value is not valid, or far too large")
        return KernelOutcome(out[: self.n], out, failed < 0, steps, failed)
