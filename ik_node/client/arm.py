"""`Arm`: the node's services and actions as methods that block."""

import math
import weakref
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike
from rcl_interfaces.srv import GetParameters
from std_srvs.srv import Trigger

from ik_node.action import FollowPath, MoveTo
from ik_node.client import goals, results, scene
from ik_node.client.connection import Connection
from ik_node.client.options import (
    LONGEST_SOLVE,
    OPTIONS,
    fields_of,
    joints_of,
    pose_of,
    positive,
    target_of,
    text,
)
from ik_node.client.results import JointSolution, MotionError, MotionResult, PlannedPath
from ik_node.client.scene_memory import SceneMemory
from ik_node.client.state import ArmState
from ik_node.client.targets import listed, task_messages, tip_tasks, waypoint_messages
from ik_node.model.poses import Array
from ik_node.msg import Task
from ik_node.planning.waypoint import Waypoint
from ik_node.srv import SolveIK, SolveIKBatch, SolveTasks
from ik_node.status import Status

if TYPE_CHECKING:
    from ik_node.tasks import LookAtTask, PoseTask, PostureTask

Target = ArrayLike | Mapping[str, ArrayLike]  # a 4×4 pose, or one for each of several links

_SERVICES = {
    "solve_ik": SolveIK,
    "solve_ik_batch": SolveIKBatch,
    "solve_tasks": SolveTasks,
    "ik_node/resume": Trigger,
    "ik_node/get_parameters": GetParameters,
    **goals.SERVICES,
    **scene.SERVICES,
}
_BATCH_SIZE, _BATCH_WORK = 1000, 50.0  # targets and seconds in one call, within the node's limits
_OF_EACH_TIP = ("position_only", "tolerance")


