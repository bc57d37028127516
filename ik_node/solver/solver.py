"""The public `Solver` class."""

import time
from functools import partial
from numbers import Real
from typing import TypeGuard

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ik_node.errors import RequestError
from ik_node.model import kinematics
from ik_node.model.chain import Chain
from ik_node.model.poses import Array
from ik_node.simd.compiled import unchecked
from ik_node.solver import batch, kernels, problem
from ik_node.solver.branches import all_in_one_round, search_all
from ik_node.solver.error import load_rotation_vector
from ik_node.solver.kernels import ONE_REQUEST
from ik_node.solver.many import load_many
from ik_node.solver.request import Obstacles, Request, checked_seed, checked_target
from ik_node.solver.search import newton, search
from ik_node.solver.solution import Batch, Solution
from ik_node.solver.start_table import load_fill, table_of_starts
from ik_node.solver.tolerance import PoseTolerance, checked_tolerance, parse_tolerance

_OBJECTIVES = {
    "speed": problem.FIRST,
    "closest": problem.DISTANCE,
    "manipulability": problem.MANIPULABILITY,
    "centered": problem.CENTRE,
}
METHODS = ("lm", "newton")
MODES = tuple(_OBJECTIVES)
MAX_TIMEOUT = 10.0  # s
# Enough for all but one reachable pose in thousands; the second, on a chain that is hard to search.
_REACHABLE_STARTS, _MANY_STARTS = 40, 2000


def compile_kernels() -> None:
    """Load or compile every kernel that a solver, a chain and `rotation_vector` use."""
    kinematics.evaluate()
    load_rotation_vector()
    load_fill()
    load_many()
    kernels.load_round()
    kernels.load_newton()


