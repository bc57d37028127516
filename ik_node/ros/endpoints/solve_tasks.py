"""The `solve_tasks` service."""

import time
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from geometry_msgs.msg import Pose, PoseStamped

from ik_node.errors import IKError, RequestError, listing
from ik_node.model.poses import Array
from ik_node.motion.arbiter import Ticket
from ik_node.motion.goals.requests import MotionRequest
from ik_node.msg import Task
from ik_node.refusal import Refusal
from ik_node.ros.convert.messages import check_filled_in, fill_refusal, matrix_of
from ik_node.ros.convert.request_parser import checked_timeout, motion_limits
from ik_node.ros.convert.task_parser import TaskFields, TasksRequest
from ik_node.ros.endpoints.service import Service
from ik_node.srv import SolveTasks
from ik_node.status import Status
from ik_node.tasks.resolve import MAX_TASKS
from ik_node.tasks.task import about_task

_LOCKED_WITHIN = 0.005  # rad or m, between a locked joint's seed and its state


class TasksService(Service):
    async def answer(
        self, request: SolveTasks.Request, response: SolveTasks.Response, ticket: Ticket
    ) -> SolveTasks.Response:
        try:
            await self._answer(request, response, ticket)
        except Exception as error:
            fill_refusal(response, self._server.refusal_for(error))
            if isinstance(error, IKError | Refusal) and error.cause.task is not None:
                response.failed_task = error.cause.task
        return response

    async def _answer(
        self, request: SolveTasks.Request, response: SolveTasks.Response, ticket: Ticket
    ) -> None:
        server = self._server
        await server.obstacles.applied()
        server.refresh_settings()
        limits, parsed = motion_limits(request), await self._parse(request, ticket)
        solve = partial(server.parser.tasks.solve, parsed)
        names, solution, response.solve_time = await self._off_executor(solve, parsed.timeout)

        # With the locked joints, the solution can be given to move_to as it is.
        arm, joints = server.supervisor.arm, dict(zip(names, solution.q.tolist(), strict=True))
        for joint in arm.joints[: arm.n]:
            if joint.name in parsed.locked:
                joints[joint.name] = min(max(parsed.locked[joint.name], joint.lower), joint.upper)
        response.solution.name, response.solution.position = list(joints), list(joints.values())
        response.position_errors = solution.position_errors.tolist()
        response.orientation_errors = solution.orientation_errors.tolist()
        response.iterations = solution.iterations
        response.failed_task = -1 if solution.failed_task is None else solution.failed_task
        status, message = solution.status, solution.message
        if request.execute and solution.success:
            await self._check_movable(joints, parsed.locked)
            motion = MotionRequest(joints, False, False, *limits)
            result = (await server.start_goal(motion, ticket)).result
            status, message = result.status, result.message
            if result.sent:
                response.motion_sent = True
                response.trajectory = server.controllers.message(result.sent)
        response.success, response.status = status is Status.OK, int(status)
        response.message = message + server.unchecked_note

    async def _parse(self, request: SolveTasks.Request, ticket: Ticket) -> TasksRequest:
        if len(request.tasks) > MAX_TASKS:
            raise RequestError(f"{len(request.tasks):,} tasks are past the limit of {MAX_TASKS}")
        parser, fields, targets = self._server.parser.tasks, [], []
        waited = 0.0 if request.execute else time.monotonic() - ticket.read_at
        for number, task in enumerate(request.tasks):
            try:
                with about_task(number):
                    frame, target = await self._target(task, request.execute, waited)
                    fields.append(TaskFields.of(task, frame))
            except Refusal as refusal:
                cause = replace(refusal.cause, task=number)
                raise Refusal(refusal.status, f"task {number}: {refusal.message}", cause) from None
            targets.append(target)
        seed = self._server.supervisor.joint_states.positions | parser.joints(request.seed, "seed")
        locked, timeout = parser.locked(request.locked_joints, seed), checked_timeout(request)
        return TasksRequest(tuple(fields), targets, seed, locked, timeout, request.execute)

    async def _target(
        self, task: Task, execute: bool, waited: float
    ) -> tuple[str | None, Array | Mapping[str, float]]:
        """The link that carries the target, if the solver is to move that; and the target there."""
        server, target = self._server, task.target
        if task.kind == Task.POSTURE:
            if not (joints := server.parser.tasks.joints(task.joints, "joints")):
                raise RequestError("a POSTURE task names no joints")
            return None, joints
        if task.kind == Task.LOOK_AT:  # only its position counts
            target = PoseStamped(header=target.header, pose=Pose(position=target.pose.position))
        elif task.kind != Task.POSE:
            raise RequestError(f"kind {task.kind} is none of POSE, LOOK_AT and POSTURE")
        if execute:
            check_filled_in(target)
        max_age = server.settings.max_target_age
        if frame := server.frames.carried_link(target.header, max_age + waited):
            T = matrix_of(target.pose, "target")
        else:
            T = await server.frames.resolve(target, max_age, waited=waited)
        return frame, T if task.kind == Task.POSE else T[:3, 3]

    async def _check_movable(
        self, joints: Mapping[str, float], locked: Mapping[str, float]
    ) -> None:
        with self._server as supervisor:
            await supervisor.catch_up()
            supervisor.check_ready()
        if others := [name for name in joints if name not in supervisor.arm.joint_names]:
            raise RequestError(
                f"the tasks need {listing(others)}, which the node does not command; name them "
                "in locked_joints, or their tip in tip_links"
            )
        supervisor.joint_states.check(supervisor.now, locked)
        for name, value in locked.items():
            if abs((measured := supervisor.joint_states.positions[name]) - value) > _LOCKED_WITHIN:
                raise RequestError(
                    f"locked joint {name!r} is at {measured:.4g}, and not at {value:.4g}; "
                    "move it there first, or leave it out of the seed"
                )