class Arm:
    """The arm of the `ik_node` in `namespace`. Every method blocks, and any thread may call it.

    A pose is 4×4, in `frame` or else the base link. Joint values are a mapping by name. `options`
    are fields of the node's requests; docs/client.md lists them.

    A bad argument raises `RequestError`, and a failed motion `MotionError`. A node that is absent
    or silent for `timeout` seconds raises `NodeTimeout`, here too. A move may take any time.

    After a restart of the node, what was put into `scene` is put back before any move or solve.
    """

    def __init__(self, namespace: str = "", *, timeout: float = 10.0) -> None:
        namespace, timeout = text(namespace, "namespace"), positive(timeout, "timeout")
        self._connection = connection = Connection(namespace, timeout, _SERVICES)
        self._memory = SceneMemory(connection)
        self._scene = scene.RemoteScene(connection, self._memory)
        self._goals = goals.Goals(connection, self._memory.ensure_restored)
        self._state = ArmState(connection)
        self._close = weakref.finalize(self, _close, self._goals, connection)  # at exit too
        try:
            connection.wait_for_node()
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> "Arm":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Cancel the moves that other threads wait for, and disconnect."""
        self._close()

    @property
    def tool_pose(self) -> Array:
        """In the base link, as next measured."""
        return self._state.tool_pose()

    @property
    def tool_poses(self) -> dict[str, Array]:
        """The same for each of the node's `tip_links`; empty if it has none."""
        request = GetParameters.Request(names=["tip_links"])
        values = self._connection.request("ik_node/get_parameters", request).values
        tips = [tip for value in values for tip in value.string_array_value]
        return dict(zip(tips, self._state.tool_poses(), strict=False))

    @property
    def joint_positions(self) -> dict[str, float]:
        """All that are on `joint_states`, as next measured."""
        return self._state.joint_positions()

    @property
    def scene(self) -> "scene.RemoteScene":
        """The node's obstacles."""
        return self._scene

    def solve(self, pose: Target, *, frame: str = "", **options: Any) -> JointSolution:
        """Find joint values for a pose, or for a pose of each of several links. Nothing moves."""
        if isinstance(pose, Mapping):
            return self._solve_tasks(*_for_tips(pose, frame, options))
        fields = fields_of(options, OPTIONS["solve"])
        request = SolveIK.Request(target=target_of(pose, frame), **fields)
        answer = self._request("solve_ik", request, LONGEST_SOLVE)
        return results.joint_solution(answer, answer.position_error, answer.orientation_error)

    def solve_batch(
        self, poses: Iterable[ArrayLike], *, frame: str = "", **options: Any
    ) -> list[JointSolution]:
        """`solve` for any number of poses, each from the same seed."""
        request = SolveIKBatch.Request(**fields_of(options, OPTIONS["solve_batch"]))
        request.targets.header.frame_id = text(frame, "frame")
        targets = [pose_of(T, f"pose {i}") for i, T in enumerate(listed(poses, "poses"))]
        size, solutions = int(_BATCH_WORK / max(request.timeout, _BATCH_WORK / _BATCH_SIZE)), []
        for first in range(0, len(targets), size):
            request.targets.poses = targets[first : first + size]
            answer = self._request("solve_ik_batch", request, math.inf)
            solutions += results.batch_solutions(answer)
        return solutions

    def solve_tasks(
        self,
        tasks: Sequence["PoseTask | LookAtTask | PostureTask"],
        targets: Sequence[ArrayLike | Mapping[str, float]],
        **options: Any,
    ) -> JointSolution:
        """Solve the library's tasks, with a target for each. A posture's is by name."""
        fields = fields_of(options, OPTIONS["solve_tasks"])
        return self._solve_tasks(task_messages(tasks, targets), fields)

    def move_to(self, pose: Target, *, frame: str = "", **options: Any) -> MotionResult:
        """Move in joint space to a pose, or to a pose for each of several links."""
        stops = self._goals.stops
        if isinstance(pose, Mapping):
            limits = {name: options.pop(name, None) for name in OPTIONS["move_joints"]}
            goal = MoveTo.Goal(**fields_of(limits, limits))
            goal.joints = joints_of(self._nearest(*_for_tips(pose, frame, options)), "the solution")
        else:
            fields = fields_of(options, OPTIONS["move_to"])
            goal = MoveTo.Goal(target=target_of(pose, frame), **fields)
        return self._move("move_to", goal, stops)

    def move_line(self, pose: ArrayLike, *, frame: str = "", **options: Any) -> MotionResult:
        """Move the tool point along a straight line to a pose."""
        stops, fields = self._goals.stops, fields_of(options, OPTIONS["move_line"])
        goal = MoveTo.Goal(target=target_of(pose, frame), straight_line=True, **fields)
        return self._move("move_to", goal, stops)

    def move_joints(self, positions: Mapping[str, float], **options: Any) -> MotionResult:
        """Move any of the controllers' joints, a gripper's too. The others stay."""
        stops, fields = self._goals.stops, fields_of(options, OPTIONS["move_joints"])
        goal = MoveTo.Goal(joints=joints_of(positions, "positions"), **fields)
        return self._move("move_to", goal, stops)

    def follow_path(
        self,
        waypoints: Iterable[Waypoint | ArrayLike],
        *,
        frame: str = "",
        speed: float = 0.0,
        blend_radius: float = 0.0,
        **options: Any,
    ) -> MotionResult:
        """Move through waypoints. A bare pose is a line, with this `speed` and `blend_radius`."""
        stops, fields = self._goals.stops, fields_of(options, OPTIONS["follow_path"])
        messages = waypoint_messages(waypoints, frame, speed, blend_radius)
        return self._move("follow_path", FollowPath.Goal(waypoints=messages, **fields), stops)

    def plan_path(
        self,
        waypoints: Iterable[Waypoint | ArrayLike],
        *,
        frame: str = "",
        speed: float = 0.0,
        blend_radius: float = 0.0,
        **options: Any,
    ) -> PlannedPath:
        """What `follow_path` would do, from the arm or the joint values `start`. Nothing moves."""
        goal = FollowPath.Goal(plan_only=True, **fields_of(options, OPTIONS["plan_path"]))
        goal.waypoints = waypoint_messages(waypoints, frame, speed, blend_radius)
        return results.planned_path(self._goals.run("follow_path", goal, self._goals.stops)[1])

    def stop(self) -> None:
        """Brake, and return at rest. The node ignores its streams until `resume` or a move."""
        self._goals.stop()

    def resume(self) -> None:
        """Have the node obey its streams again. A move that was stopped does not go on."""
        if not (answer := self._request("ik_node/resume", Trigger.Request())).success:
            raise MotionError(Status.NOT_READY, answer.message)

    def _request(self, service: str, request: Any, work: float = 0.0) -> Any:
        """Call a service whose answer depends on the scene."""
        self._memory.ensure_restored()
        return self._connection.call(service, request, work)

    def _move(self, action: str, goal: Any, stops: int) -> MotionResult:
        succeeded, result = self._goals.run(action, goal, stops)
        if not succeeded:
            raise results.error_of(result)
        return results.motion_result(result)

    def _solve_tasks(self, tasks: list[Task], fields: Mapping[str, Any]) -> JointSolution:
        """Call solve_tasks. The errors returned are the worst among the first priority's tasks."""
        request = SolveTasks.Request(tasks=tasks, **fields)
        answer = self._request("solve_tasks", request, LONGEST_SOLVE)
        first = min(task.priority for task in tasks)

        def worst(errors: Sequence[float]) -> float:
            pairs = zip(tasks, errors, strict=False)  # a refusal has none
            return max((error for task, error in pairs if task.priority == first), default=math.nan)

        errors = worst(answer.position_errors), worst(answer.orientation_errors)
        return results.joint_solution(answer, *errors)

    def _nearest(self, tasks: list[Task], fields: Mapping[str, Any]) -> dict[str, float]:
        """The solution that moves the joints least. A first solve shows which joints those are."""
        solution = self._solve_tasks(tasks, fields)
        if not solution.success:
            raise MotionError(solution.status, solution.message)
        if "seed" not in fields:
            measured = self.joint_positions
            here = {name: measured.get(name, q) for name, q in solution.joint_positions.items()}
            posture = Task(kind=Task.POSTURE, joints=joints_of(here, "joint_states"), priority=2)
            if (nearer := self._solve_tasks([*tasks, posture], fields)).success:
                solution = nearer
        return solution.joint_positions


def _for_tips(
    poses: Mapping[str, ArrayLike], frame: str, options: Mapping[str, Any]
) -> tuple[list[Task], dict[str, Any]]:
    """The tasks, and the other fields of their request."""
    fields = fields_of(options, (*OPTIONS["solve_tasks"], *_OF_EACH_TIP))
    of_each = {name: fields.pop(name) for name in _OF_EACH_TIP if name in fields}
    return tip_tasks(poses, frame, priority=1, **of_each), fields


def _close(running: goals.Goals, connection: Connection) -> None:
    try:
        running.close()
    finally:
        connection.close()
