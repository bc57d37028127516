"""The `solve_ik_batch` service."""

import time
from collections import Counter
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from geometry_msgs.msg import PoseStamped
from rclpy.node import Node

from ik_node.errors import RequestError
from ik_node.model.poses import Array
from ik_node.motion.goals.requests import IKRequest
from ik_node.refusal import Refusal
from ik_node.ros.convert.messages import fill_refusal
from ik_node.ros.convert.pose_array import PoseRows, take_poses
from ik_node.ros.endpoints.service import default_seed
from ik_node.ros.motion_server import MotionServer
from ik_node.ros.runtime.scheduler import WorkQueue
from ik_node.ros.runtime.threaded_service import ThreadedService
from ik_node.srv import SolveIKBatch
from ik_node.status import Status

MAX_TARGETS = 10_000
MAX_WORK = 60.0  # s, of targets × timeout
MAX_BATCHES = 16  # that wait or run

_SLICE = 2.5  # s of work in one call of the solver; Python's exit waits for that call's threads


@dataclass(frozen=True)
class _Call:
    request: SolveIKBatch.Request  # without its poses
    count: int
    poses: PoseRows
    read_at: float = field(default_factory=time.monotonic)


class BatchService:
    """Batches take turns on one worker, since each further thread would slow a stop.

    Until it has a `server`, it answers with `not_ready`.
    """

    def __init__(self, node: Node, not_ready: Refusal) -> None:
        self.server: MotionServer | None = None
        self._not_ready, self._queue, self._batches = not_ready, WorkQueue(node), 0
        self._service = ThreadedService(node, SolveIKBatch, "solve_ik_batch", _digest, self._answer)

    def close(self) -> None:
        self._service.close()

    async def _answer(self, call: _Call) -> SolveIKBatch.Response:
        if (server := self.server) is None:
            return fill_refusal(SolveIKBatch.Response(), self._not_ready)
        self._batches += 1
        try:
            return await self._solve(server, call)
        except Exception as error:
            return fill_refusal(SolveIKBatch.Response(), server.refusal_for(error))
        finally:
            self._batches -= 1

    async def _solve(self, server: MotionServer, call: _Call) -> SolveIKBatch.Response:
        if call.count > MAX_TARGETS:
            raise RequestError(f"{call.count:,} targets are past the limit of {MAX_TARGETS:,}")
        if self._batches > MAX_BATCHES:
            raise Refusal(Status.BUSY, f"{MAX_BATCHES} batches are waiting already")
        await server.obstacles.applied()
        server.refresh_settings()
        origin = PoseStamped(header=call.request.targets.header)
        max_age, waited = server.settings.max_target_age, time.monotonic() - call.read_at
        T_base_frame = await server.frames.resolve(origin, max_age, waited=waited)
        targets = T_base_frame @ call.poses.matrices
        batch = server.parser.for_batch(call.request, targets, MAX_WORK / (call.count + 1))
        assert batch.timeout
        if call.count * batch.timeout > MAX_WORK:
            raise RequestError(
                f"{call.count:,} targets with a timeout of {batch.timeout:g} s each are past the "
                f"limit of {MAX_WORK:g} s in all; send fewer, or a shorter timeout"
            )
        seed = batch.seeded(default_seed(batch.chain, server.supervisor.joint_states.positions))
        response = await self._queue.run(partial(_response, batch, seed, call.poses))
        response.message += server.unchecked_note
        return response


def _digest(request: SolveIKBatch.Request) -> _Call:
    return _Call(request, *take_poses(request.targets.poses, MAX_TARGETS))


def _response(batch: IKRequest, seed: Array, poses: PoseRows) -> SolveIKBatch.Response:
    """Solve the valid poses, which are `batch.target`, and give the others NaN."""
    assert batch.timeout
    count, valid = len(poses.valid), np.flatnonzero(poses.valid)
    statuses = np.full(count, Status.INVALID_REQUEST, np.uint8)
    q, errors = np.full((count, len(seed)), np.nan), np.full((2, count), np.nan)
    first_failure, size = "", max(1, int(_SLICE / batch.timeout))
    for first in range(0, max(len(valid), 1), size):  # once at least, which checks the options
        rows = valid[first : first + size]
        solved = batch.solver.solve_batch(
            batch.target[first : first + size],
            seed,
            position_only=batch.position_only,
            position_priority=batch.position_priority,
            tolerance=batch.tolerance,
        )
        statuses[rows], q[rows] = solved.status, solved.q
        errors[:, rows] = solved.position_error, solved.orientation_error
        if not first_failure and not solved.success.all():
            i = solved.success.argmin()
            first_failure = f"target {rows[i]}: {solved.message[i]}"

    response = SolveIKBatch.Response(success=True, status=int(Status.OK))
    response.message = _summary(statuses.tolist(), poses.fault or first_failure)
    response.joint_names = list(batch.chain.joint_names)
    # Assigning would check each number.
    response.statuses.frombytes(statuses.tobytes())
    response.positions.frombytes(q.tobytes())
    response.position_errors.frombytes(errors[0].tobytes())
    response.orientation_errors.frombytes(errors[1].tobytes())
    return response


def _summary(statuses: list[int], example: str) -> str:
    counts = Counter(statuses)
    solved = f"solved {counts.pop(Status.OK, 0):,} of {len(statuses):,}"
    failures = [f"{count:,} {Status(status).name}" for status, count in counts.most_common()]
    return "; ".join([solved, *failures, example]) if failures else solved
