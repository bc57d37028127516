"""The public `Solver` class."""

from functools import partial
from typing import TypeGuard

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ik_node.errors import RequestError
from ik_node.model import kinematics
from ik_node.model.chain import Chain
from ik_node.model.poses import Array
from ik_node.refusal import Checkpoint
from ik_node.solver import batch, kernels, problem, sequence
from ik_node.solver.all_solutions import all_solutions
from ik_node.solver.budget import Budget, checked_checkpoint, checked_timeout
from ik_node.solver.chain_search import ChainSearch
from ik_node.solver.checks import check_scene, checked_seed, checked_target, clamped, is_exact_pose
from ik_node.solver.error import load_rotation_vector
from ik_node.solver.kernels import ONE_REQUEST
from ik_node.solver.many import load_many
from ik_node.solver.newton import newton
from ik_node.solver.obstacles import CompiledCheck, check_for_kernels, with_check
from ik_node.solver.reason import SOLVED
from ik_node.solver.request import Obstacles, Request
from ik_node.solver.sequence_results import batch_of
from ik_node.solver.six_joints import SixJointSearch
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

# Every kernel that a solver, a chain and `rotation_vector` use. The large ones share most of their
# code, so they compile fastest in one process.
LARGE_KERNELS = (kernels.load_round, load_many, kernels.load_newton)
SMALL_KERNELS = (kinematics.evaluate, load_rotation_vector, load_fill)

_DEFAULT_TIMEOUT = 0.005  # s
_DEFAULT_TIMEOUT_WITH_SCENE = 0.05  # s

# With this many starts, `reachable` misses about one reachable pose in thousands.
_REACHABLE_STARTS = 40
_REACHABLE_STARTS_IF_HARD = 2000  # for a chain that is not `quickly_searched`

# Targets × joints between two checkpoints of a batch: a few milliseconds, if all targets fail.
_WORK_PER_CHECKPOINT = 256
_WORK_PER_CHECKPOINT_IF_OPTIMISING = 16  # in the modes other than "speed"

# Looking these up in another module would be a measurable part of a solve.
_Array = np.ndarray
_empty = np.empty
_FLOAT = np.dtype(np.float64)


def compile_kernels() -> None:
    """Load or compile every kernel that a solver, a chain and `rotation_vector` use."""
    for load in (*LARGE_KERNELS, *SMALL_KERNELS):
        load()


