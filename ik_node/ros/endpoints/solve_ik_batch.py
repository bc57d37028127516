"""The service `solve_ik_batch`."""

from collections import Counter
from dataclasses import dataclass
from functools import partial

import numpy as np

from ik_node.errors import RequestError
from ik_node.model.poses import Array
from ik_node.motion.goals.ik_request import IKRequest
from ik_node.ros.convert.messages import mark_unchecked
from ik_node.ros.convert.pose_array import PoseRows, take_poses
from ik_node.ros.convert.request_parser import default_seed
from ik_node.ros.convert.stamped import Stamped
from ik_node.ros.endpoints.base.endpoint import Call
from ik_node.ros.endpoints.base.service import ServiceEndpoint
from ik_node.ros.motion_server import MotionServer
from ik_node.ros.runtime.service import ServiceOptions
from ik_node.ros.runtime.workers import WorkQueue
from ik_node.solver import Batch
from ik_node.srv import SolveIKBatch
from ik_node.status import Status

MAX_TARGETS = 10_000
MAX_WORK = 60.0  # s, of targets × timeout
MAX_BATCHES = 16  # that wait or run


@dataclass(frozen=True)
class _Request:
    fields: SolveIKBatch.Request  # without its poses
    poses: PoseRows


class SolveIKBatchService(ServiceEndpoint):
    """Solves for many poses. Batches run one after the other, since each one uses every core."""

    name = "solve_ik_batch"
    kind = SolveIKBatch
    name_fields = ("tip_link", "mode")
    options = ServiceOptions(capacity=MAX_BATCHES, may_command=False)

    def __init__(self, server: MotionServer) -> None:
        super().__init__(server)
        self._worker = WorkQueue()

    def reduce(self, request: SolveIKBatch.Request) -> _Request:
        return _Request(request, take_poses(request.targets.poses, MAX_TARGETS, "targets"))

    async def handle(self, call: Call) -> None:
        server = self.server
        fields = call.request.fields
        poses = call.request.poses
        count = len(poses.valid)
        origin = Stamped.origin(fields.targets.header)
        max_age = server.settings.max_target_age
        T_base_frame = await server.frames.resolve(origin, max_age, waited=call.waited)
        targets = T_base_frame @ poses.matrices
        batch = server.parser.for_batch(fields, targets, longest_default=MAX_WORK / (count + 1))
        assert batch.timeout
        if count * batch.timeout > MAX_WORK:
            raise RequestError(
                f"{count:,} targets with a timeout of {batch.timeout:g} s each are past the "
                f"limit of {MAX_WORK:g} s in all; send fewer, or a shorter timeout"
            )
        seed = batch.seeded(default_seed(batch.chain, server.supervisor.joint_states.positions))
        await self._worker.run(partial(_solve, batch, seed, poses, call.response))
        if server.arm.unusable_shapes:
            mark_unchecked(call.response)


def _solve(batch: IKRequest, seed: Array, poses: PoseRows, response: SolveIKBatch.Response) -> None:
    """Solve for the valid poses, which are `batch.target`. The invalid ones get NaN."""
    solved = batch.solver.solve_batch(
        batch.target,
        seed,
        position_only=batch.position_only,
        position_priority=batch.position_priority,
        tolerance=batch.tolerance,
    )

    def for_all_poses(values: np.ndarray, for_invalid: float) -> np.ndarray:
        rows = np.full((len(poses.valid), *values.shape[1:]), for_invalid, values.dtype)
        rows[poses.valid] = values
        return rows

    statuses = for_all_poses(solved.status, Status.INVALID_REQUEST)
    response.success = True
    response.status = int(Status.OK)
    response.message = _summary(statuses.tolist(), poses.fault or _first_failure(solved))
    response.joint_names = list(batch.chain.joint_names)
    # Assigning an array would check each number.
    response.statuses.frombytes(statuses.tobytes())
    response.positions.frombytes(for_all_poses(solved.q, np.nan).tobytes())
    response.position_errors.frombytes(for_all_poses(solved.position_error, np.nan).tobytes())
    response.orientation_errors.frombytes(for_all_poses(solved.orientation_error, np.nan).tobytes())


def _first_failure(solved: Batch) -> str:
    if solved.success.all():
        return ""
    index = solved.success.argmin()
    return f"target {index}: {solved.message[index]}"


def _summary(statuses: list[int], example: str) -> str:
    counts = Counter(statuses)
    solved = f"solved {counts.pop(Status.OK, 0):,} of {len(statuses):,}"
    failures = [f"{count:,} {Status(status).name}" for status, count in counts.most_common()]
    return "; ".join([solved, *failures, example]) if failures else solved