class Solver:
    """Inverse kinematics for one chain. Threads may share it."""

    def __init__(
        self,
        chain: Chain,
        *,
        method: str = "lm",
        mode: str = "speed",
        position_tolerance: float = 1e-5,
        orientation_tolerance: float = 1e-5,
        timeout: float | None = None,
        scene: Obstacles | None = None,
    ) -> None:
        if not isinstance(chain, Chain):
            raise RequestError(f"chain must come from Robot.chain(), not be {chain!r:.80}")
        if scene is not None and not hasattr(scene, "contact"):
            raise RequestError(f"scene must be an ik_node.collision.Scene, not {scene!r:.80}")
        _check_choice(method, METHODS, "method")
        _check_choice(mode, MODES, "mode")
        self._newton = method == "newton"
        if mode not in ("speed", "closest"):
            self._needs_lm(f"mode {mode!r}")
        default_timeout = 0.005 if scene is None else 0.05
        self._timeout = default_timeout if timeout is None else checked_timeout(timeout)
        self._chain, self._scene, self._objective = chain, scene, _OBJECTIVES[mode]
        self._tolerances = (position_tolerance, orientation_tolerance)
        self._pose_tolerance = parse_tolerance(*self._tolerances)
        self._table = problem.pack(chain, self._pose_tolerance, self._objective)
        self._last_problem: tuple[object, PoseTolerance, Array] = (
            None,
            self._pose_tolerance,
            self._table,
        )
        self._default_seed = problem.mid_range(chain)
        self._n = len(self._default_seed)
        self._starts: Array | None = None  # made by the first solve
        self._round = unchecked(kernels.load_round())
        load_fill(), kinematics.evaluate()  # compile now what making it needs
        if self._newton:
            kernels.load_newton()

    def __getstate__(self) -> dict[str, object]:
        """Without the kernel and the table of starts, which the other process has or can make."""
        return vars(self) | {"_round": None, "_starts": None}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state, _round=unchecked(kernels.load_round()))

    def solve(
        self,
        target: ArrayLike,
        seed: ArrayLike | None = None,
        *,
        position_only: bool = False,
        position_priority: bool = False,
        tolerance: ArrayLike | None = None,
        timeout: float | None = None,
    ) -> Solution:
        """Joint values that put the tool at `target`, a 4×4 pose in the base frame.

        `tolerance` has six entries, along and about the target's axes: 0 is the solver's own, and
        inf frees the axis. `position_priority` meets the position, then the orientation as nearly
        as it can. The default seed is mid-range.
        """
        pose_tolerance, table = self._pose_tolerance, self._table
        if position_only or position_priority or tolerance is not None:
            pose_tolerance, table = self._problem_for(position_only, position_priority, tolerance)
        timeout = self._timeout if timeout is None else checked_timeout(timeout)
        if seed is None:
            seed = self._default_seed
        if type(target) is not _Array or target.dtype is not _FLOAT or target.ndim != 2:
            target = checked_target(target)
        if type(seed) is not _Array or seed.dtype is not _FLOAT or seed.ndim != 1:
            seed = checked_seed(seed, self._chain)
        if self._newton:
            return newton(self._request(pose_tolerance, target, seed, timeout))
        if (starts := self._starts) is None:
            starts = self._table_of_starts()

        # Nearly every solve ends with its first round, whose kernel checks the numbers itself.
        q, scene = self._default_seed.copy(), self._scene
        report = self._round(table, starts, target, seed, 0, q, ONE_REQUEST)
        bodies = None
        if report[0] > 0 and (scene is None or not (bodies := scene.contact(self._chain, q))):
            return Solution(q, report)
        if report[0] < 0:
            return search(self._request(pose_tolerance, target, seed, timeout), self._objective)
        chain = self._chain
        seed = np.minimum(np.maximum(seed, chain.lower), chain.upper)
        request = Request(chain, starts, pose_tolerance, target, seed, scene, timeout, _now())
        if bodies:
            request.contacts[q.tobytes()] = bodies
        elif not pose_tolerance.position_priority:
            request.steps = report[1]
            return search(request, self._objective, tried=q)
        return search(request, self._objective)

    def solve_all(
        self,
        target: ArrayLike,
        seed: ArrayLike | None = None,
        *,
        position_only: bool = False,
        tolerance: ArrayLike | None = None,
    ) -> list[Solution]:
        """The distinct solutions, nearest the seed first; at most 64 for a redundant arm."""
        self._needs_lm("solve_all")
        pose_tolerance, _ = self._problem_for(position_only, False, tolerance)
        seed = self._default_seed if seed is None else seed
        if self._scene is None and _is_array(target, 2) and _is_array(seed, 1):
            starts = self._table_of_starts()
            if solutions := all_in_one_round(self._chain, pose_tolerance, starts, target, seed):
                return solutions
        return search_all(self._request(pose_tolerance, target, seed, self._timeout))

    def solve_batch(
        self,
        targets: ArrayLike,
        seeds: ArrayLike | None = None,
        *,
        position_only: bool = False,
        position_priority: bool = False,
        tolerance: ArrayLike | None = None,
    ) -> Batch:
        """Solve N×4×4 targets on every core, from one seed or from one each.

        The timeout is converted to a number of iterations, so answers never depend on load.
        """
        pose_tolerance, table = self._problem_for(position_only, position_priority, tolerance)
        rows = batch.checked_rows(targets, self._default_seed if seeds is None else seeds, self._n)
        kernel = None
        if self._scene is None and not self._newton:
            if self._objective == problem.FIRST:
                kernel = partial(
                    load_many(), table, self._table_of_starts(), problem.FIRST_ROUND_STARTS
                )
            else:
                kernel = partial(kernels.first_rounds, table, self._table_of_starts())

        def solve(target: Array, seed: Array) -> Solution:
            request = self._request(pose_tolerance, target, seed, self._timeout, timed=False)
            return newton(request) if self._newton else search(request, self._objective)

        # Without a kernel it is all Python, and a scene need not be thread-safe.
        return batch.solve_batch(kernel, *rows, solve, threaded=kernel is not None)

    def reachable(
        self, targets: ArrayLike, *, position_only: bool = False, tolerance: ArrayLike | None = None
    ) -> NDArray[np.bool_]:
        """For each of N×4×4 targets, whether a solution was found: a free one, with a scene.

        It is far quicker than `solve_batch` where many have none, since it looks for no reason.
        """
        pose_tolerance, _ = self._problem_for(position_only, False, tolerance)
        table = problem.pack(self._chain, pose_tolerance, problem.FIRST)
        rows, scene = batch.checked_rows(targets, self._default_seed, self._n), self._scene

        def solve(target: Array, seed: Array) -> Solution:
            request = self._request(pose_tolerance, target, seed, self._timeout, timed=False)
            return search(request, problem.FIRST)

        free = None if scene is None else lambda q: not scene.contact(self._chain, q)
        tries = _REACHABLE_STARTS if problem.quickly_searched(self._chain) else _MANY_STARTS
        kernel = partial(load_many(), table, self._table_of_starts(), tries)
        return batch.reachable(kernel, *rows, solve, free)

    def _problem_for(
        self, only: bool, priority: bool, tolerance: ArrayLike | None
    ) -> tuple[PoseTolerance, Array]:
        # A loop asks for the same tolerance each time, and parsing it takes longer than solving.
        six = None if tolerance is None else checked_tolerance(tolerance)
        key = (bool(only), bool(priority), six)
        last_key, pose_tolerance, table = self._last_problem
        if key != last_key:
            pose_tolerance = parse_tolerance(*self._tolerances, only, priority, six)
            if pose_tolerance.position_priority:
                self._needs_lm("position_priority")
            table = problem.pack(self._chain, pose_tolerance, self._objective)
            self._last_problem = (key, pose_tolerance, table)
        return pose_tolerance, table

    def _request(
        self,
        pose_tolerance: PoseTolerance,
        target: ArrayLike,
        seed: ArrayLike,
        timeout: float,
        timed: bool = True,
    ) -> Request:
        chain, starts = self._chain, self._table_of_starts()
        pose, start = checked_target(target), checked_seed(seed, chain)
        started = _now() if timed else None
        return Request(chain, starts, pose_tolerance, pose, start, self._scene, timeout, started)

    def _table_of_starts(self) -> Array:
        if self._starts is None:
            self._starts = table_of_starts(self._chain)
        return self._starts

    def _needs_lm(self, feature: str) -> None:
        if self._newton:
            raise RequestError(f"{feature} needs method 'lm': 'newton' only descends from its seed")


# Bound here, since a look-up in another module is a measurable part of a solve.
_Array, _FLOAT, _now = np.ndarray, np.dtype(np.float64), time.monotonic


def _is_array(values: object, dimensions: int) -> TypeGuard[Array]:
    """Whether a kernel can take it. `solve` has this inline."""
    return type(values) is _Array and values.dtype is _FLOAT and values.ndim == dimensions


def _check_choice(value: object, choices: tuple[str, ...], what: str) -> None:
    if not isinstance(value, str) or value not in choices:
        raise RequestError(f"no {what} {value!r:.80}; choose from {', '.join(choices)}")


def checked_timeout(timeout: float) -> float:
    if isinstance(timeout, float | Real) and 0 < timeout <= MAX_TIMEOUT:
        return float(timeout)
    raise RequestError(
        f"timeout must be above 0 and at most {MAX_TIMEOUT:g} seconds, not {timeout!r:.80}"
    )