class Solver:
    """Inverse kinematics for one chain. Threads may share a solver.

    Args:
        chain: The chain, from `Robot.chain()`.
        method: "lm" searches with Levenberg-Marquardt from many starting points. "newton" only
            descends from the seed.
        mode: Which solution to return: "speed" (the first found), "closest" (to the seed),
            "centered" (farthest from the joint limits) or "manipulability".
        position_tolerance: The allowed distance from the target, in metres.
        orientation_tolerance: The allowed angle from the target, in radians.
        timeout: Seconds for one solve, at most 10. The default is 0.005, or 0.05 with a scene.
        scene: If given, only solutions that are collision-free in it are returned.

    Raises:
        RequestError: A setting is invalid.
    """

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
        check_scene(scene)
        _check_choice(method, METHODS, "method")
        _check_choice(mode, MODES, "mode")
        self._newton = method == "newton"
        if mode not in ("speed", "closest"):
            self._require_lm(f"mode {mode!r}")
        if timeout is None:
            timeout = _DEFAULT_TIMEOUT if scene is None else _DEFAULT_TIMEOUT_WITH_SCENE
        self._timeout = checked_timeout(timeout)
        self._chain = chain
        self._scene = scene
        self._objective = _OBJECTIVES[mode]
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
        self._last_check: tuple[Array, CompiledCheck, Array] | None = None
        self._starts: Array | None = None  # the first solve makes it
        self._six_joints: SixJointSearch | None = None  # the first `solve_all` makes it

        # Compile now, so that the first solve does not have to.
        self._round = kernels.round_kernel()
        load_fill()
        kinematics.evaluate()
        if self._newton:
            kernels.load_newton()

    def __getstate__(self) -> dict[str, object]:
        """Leave out the kernel and the tables of starts. Another process has or makes its own."""
        return vars(self) | {
            "_round": None,
            "_starts": None,
            "_last_check": None,
            "_six_joints": None,
        }

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state, _round=kernels.round_kernel())

    def solve(
        self,
        target: ArrayLike,
        seed: ArrayLike | None = None,
        *,
        position_only: bool = False,
        position_priority: bool = False,
        tolerance: ArrayLike | None = None,
        timeout: float | None = None,
        checkpoint: Checkpoint | None = None,
    ) -> Solution:
        """Find joint values that put the tool at a pose.

        Args:
            target: The 4×4 pose of the tool in the base frame.
            seed: The joint values to start from, clamped to the limits. The default is mid-range.
            position_only: Leave the orientation free.
            position_priority: Meet the position, then the orientation as nearly as possible.
            tolerance: Six numbers: metres along, then radians about the target's x, y and z.
                0 means the solver's own tolerance, and inf leaves the axis free.
            timeout: Seconds for this call, in place of the solver's timeout.
            checkpoint: A function that is called between the rounds of the search. It may raise
                an exception to end the solve, or block to pause it. The timeout keeps running.

        Returns:
            The solution. If there is none, the closest joint values found and the reason.

        Raises:
            RequestError: An argument is invalid.
        """
        pose_tolerance = self._pose_tolerance
        table = self._table
        if position_only or position_priority or tolerance is not None:
            pose_tolerance, table = self._problem_for(position_only, position_priority, tolerance)
        timeout = self._timeout if timeout is None else checked_timeout(timeout)
        if seed is None:
            seed = self._default_seed
        if self._newton:
            budget = self._budget(timeout, checkpoint)
            return newton(self._checked_request(pose_tolerance, target, seed, budget))
        if (starts := self._starts) is None:
            starts = self._table_of_starts()

        check = None  # which must exist for as long as the table is used
        if self._scene is not None and self._objective == problem.FIRST:
            check, table = self._with_check(table, pose_tolerance)

        # Nearly every solve ends with its first round, and that kernel checks the values itself.
        q = _empty(self._n)
        first_round = self._round
        report = first_round(table, starts, target, seed, 0, q, ONE_REQUEST)
        if report[0] < 0 and not (_is_array(target, 2) and _is_array(seed, 1)):
            target, seed = self._as_arrays(target, seed)
            report = first_round(table, starts, target, seed, 0, q, ONE_REQUEST)
        bodies = None
        if report[0] > 0:
            if self._scene is not None and check is None:
                bodies = self._scene.contact(self._chain, q)
            if not bodies:
                solution = Solution()
                solution.q = q
                solution.success = True
                solution._report = report
                solution._reason = SOLVED
                return solution

        budget = self._budget(timeout, checkpoint)
        if report[0] == kernels.REFUSED:
            request = self._checked_request(pose_tolerance, target, seed, budget)
        else:
            target, seed = self._as_arrays(target, seed)
            request = self._request(pose_tolerance, target, clamped(seed, self._chain), budget)
        if bodies:
            request.known_contact = (q.tobytes(), bodies)
        search = ChainSearch(request, self._objective)
        if report[0] == 0 and check is None and not pose_tolerance.position_priority:
            budget.steps = report[1]
            return search.run(failed_first_round=q)
        return search.run()

    def solve_all(
        self,
        target: ArrayLike,
        seed: ArrayLike | None = None,
        *,
        position_only: bool = False,
        tolerance: ArrayLike | None = None,
        checkpoint: Checkpoint | None = None,
    ) -> list[Solution]:
        """Find the distinct solutions of a pose.

        Args:
            target: The 4×4 pose of the tool in the base frame.
            seed: The joint values by whose distance the solutions are sorted.
            position_only: As for `solve`.
            tolerance: As for `solve`.
            checkpoint: As for `solve`.

        Returns:
            The solutions, nearest the seed first. If there are infinitely many, a sample of at
            most 64. If the list is empty, `solve` gives the reason.

        Raises:
            RequestError: An argument is invalid, or the method is "newton".
        """
        self._require_lm("solve_all")
        pose_tolerance = self._pose_tolerance
        if position_only or tolerance is not None:
            pose_tolerance, _ = self._problem_for(position_only, False, tolerance)
        target, seed = self._as_arrays(target, self._default_seed if seed is None else seed)
        search = self._six_joints
        if search is None or search.tolerance is not pose_tolerance:
            search = self._six_joints = SixJointSearch(self._chain, pose_tolerance, self._scene)
        if solutions := search.solutions(target, seed, checkpoint):
            return solutions
        if not is_exact_pose(target):
            target = checked_target(target)
        seed = checked_seed(seed, self._chain)
        budget = self._budget(self._timeout, checkpoint)
        return all_solutions(self._request(pose_tolerance, target, seed, budget))

    def solve_batch(
        self,
        targets: ArrayLike,
        seeds: ArrayLike | None = None,
        *,
        position_only: bool = False,
        position_priority: bool = False,
        tolerance: ArrayLike | None = None,
        checkpoint: Checkpoint | None = None,
    ) -> Batch:
        """Solve many poses.

        It uses every core, except with a checkpoint or the method "newton". The timeout is
        converted to a number of steps per target, so the answers do not depend on the load.

        Args:
            targets: N×4×4 poses of the tool in the base frame.
            seeds: One seed for all targets, or N×n. The default is mid-range.
            position_only: As for `solve`.
            position_priority: As for `solve`.
            tolerance: As for `solve`.
            checkpoint: A function that is called every few milliseconds, on the calling thread.
                It may raise an exception to end the batch, or block to pause it.

        Returns:
            The results, with a row for each target.

        Raises:
            RequestError: An argument is invalid. The message names the row.
        """
        pose_tolerance, table = self._problem_for(position_only, position_priority, tolerance)
        if seeds is None:
            seeds = self._default_seed
        targets, seeds = batch.checked_rows(targets, seeds, len(self._default_seed))
        check = check_for_kernels(self._scene, self._chain, pose_tolerance)
        kernel = self._batch_kernel(table, check)

        def solve(target: Array, seed: Array) -> Solution:
            budget = Budget(self._timeout, checkpoint, use_clock=False)
            request = self._checked_request(pose_tolerance, target, seed, budget)
            return newton(request) if self._newton else ChainSearch(request, self._objective).run()

        schedule: batch.Schedule = batch.in_parallel
        if checkpoint is not None:
            size = self._targets_per_checkpoint()
            schedule = partial(
                batch.in_sequence, size=size, checkpoint=checked_checkpoint(checkpoint)
            )
        elif (
            kernel is None
        ):  # threads do not speed up Python, and a stand-in may not be thread-safe
            schedule = batch.in_sequence
        return batch.solve_batch(kernel, targets, seeds, solve, schedule)

    def solve_sequence(
        self,
        targets: ArrayLike,
        seed: ArrayLike | None = None,
        *,
        position_only: bool = False,
        tolerance: ArrayLike | None = None,
    ) -> Batch:
        """Turn a sequence of poses, such as a recorded episode, into continuous joint values.

        No joint moves more than 0.1 rad or m from one row to the next, unless the poses force it
        to. A pose that cannot be met gets the nearest on the same branch, with the position before
        the orientation. The solver's method, mode and timeout do not apply.

        Args:
            targets: N×4×4 poses of the tool in the base frame, in the order of time.
            seed: The first row is the solution nearest these joint values. Without a seed, it is
                chosen so that the whole sequence can be followed.
            position_only: As for `solve`.
            tolerance: Six numbers as for `solve`, within which a pose counts as met. Here the
                default, also for an entry of 0, is 3 mm and 0.03 rad, since recordings are noisy.

        Returns:
            The results, with a row for each target. Every row has joint values, also a failed one.

        Raises:
            RequestError: An argument is invalid. The message names the row.
        """
        pose_tolerance = sequence.sequence_tolerance(self._tolerances, position_only, tolerance)
        start = self._default_seed if seed is None else checked_seed(seed, self._chain)
        poses = sequence.checked_poses(batch.checked_targets(targets))
        budget = Budget(self._timeout, use_clock=False)
        if not len(poses):
            return batch.solved_batch(np.empty((0, self._n)), *np.empty((3, 0)))
        request = self._request(pose_tolerance, poses[0], start, budget)
        search = sequence.SequenceSearch(request, poses, keeps_start=seed is not None)
        return batch_of(request, search.run())

    def reachable(
        self, targets: ArrayLike, *, position_only: bool = False, tolerance: ArrayLike | None = None
    ) -> NDArray[np.bool_]:
        """Tell which of many poses have a solution.

        It does not look for the reason of a failure, so where many targets fail it is much faster
        than `solve_batch`.

        Args:
            targets: N×4×4 poses of the tool in the base frame.
            position_only: As for `solve`.
            tolerance: As for `solve`.

        Returns:
            N bools: whether a solution was found. With a scene, it must be collision-free.

        Raises:
            RequestError: An argument is invalid. The message names the row.
        """
        chain = self._chain
        scene = self._scene
        pose_tolerance, _ = self._problem_for(position_only, False, tolerance)
        table = problem.pack(chain, pose_tolerance, problem.FIRST)
        targets, seeds = batch.checked_rows(targets, self._default_seed, len(self._default_seed))

        def solve(target: Array, seed: Array) -> Solution:
            budget = Budget(self._timeout, use_clock=False)
            request = self._checked_request(pose_tolerance, target, seed, budget)
            return ChainSearch(request, problem.FIRST).run()

        collides = None
        if check := check_for_kernels(scene, chain, pose_tolerance):
            table = with_check(table, check)
        elif scene is not None:
            collides = partial(scene.contact, chain)
        tries = _REACHABLE_STARTS if problem.quickly_searched(chain) else _REACHABLE_STARTS_IF_HARD
        kernel = partial(load_many(), table, self._table_of_starts(), tries)
        return batch.reachable(kernel, targets, seeds, solve, collides)

    def _batch_kernel(self, table: Array, check: CompiledCheck | None) -> batch.Kernel | None:
        """The kernel that runs the first round for many targets. None if each needs Python."""
        if self._newton or (self._scene is not None and check is None):
            return None
        starts = self._table_of_starts()
        if self._objective == problem.FIRST:
            table = with_check(table, check) if check else table
            return partial(load_many(), table, starts, problem.FIRST_ROUND_STARTS)
        rounds = partial(kernels.first_rounds, table, starts)
        return partial(batch.without_collisions, rounds, check.are_free) if check else rounds

    def _with_check(
        self, table: Array, tolerance: PoseTolerance
    ) -> tuple[CompiledCheck | None, Array]:
        """The scene's check as it is now, if it is compiled, and a table that uses it."""
        check = check_for_kernels(self._scene, self._chain, tolerance)
        if check is None:
            return None, table
        last = self._last_check
        if last is None or last[0] is not table or last[1] is not check:
            last = self._last_check = (table, check, with_check(table, check))
        return check, last[2]

    def _targets_per_checkpoint(self) -> int:
        optimising = self._objective != problem.FIRST
        work = _WORK_PER_CHECKPOINT_IF_OPTIMISING if optimising else _WORK_PER_CHECKPOINT
        return max(1, work // len(self._default_seed))

    def _problem_for(
        self, position_only: bool, position_priority: bool, tolerance: ArrayLike | None
    ) -> tuple[PoseTolerance, Array]:
        """The tolerance that these options describe, and the kernel's table for it."""
        # A loop passes the same options each time, and parsing them takes longer than solving.
        per_axis = None if tolerance is None else checked_tolerance(tolerance)
        options = (bool(position_only), bool(position_priority), per_axis)
        last_options, pose_tolerance, table = self._last_problem
        if options != last_options:
            pose_tolerance = parse_tolerance(
                *self._tolerances, position_only, position_priority, per_axis
            )
            if pose_tolerance.position_priority:
                self._require_lm("position_priority")
            table = problem.pack(self._chain, pose_tolerance, self._objective)
            self._last_problem = (options, pose_tolerance, table)
        return pose_tolerance, table

    def _budget(self, timeout: float, checkpoint: Checkpoint | None) -> Budget:
        """Start the clock. Making the table of starts does not count against the timeout."""
        self._table_of_starts()
        return Budget(timeout, checkpoint)

    def _as_arrays(self, target: ArrayLike, seed: ArrayLike) -> tuple[Array, Array]:
        """Check and convert whichever a kernel cannot take as it is."""
        if not _is_array(target, 2):
            target = checked_target(target)
        if not _is_array(seed, 1):
            seed = checked_seed(seed, self._chain)
        return target, seed

    def _checked_request(
        self, tolerance: PoseTolerance, target: ArrayLike, seed: ArrayLike, budget: Budget
    ) -> Request:
        target = checked_target(target)
        return self._request(tolerance, target, checked_seed(seed, self._chain), budget)

    def _request(
        self, tolerance: PoseTolerance, target: Array, seed: Array, budget: Budget
    ) -> Request:
        return Request(
            chain=self._chain,
            starts=self._table_of_starts(),
            tolerance=tolerance,
            target=target,
            seed=seed,
            scene=self._scene,
            budget=budget,
        )

    def _table_of_starts(self) -> Array:
        if self._starts is None:
            self._starts = table_of_starts(self._chain)
        return self._starts

    def _require_lm(self, feature: str) -> None:
        if self._newton:
            raise RequestError(f"{feature} needs method 'lm': 'newton' only descends from its seed")


def _is_array(values: object, dimensions: int) -> TypeGuard[Array]:
    """Whether a kernel can take this as it is."""
    return type(values) is _Array and values.dtype == _FLOAT and values.ndim == dimensions


def _check_choice(value: object, choices: tuple[str, ...], what: str) -> None:
    if not isinstance(value, str) or value not in choices:
        raise RequestError(f"no {what} {value!r:.80}; choose from {', '.join(choices)}")
