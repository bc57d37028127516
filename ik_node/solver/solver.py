"""The public `Solver` class."""

import time
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from ik_node.errors import RequestError
from ik_node.model import kinematics
from ik_node.model.chain import Chain
from ik_node.model.poses import Array
from ik_node.solver import batch, kernels, problem
from ik_node.solver.error import load_rotation_vector
from ik_node.solver.request import Obstacles, Request, checked_seed, checked_target
from ik_node.solver.search import newton, search, search_all
from ik_node.solver.solution import Batch, Solution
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


def compile_kernels() -> None:
    """Load or compile all that `solve`, `solve_all`, `fk`, `jacobian` and `rotation_vector` use."""
    kinematics.evaluate()
    load_rotation_vector()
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
        self._timeout = default_timeout if timeout is None else _checked_timeout(timeout)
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
        self._round = kernels.load_round()
        if self._newton:
            kernels.load_newton()

    def __getstate__(self) -> dict[str, object]:
        """Without the kernel, which numba would compile anew, and not take from the cache."""
        return vars(self) | {"_round": None}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state, _round=kernels.load_round())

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
        timeout = self._timeout if timeout is None else _checked_timeout(timeout)
        if seed is None:
            seed = self._default_seed

        started = _now()
        if type(target) is not _Array:
            target = _as_array(target, "target")
        if type(seed) is not _Array:
            seed = _as_array(seed, "seed")
        if self._newton:
            return newton(self._request(pose_tolerance, target, seed, timeout, started))

        # Nearly every solve ends with its first round, whose kernel checks the numbers itself.
        q, scene = _empty(self._n), self._scene
        try:
            report = self._round(table, target, seed, 0, q)
        except TypeError:  # not float64, or the wrong number of dimensions
            report = (kernels.REFUSED, 0, 0.0, 0.0)
        if report[0] <= 0:
            return search(
                self._request(pose_tolerance, target, seed, timeout, started), self._objective
            )
        if scene is None or not (bodies := scene.contact(self._chain, q)):
            return Solution(q, report)
        request = Request(self._chain, pose_tolerance, target, seed, scene, timeout, started)
        request.contacts[q.tobytes()] = bodies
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
        return search_all(self._request(pose_tolerance, target, seed, self._timeout, _now()))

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
        plain = self._scene is None and not self._newton

        def solve(target: Array, seed: Array) -> Solution:
            request = self._request(pose_tolerance, target, seed, self._timeout, None)
            return newton(request) if self._newton else search(request, self._objective)

        return batch.solve_batch(
            table if plain else None,
            targets,
            self._default_seed if seeds is None else seeds,
            self._n,
            solve,
            threaded=self._scene is None,  # a scene is Python, and need not be thread-safe
        )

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
        started: float | None,
    ) -> Request:
        pose, start = checked_target(target), checked_seed(seed, self._chain)
        return Request(self._chain, pose_tolerance, pose, start, self._scene, timeout, started)

    def _needs_lm(self, feature: str) -> None:
        if self._newton:
            raise RequestError(f"{feature} needs method 'lm': 'newton' only descends from its seed")


# Bound here, since a look-up in another module is a measurable part of a solve.
_Array, _empty, _now = np.ndarray, np.empty, time.monotonic


def _as_array(values: ArrayLike, what: str) -> Array:
    try:
        return np.array(values, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise RequestError(f"{what} must be an array of numbers: {values!r:.80}") from None


def _check_choice(value: object, choices: tuple[str, ...], what: str) -> None:
    if not isinstance(value, str) or value not in choices:
        raise RequestError(f"no {what} {value!r:.80}; choose from {', '.join(choices)}")


def _checked_timeout(timeout: float) -> float:
    if isinstance(timeout, float | Real) and 0 < timeout <= MAX_TIMEOUT:
        return float(timeout)
    raise RequestError(
        f"timeout must be above 0 and at most {MAX_TIMEOUT:g} seconds, not {timeout!r:.80}"
    )
