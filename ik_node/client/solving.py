"""The requests behind `Arm`'s solves. Every call blocks, and none moves the arm."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from ik_node.client import results, services
from ik_node.client.connection import Connection, result_of
from ik_node.client.errors import MotionError
from ik_node.client.options import (
    LONGEST_SOLVE,
    OPTIONS,
    checked_list,
    checked_text,
    fields_of,
    joints_of,
    pose_of,
    target_of,
)
from ik_node.client.readings import Readings
from ik_node.client.results import JointSolution
from ik_node.client.scene_memory import SceneMemory
from ik_node.client.targets import tip_tasks
from ik_node.msg import Task
from ik_node.ros.convert.messages import matrix_of
from ik_node.srv import SolveIK, SolveIKBatch, SolveTasks

# One request of a batch stays below the node's limits.
_BATCH_TARGETS = 1000
_BATCH_SECONDS = 50.0  # the number of targets times the timeout of each

_OPTIONS_OF_EACH_TIP = ("position_only", "tolerance")

Options = Mapping[str, Any]


class Solving:
    """Checks the arguments of a solve, calls the node, and reads its response."""

    def __init__(self, connection: Connection, memory: SceneMemory, readings: Readings) -> None:
        self._connection = connection
        self._memory = memory
        self._readings = readings

    def pose(self, pose: ArrayLike, frame: str, options: Options) -> JointSolution:
        fields = fields_of(options, OPTIONS["solve"])
        request = SolveIK.Request(target=target_of(pose, frame), **fields)
        response = self._call(services.SOLVE_IK, request, LONGEST_SOLVE)
        return results.joint_solution(response, response.position_error, response.orientation_error)

    def batch(
        self, poses: Iterable[ArrayLike], frame: str, options: Options
    ) -> list[JointSolution]:
        request = SolveIKBatch.Request(**fields_of(options, OPTIONS["solve_batch"]))
        request.targets.header.frame_id = checked_text(frame, "frame")
        poses = checked_list(poses, "poses")
        targets = [pose_of(pose, f"pose {index}") for index, pose in enumerate(poses)]
        if not request.timeout:  # if the parameter is 0 too, the node picks a timeout that fits
            timeout = self._readings.parameter("timeout")
            request.timeout = float(timeout.double_value or timeout.integer_value)
        size = _BATCH_TARGETS
        if size * request.timeout > _BATCH_SECONDS:
            size = int(_BATCH_SECONDS / request.timeout)
        solutions = []
        for first in range(0, len(targets), size):
            request.targets.poses = targets[first : first + size]
            response = self._call(services.SOLVE_IK_BATCH, request, math.inf)
            solutions += results.batch_solutions(response)
        return solutions

    def tasks(self, request: SolveTasks.Request) -> JointSolution:
        response = self._call(services.SOLVE_TASKS, request, LONGEST_SOLVE)
        first_priority = min(task.priority for task in request.tasks)

        def largest(errors: Sequence[float]) -> float:
            pairs = zip(request.tasks, errors, strict=False)  # a refused request has no errors
            firsts = [error for task, error in pairs if task.priority == first_priority]
            return max(firsts, default=math.nan)

        solution = results.joint_solution(
            response, largest(response.position_errors), largest(response.orientation_errors)
        )
        if not (request.place_base and response.base_pose.header.frame_id):
            return solution
        base_pose = matrix_of(response.base_pose.pose)
        return replace(solution, base_pose=base_pose, base_moves=response.base_moves)

    def nearest(self, request: SolveTasks.Request) -> dict[str, float]:
        """Solve for the least joint motion. A first solve shows which joints take part."""
        solution = self.tasks(request)
        if not solution.success:
            raise MotionError(
                solution.status,
                solution.message,
                bodies=solution.bodies,
                failed_joint=solution.failed_joint,
            )
        if request.seed.name:
            return solution.joint_positions
        measured = self._readings.joint_positions()
        start = {name: measured.get(name, q) for name, q in solution.joint_positions.items()}
        stay_near = Task(kind=Task.POSTURE, joints=joints_of(start, "joint_states"), priority=2)
        request.tasks.append(stay_near)
        nearer = self.tasks(request)
        return nearer.joint_positions if nearer.success else solution.joint_positions

    def _call(self, service: str, request: Any, extra_time: float) -> Any:
        """Call a service whose response depends on the scene."""
        self._memory.ensure_restored()
        return result_of(self._connection.call(service, request, extra_time))


def request_for_tips(
    poses: Mapping[str, ArrayLike], frame: str, options: Options
) -> SolveTasks.Request:
    """The request that brings each of these links to its pose."""
    fields = fields_of(options, (*OPTIONS["solve_tasks"], *_OPTIONS_OF_EACH_TIP))
    task_fields = {name: fields.pop(name) for name in _OPTIONS_OF_EACH_TIP if name in fields}
    return SolveTasks.Request(tasks=tip_tasks(poses, frame, priority=1, **task_fields), **fields)
