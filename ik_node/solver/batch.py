"""Solving many targets in parallel. Each answer depends only on its own target and seed."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import ArrayLike

from ik_node.errors import RequestError
from ik_node.model.poses import Array
from ik_node.solver.kernels import REFUSED, load_first_rounds
from ik_node.solver.solution import SOLVED, Batch, Solution
from ik_node.status import Status

# Targets per chunk: enough to amortise Python and the GIL, few enough to balance the threads.
_SMALLEST_CHUNK, _LARGEST_CHUNK, _CHUNKS_PER_CORE = 128, 2048, 4


def solve_batch(
    table: Array | None,
    targets: ArrayLike,
    seeds: ArrayLike,
    n: int,
    solve: Callable[[Array, Array], Solution],
    threaded: bool,
) -> Batch:
    """Run the first round of every target in compiled code, then `solve` the few that remain."""
    poses, starts = _checked(targets, seeds, n)
    count = len(poses)
    q, reports = np.empty((count, n)), np.full((count, 4), float(REFUSED))
    status, message = np.full(count, Status.OK, np.uint8), np.empty(count, object)
    message[:] = SOLVED[1]
    first_rounds = None if table is None else load_first_rounds()
    chunk = min(max(count // (_CHUNKS_PER_CORE * _cores()), _SMALLEST_CHUNK), _LARGEST_CHUNK)

    def work(first: int) -> None:
        rows = slice(first, first + chunk)
        if first_rounds and table is not None:
            first_rounds(table, poses[rows], starts[rows], q[rows], reports[rows])
        for i in first + np.flatnonzero(reports[rows, 0] <= 0):
            try:
                solution = solve(poses[i], starts[i])
            except RequestError as error:
                raise RequestError(f"row {i}: {error}") from None
            q[i], reports[i] = solution.q, solution._report
            status[i], message[i] = solution.status, solution.message

    chunks = range(0, count, chunk)
    if threaded and len(chunks) > 1:
        # Python's threads, because numba's own pool may abort when two threads call it at once.
        with ThreadPoolExecutor(_cores()) as pool:
            list(pool.map(work, chunks))
    else:
        list(map(work, chunks))
    steps = reports[:, 1].astype(np.int64)
    return Batch(status == Status.OK, status, q, reports[:, 2], reports[:, 3], steps, message)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _checked(targets: ArrayLike, seeds: ArrayLike, n: int) -> tuple[Array, Array]:
    poses, starts = _numbers(targets, "targets"), _numbers(seeds, "seeds")
    if poses.shape == (0,):
        poses = poses.reshape(0, 4, 4)
    if poses.shape[1:] != (4, 4):
        raise RequestError(f"targets must have shape (N, 4, 4), not {poses.shape}")
    if starts.shape not in ((n,), (len(poses), n)):
        raise RequestError(f"seeds must have shape ({n},) or {len(poses), n}, not {starts.shape}")
    return poses, np.broadcast_to(starts, (len(poses), n))


def _numbers(values: ArrayLike, what: str) -> Array:
    try:
        return np.require(values, np.float64, ["ALIGNED", "ENSUREARRAY"])
    except (TypeError, ValueError, OverflowError):
        raise RequestError(f"{what} must be a rectangular array of numbers") from None
