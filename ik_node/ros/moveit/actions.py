"""The actions `move_action` and `execute_trajectory`, and the topic that stops them."""

import asyncio
from typing import Any, NamedTuple

from moveit_msgs.action import ExecuteTrajectory, MoveGroup
from rclpy.qos import QoSProfile
from std_msgs.msg import String

from ik_node.config.assembly import MAX_CONTROLLERS
from ik_node.errors import RequestError, check_name, listing
from ik_node.motion.goals.active_goal import ActiveGoal, Phase
from ik_node.motion.goals.given_trajectory import GivenTrajectory
from ik_node.motion.goals.goal import MotionRequest
from ik_node.motion.goals.trajectory_goal import TrajectoryGoal, last_position
from ik_node.refusal import Checkpoint, Refusal
from ik_node.ros.endpoints.base.action import ActionEndpoint, GoalCall
from ik_node.ros.endpoints.base.endpoint import Call
from ik_node.ros.endpoints.base.topic import TopicEndpoint
from ik_node.ros.moveit.codes import ErrorCode, MoveItRefusal, execution_code, refused_as
from ik_node.ros.moveit.context import MoveItContext
from ik_node.ros.moveit.model import RobotState
from ik_node.ros.moveit.motion_plan import GroupPlan, PlanAndFollow
from ik_node.ros.moveit.plan_request import PlanRequest
from ik_node.ros.moveit.releases import set_reason
from ik_node.ros.moveit.services import report_refusal
from ik_node.ros.moveit.trajectory_messages import take_trajectory
from ik_node.status import Status

MAX_REPLAN_DELAY = 60.0  # s
MAX_REPLANS = 100

_USUAL_REPLANS = 5  # as in MoveIt, for a request that gives no number


class MoveItAction(ActionEndpoint):
    """An action whose result has an `error_code`, and whose feedback is a `state`."""

    def __init__(self, context: MoveItContext) -> None:
        super().__init__(context.server)
        self._context = context

    def feedback(self, goal: ActiveGoal) -> Any:
        return self.kind.Feedback(state="PLANNING" if goal.phase is Phase.REPLANNING else "MONITOR")

    def refuse(self, response: Any, refusal: Refusal) -> None:
        report_refusal(self, response, refusal)

    async def _move(self, request: MotionRequest, call: GoalCall) -> None:
        """Run a goal to its end. Raises a MoveItRefusal unless the arm arrives."""
        goal = await self.server.start_goal(request, call.ticket)
        outcome = await self.end_of(goal, call)
        if goal.phase is not Phase.ARRIVED:
            code = execution_code(outcome.status, has_started=goal.result.sent is not None)
            raise MoveItRefusal(code, outcome.message)
        set_reason(call.response.error_code, outcome.message)

    async def _move_gripper(self, given: GivenTrajectory, call: GoalCall) -> None:
        """As move_group does, send only the last point to the gripper's action."""
        gripper = self._context.gripper
        assert gripper.joint
        with refused_as(ErrorCode.INVALID_MOTION_PLAN):
            target = last_position(given, gripper.joint)
        call.handle.publish_feedback(self.kind.Feedback(state="MONITOR"))
        await gripper.move(target, call.ticket)

    def _is_for_gripper(self, joint_names: Any) -> bool:
        """Whether these are only the joint of the gripper's action, and its mimic joints."""
        own = self._context.gripper.joint
        joints = self.server.arm.tree.joints
        is_own = (name in joints and joints[name].coupling.leader == own for name in joint_names)
        return own in joint_names and all(is_own)

    def _succeed(self, call: GoalCall) -> None:
        call.response.error_code.val = int(ErrorCode.SUCCESS)
        call.succeeded = True


class _Execution(NamedTuple):
    trajectory: GivenTrajectory
    controller_names: list[str]


