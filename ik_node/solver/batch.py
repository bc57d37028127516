"""Solves many targets. Each answer depends only on its own target and seed."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ik_node.errors import RequestError
from ik_node.model.poses import Array
from ik_node.refusal import Checkpoint
from ik_node.solver.reason import SOLVED
from ik_node.solver.solution import Batch, Solution
from ik_node.status import Status

# A chunk of targets is large enough to hide Python's overhead, and small enough to balance threads.
_MIN_CHUNK = 128
_MAX_CHUNK = 2048
_CHUNKS_PER_CORE = 4

# Takes targets and seeds, and fills a row of q and a row of `KernelResult` for each.
Kernel = Callable[[Array, Array, Array, Array], None]
# Takes one target and its seed, and runs the full search.
Solve = Callable[[Array, Array], Solution]
# Does the work for a chunk of rows.
Work = Callable[[slice], None]
# Does the work for this many rows, chunk by chunk: `in_parallel` or `in_sequence`.
Schedule = Callable[[Work, int], None]


def solve_batch(
    kernel: Kernel | None, targets: Array, seeds: Array, solve: Solve, schedule: Schedule
) -> Batch:
    """Run the kernel on every target, then `solve` the few that it leaves unsolved."""
    count = len(targets)
    q = np.empty(seeds.shape)
    reports = np.zeros((count, 4))
    status = np.full(count, Status.OK, np.uint8)
    message = _repeated(SOLVED.message, count)
    cause = _repeated(SOLVED.cause, count)

    def work(rows: slice) -> None:
        if kernel:
            kernel(targets[rows], seeds[rows], q[rows], reports[rows])
        for i in rows.start + np.flatnonzero(reports[rows, 0] <= 0):
            solution = _solve_row(solve, targets, seeds, i)
            q[i] = solution.q
            reports[i] = solution._report
            status[i] = solution.status
            message[i] = solution.message
            cause[i] = solution.cause

    schedule(work, count)
    return Batch(
        success=status == int(Status.OK),
        status=status,
        q=q,
        position_error=reports[:, 2],
        orientation_error=reports[:, 3],
        iterations=reports[:, 1].astype(np.int64),
        message=message,
        cause=cause,
    )


def solved_batch(q: Array, steps: Array, distances: Array, angles: Array) -> Batch:
    """A batch in which every row is a success."""
    count = len(q)
    return Batch(
        success=np.ones(count, np.bool_),
        status=np.full(count, Status.OK, np.uint8),
        q=q,
        position_error=distances.copy(),
        orientation_error=angles.copy(),
        iterations=steps.astype(np.int64),
        message=_repeated(SOLVED.message, count),
        cause=_repeated(SOLVED.cause, count),
    )


def reachable(
    kernel: Kernel,
    targets: Array,
    seeds: Array,
    solve: Solve,
    collides: Callable[[Array], object] | None,
) -> NDArray[np.bool_]:
    """Run the kernel on every target, then `solve` those that it refused or that collide."""
    found = np.empty(len(targets), np.bool_)

    def work(rows: slice) -> None:
        q = np.empty(seeds[rows].shape)
        reports = np.empty((len(q), 4))
        kernel(targets[rows], seeds[rows], q, reports)
        solved = reports[:, 0] > 0
        undecided = reports[:, 0] < 0
        if collides:
            undecided[solved] = [bool(collides(solution)) for solution in q[solved]]
        found[rows] = solved
        for i in rows.start + np.flatnonzero(undecided):
            found[i] = _solve_row(solve, targets, seeds, i).success

    schedule = in_parallel if collides is None else in_sequence
    schedule(work, len(targets))
    return found


def without_collisions(
    kernel: Kernel,
    are_free: Callable[[Array], NDArray[np.bool_]],
    targets: Array,
    seeds: Array,
    q: Array,
    reports: Array,
) -> None:
    """Run a kernel, and mark its solutions that collide as unsolved."""
    kernel(targets, seeds, q, reports)
    solved = np.flatnonzero(reports[:, 0] > 0)
    reports[solved[~are_free(q[solved])], 0] = 0


def in_parallel(work: Work, count: int) -> None:
    """Do the work on every core."""
    size = min(max(count // (_CHUNKS_PER_CORE * _cores()), _MIN_CHUNK), _MAX_CHUNK)
    if count <= size:
        work(slice(0, count))
        return
    # These are Python's threads, because numba's own pool may abort when two threads call it.
    with ThreadPoolExecutor(_cores()) as pool:
        list(pool.map(work, _chunks(count, size)))


def in_sequence(
    work: Work, count: int, size: int = _MAX_CHUNK, checkpoint: Checkpoint | None = None
) -> None:
    """Do the work on this thread, and call the checkpoint before each chunk of `size` rows."""
    for rows in _chunks(count, size):
        if checkpoint is not None:
            checkpoint()
        work(rows)


def checked_rows(targets: ArrayLike, seeds: ArrayLike, n: int) -> tuple[Array, Array]:
    """The targets as N×4×4 and the seeds as N×n. Their values are checked as they are solved."""
    poses = checked_targets(targets)
    starts = _as_array(seeds, "seeds")
    if starts.shape not in ((n,), (len(poses), n)):
        raise RequestError(f"seeds must have shape ({n},) or {len(poses), n}, not {starts.shape}")
    return poses, np.broadcast_to(starts, (len(poses), n))


def checked_targets(targets: ArrayLike) -> Array:
    """The targets as N×4×4, with their values unchecked."""
    poses = _as_array(targets, "targets")
    if poses.shape == (0,):
        poses = poses.reshape(0, 4, 4)
    if poses.shape[1:] != (4, 4):
        raise RequestError(f"targets must have shape (N, 4, 4), not {poses.shape}")
    return poses


def _solve_row(solve: Solve, targets: Array, seeds: Array, i: int) -> Solution:
    try:
        return solve(targets[i], seeds[i])
    except RequestError as error:
        raise RequestError(f"row {i}: {error}", error.cause) from None


def _chunks(count: int, size: int) -> list[slice]:
    return [slice(first, first + size) for first in range(0, count, size)]


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _repeated(value: object, count: int) -> NDArray[np.object_]:
    array = np.empty(count, object)
    array.fill(value)  # `np.full` would copy a string for each row
    return array


def _as_array(values: ArrayLike, what: str) -> Array:
    try:
        return np.require(values, np.float64, ["ALIGNED", "ENSUREARRAY"])
    except (TypeError, ValueError, OverflowError):
        raise RequestError(f"{what} must be a rectangular array of numbers") from None
