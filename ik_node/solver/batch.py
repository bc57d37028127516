"""Solving many targets in parallel. Each answer depends only on its own target and seed."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ik_node.errors import RequestError
from ik_node.model.poses import Array
from ik_node.solver.solution import SOLVED, Batch, Solution
from ik_node.status import Status

# Targets per chunk: enough to amortise Python and the GIL, few enough to balance the threads.
_SMALLEST_CHUNK, _LARGEST_CHUNK, _CHUNKS_PER_CORE = 128, 2048, 4

# Given targets and seeds, it fills a row of q and a `KernelResult` for each.
Kernel = Callable[[Array, Array, Array, Array], None]
Solve = Callable[[Array, Array], Solution]


def solve_batch(
    kernel: Kernel | None, targets: Array, seeds: Array, solve: Solve, threaded: bool
) -> Batch:
    """Run compiled code on every target, then `solve` the few that remain."""
    count = len(targets)
    q, reports = np.empty(seeds.shape), np.zeros((count, 4))
    status, message = np.full(count, Status.OK, np.uint8), np.empty(count, object)
    message.fill(SOLVED[1])

    def work(rows: slice) -> None:
        if kernel:
            kernel(targets[rows], seeds[rows], q[rows], reports[rows])
        for i in rows.start + np.flatnonzero(reports[rows, 0] <= 0):
            solution = _solve_row(solve, targets, seeds, i)
            q[i], reports[i] = solution.q, solution._report
            status[i], message[i] = solution.status, solution.message

    _in_chunks(work, count, threaded)
    steps = reports[:, 1].astype(np.int64)
    return Batch(status == int(Status.OK), status, q, reports[:, 2], reports[:, 3], steps, message)


def reachable(
    kernel: Kernel, targets: Array, seeds: Array, solve: Solve, free: Callable[[Array], bool] | None
) -> NDArray[np.bool_]:
    """`solve` gets only the rows that the kernel refused, and those whose answer is not `free`."""
    found = np.empty(len(targets), np.bool_)

    def work(rows: slice) -> None:
        q, reports = np.empty(seeds[rows].shape), np.empty((len(seeds[rows]), 4))
        kernel(targets[rows], seeds[rows], q, reports)
        found[rows], doubtful = reports[:, 0] > 0, reports[:, 0] < 0
        if free:
            doubtful[found[rows]] = [not free(row) for row in q[found[rows]]]
        for i in rows.start + np.flatnonzero(doubtful):
            found[i] = _solve_row(solve, targets, seeds, i).success

    _in_chunks(work, len(targets), threaded=free is None)
    return found


def checked_rows(targets: ArrayLike, seeds: ArrayLike, n: int) -> tuple[Array, Array]:
    """N×4×4 and N×n. The numbers in them are checked as they are solved."""
    poses, starts = _numbers(targets, "targets"), _numbers(seeds, "seeds")
    if poses.shape == (0,):
        poses = poses.reshape(0, 4, 4)
    if poses.shape[1:] != (4, 4):
        raise RequestError(f"targets must have shape (N, 4, 4), not {poses.shape}")
    if starts.shape not in ((n,), (len(poses), n)):
        raise RequestError(f"seeds must have shape ({n},) or {len(poses), n}, not {starts.shape}")
    return poses, np.broadcast_to(starts, (len(poses), n))


def _solve_row(solve: Solve, targets: Array, seeds: Array, i: int) -> Solution:
    try:
        return solve(targets[i], seeds[i])
    except RequestError as error:
        raise RequestError(f"row {i}: {error}") from None


def _in_chunks(work: Callable[[slice], None], count: int, threaded: bool) -> None:
    size = min(max(count // (_CHUNKS_PER_CORE * _cores()), _SMALLEST_CHUNK), _LARGEST_CHUNK)
    chunks = [slice(first, first + size) for first in range(0, count, size)]
    if threaded and len(chunks) > 1:
        # Python's threads, because numba's own pool may abort when two threads call it at once.
        with ThreadPoolExecutor(_cores()) as pool:
            list(pool.map(work, chunks))
    else:
        list(map(work, chunks))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _numbers(values: ArrayLike, what: str) -> Array:
    try:
        return np.require(values, np.float64, ["ALIGNED", "ENSUREARRAY"])
    except (TypeError, ValueError, OverflowError):
        raise RequestError(f"{what} must be a rectangular array of numbers") from None