class ExecuteTrajectoryAction(MoveItAction):
    name = "execute_trajectory"
    kind = ExecuteTrajectory

    def reduce(self, request: Any) -> _Execution:
        with refused_as(ErrorCode.INVALID_MOTION_PLAN):
            # Humble's goal names no controllers.
            controllers = list(getattr(request, "controller_names", []))
            if len(controllers) > MAX_CONTROLLERS:
                raise RequestError(f"controller_names is past the limit of {MAX_CONTROLLERS}")
            check_name(max(controllers, key=len, default=""), "the controller")
            return _Execution(take_trajectory(request.trajectory), controllers)

    async def execute(self, call: GoalCall) -> None:
        server = self.server
        given, controllers = call.request
        self._check_controllers(controllers)
        if self._is_for_gripper(given.joint_names):
            await self._move_gripper(given, call)
        else:
            goal = TrajectoryGoal(given, dict(server.supervisor.joint_states.positions))
            # The trajectory's own times set the arm's speed. A gripper alone has the node's.
            moves_arm = set(given.joint_names) & set(server.arm.controlled.joint_names)
            await self._move(MotionRequest(goal, velocity_scale=1.0 if moves_arm else None), call)
        self._succeed(call)

    def _check_controllers(self, names: list[str]) -> None:
        server = self.server
        ours = [*server.controllers.topics, server.settings.gripper_action]
        if others := [n for n in names if not any(f"/{n.strip('/')}/" in f"/{t}/" for t in ours)]:
            problem = f"the node commands {listing(filter(None, ours))}, and not {listing(others)}"
            raise MoveItRefusal(ErrorCode.CONTROL_FAILED, problem)


class MoveGroupAction(MoveItAction):
    name = "move_action"
    kind = MoveGroup

    async def execute(self, call: GoalCall) -> None:
        options = call.request.planning_options
        if options.look_around:
            raise RequestError("look_around is refused, as the node moves no sensor")
        call.handle.publish_feedback(MoveGroup.Feedback(state="PLANNING"))
        diff = options.planning_scene_diff
        from_arm = not options.plan_only
        request = await PlanRequest.read(self._context, call.request.request, diff, from_arm)
        if options.plan_only or self._is_for_gripper(request.problem.group.joint_names):
            plan, trajectory = await request.plan_only(lambda: self._check_wanted(call))
            _fill_plan(call.response, request, plan, trajectory)
            if not options.plan_only:
                await self._move_gripper(plan.trajectory, call)
        else:
            await self._plan_and_move(request, options, call)
        if not options.plan_only:
            call.response.executed_trajectory = call.response.planned_trajectory
        self._succeed(call)

    async def _plan_and_move(self, request: PlanRequest, options: Any, call: GoalCall) -> None:
        plans: list[GroupPlan | MoveItRefusal] = []

        def make_plan(positions: RobotState, checkpoint: Checkpoint) -> GroupPlan:
            try:
                plans.append(plan := request.plan(positions, checkpoint))
            except MoveItRefusal as refusal:  # a goal's outcome has no place for MoveIt's code
                plans.append(refusal)
                raise
            return plan

        delay = None
        replans = None
        if options.replan:
            delay = options.replan_delay
            replans = options.replan_attempts or _USUAL_REPLANS
            if not (0 <= delay <= MAX_REPLAN_DELAY and 0 < replans <= MAX_REPLANS):
                raise RequestError(
                    f"replan_delay must be 0 to {MAX_REPLAN_DELAY:g} s, and replan_attempts 0 to "
                    f"{MAX_REPLANS}"
                )
        goal = PlanAndFollow(make_plan, delay)
        scale = request.problem.velocity_scale
        try:
            await self._move(MotionRequest(goal, velocity_scale=scale, max_replans=replans), call)
        except MoveItRefusal as refusal:
            if plans and isinstance(plans[-1], MoveItRefusal):
                raise refusal if refusal.code is ErrorCode.PREEMPTED else plans[-1] from None
            raise
        finally:
            if plans and isinstance(last := plans[-1], GroupPlan):
                trajectory = await asyncio.to_thread(request.trajectory_message, last)
                _fill_plan(call.response, request, last, trajectory)

    def _check_wanted(self, call: GoalCall) -> None:
        if call.ticket.canceled:
            raise Refusal(Status.CANCELED, "the goal was canceled")
        if self.server.ending:
            raise Refusal(Status.CANCELED, "the node is shutting down")


def _fill_plan(result: Any, request: PlanRequest, plan: GroupPlan, trajectory: Any) -> None:
    request.fill_start(result.trajectory_start, plan)
    result.planned_trajectory = trajectory
    result.planning_time = plan.planning_time


class ExecutionEventTopic(TopicEndpoint):
    """MoveIt's clients stop the arm with this topic, and not by cancelling their goal."""

    name = "trajectory_execution_event"
    kind = String
    qos = QoSProfile(depth=100)
    waits_for_scene = False

    async def handle(self, call: Call) -> None:
        if call.request.data != "stop":
            raise RequestError(f"{self.name}: {call.request.data!r:.80} is not 'stop'")
        await self.server.stop(f"stopped by {self.name}")
