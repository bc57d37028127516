"""The service `solve_tasks`."""

from collections.abc import Mapping
from functools import partial

from geometry_msgs.msg import Pose, PoseStamped

from ik_node.cause import Cause
from ik_node.errors import IKError, RequestError, listing
from ik_node.model.poses import Array
from ik_node.motion.goals.goal import MotionRequest
from ik_node.motion.goals.joint_goal import JointGoal
from ik_node.motion.outcome import Outcome
from ik_node.msg import Task
from ik_node.refusal import Refusal
from ik_node.ros.convert.messages import fill_outcome, mark_unchecked, matrix_of
from ik_node.ros.convert.request_parser import checked_timeout, motion_limits
from ik_node.ros.convert.stamped import Stamped
from ik_node.ros.convert.task_parser import TaskFields, TasksRequest
from ik_node.ros.endpoints.base.endpoint import Call
from ik_node.ros.endpoints.base.service import ServiceEndpoint
from ik_node.ros.runtime.garbage import free_in_pieces
from ik_node.ros.runtime.workers import share_time
from ik_node.ros.standing import Standing
from ik_node.srv import SolveTasks
from ik_node.tasks import TaskSolution
from ik_node.tasks.resolve import MAX_TASKS

_LOCKED_WITHIN = 0.005  # rad or m, between a locked joint's seed and its state


class SolveTasksService(ServiceEndpoint):
    """Solves for several tasks at once, and starts the motion there if asked."""

    name = "solve_tasks"
    kind = SolveTasks

    def reduce(self, request: SolveTasks.Request) -> SolveTasks.Request:
        count = len(request.tasks)
        if count > MAX_TASKS:
            free_in_pieces(request.tasks)
            raise RequestError(f"{count:,} tasks are past the limit of {MAX_TASKS}")
        return request

    async def handle(self, call: Call) -> None:
        server = self.server
        response = call.response
        scale, travel = motion_limits(call.request)
        standing = await self._standing(call.request) if call.request.place_base else None
        parsed = await self._parse(call, standing)
        names, solution, response.solve_time = await self._solve(parsed, call.request.execute)
        joints = self._with_locked(
            dict(zip(names, solution.q.tolist(), strict=True)), parsed.locked
        )
        outcome = Outcome.of(solution)
        if standing:
            outcome = standing.fill(response, joints, outcome)
        response.solution.name = list(joints)
        response.solution.position = list(joints.values())
        response.position_errors = solution.position_errors.tolist()
        response.orientation_errors = solution.orientation_errors.tolist()
        response.iterations = solution.iterations
        if solution.failed_task is not None:  # which may be of a later priority, after a success
            response.failed_task = solution.failed_task

        if call.request.execute and solution.success:
            await self._check_movable(joints, parsed.locked)
            motion = MotionRequest(JointGoal(joints), velocity_scale=scale, max_joint_travel=travel)
            result = (await server.start_goal(motion, call.ticket)).result
            outcome = result.outcome
            if result.sent:
                response.motion_sent = True
                response.trajectory = server.controllers.message(result.sent)
        fill_outcome(response, outcome)
        if server.arm.unusable_shapes:
            mark_unchecked(response)

    async def _standing(self, request: SolveTasks.Request) -> Standing:
        if request.execute:
            raise RequestError(
                "the node does not drive a mobile base, so place_base cannot go with execute; "
                "drive the base to base_pose, and then move the arm"
            )
        return await Standing.now(self.server)

    async def _solve(
        self, request: TasksRequest, execute: bool
    ) -> tuple[tuple[str, ...], TaskSolution, float]:
        solve = partial(self.server.parser.tasks.solve, request)
        if execute:
            return await self.server.on_worker(solve)
        return await self.server.queries.run(partial(solve, share_time), request.timeout or 0.0)

    def _with_locked(
        self, solved: Mapping[str, float], locked: Mapping[str, float]
    ) -> dict[str, float]:
        """Add the locked joints that the node controls, so that move_to can take the solution."""
        joints = dict(solved)
        for joint in self.server.arm.controlled_joints:
            if joint.name in locked:
                joints[joint.name] = min(max(locked[joint.name], joint.lower), joint.upper)
        return joints

    async def _parse(self, call: Call, standing: Standing | None) -> TasksRequest:
        request = call.request
        parser = self.server.parser.tasks
        fields = []
        targets = []
        waited = 0.0 if request.execute else call.waited
        for number, task in enumerate(request.tasks):
            try:
                frame, target = await self._target(task, request.execute, waited, standing)
                fields.append(TaskFields.of(task, frame))
            except (Refusal, IKError) as error:
                refusal = self.server.refusal_for(error)
                message = f"task {number}: {refusal.message}"
                raise Refusal(refusal.status, message, Cause(task=number)) from None
            targets.append(target)
        seed = self.server.supervisor.joint_states.positions | parser.joints(request.seed, "seed")
        locked = parser.locked(request.locked_joints, seed)
        timeout = checked_timeout(request)
        return TasksRequest(
            tuple(fields), targets, seed, locked, timeout, request.execute, request.place_base
        )

    async def _target(
        self, task: Task, execute: bool, waited: float, standing: Standing | None
    ) -> tuple[str | None, Array | Mapping[str, float]]:
        """The target's frame if that is a moving link, else None; and the target in it."""
        server = self.server
        target = task.target
        if task.kind == Task.POSTURE:
            if not (joints := server.parser.tasks.joints(task.joints, "joints")):
                raise RequestError("a POSTURE task names no joints")
            return None, joints
        if task.kind == Task.LOOK_AT:  # only its position counts
            target = PoseStamped(header=target.header, pose=Pose(position=target.pose.position))
        elif task.kind != Task.POSE:
            raise RequestError(f"kind {task.kind} is none of POSE, LOOK_AT and POSTURE")
        if execute:
            Stamped.of(target).check_filled_in()
        max_age = server.settings.max_target_age
        frame = None
        if standing and standing.is_world(target.header.frame_id):
            server.frames.checked_stamp(target.header, max_age + waited)
            T = standing.T_base_world @ matrix_of(target.pose, "target")
        elif frame := server.frames.carried_link(target.header, max_age + waited):
            T = matrix_of(target.pose, "target")
        else:
            T = await server.frames.resolve(Stamped.of(target), max_age, waited=waited)
        return frame, T if task.kind == Task.POSE else T[:3, 3]

    async def _check_movable(
        self, joints: Mapping[str, float], locked: Mapping[str, float]
    ) -> None:
        """Raise unless the node commands these joints, and the locked ones are in position."""
        supervisor = self.server.supervisor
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
