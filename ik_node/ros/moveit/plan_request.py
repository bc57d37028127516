"""Reading a MotionPlanRequest, planning it, and writing the plan into an answer."""

import math
from collections.abc import Callable
from typing import Any

from moveit_msgs.msg import DisplayTrajectory

from ik_node.config.assembly import why_no_motion
from ik_node.config.motion_settings import SLOWEST_SCALE
from ik_node.errors import RequestError, check_name
from ik_node.model.poses import Array, inverse
from ik_node.refusal import Checkpoint, checkpoint_of
from ik_node.ros.moveit.codes import ErrorCode, MoveItRefusal, refused_as
from ik_node.ros.moveit.constraint_messages import ConstraintReader
from ik_node.ros.moveit.context import MoveItContext
from ik_node.ros.moveit.model import RobotState
from ik_node.ros.moveit.motion_plan import GroupPlan, MotionProblem
from ik_node.ros.moveit.releases import path_speed
from ik_node.ros.moveit.scene_edits import SceneEdits, is_empty_diff
from ik_node.ros.moveit.scene_messages import fill_state
from ik_node.ros.moveit.trajectory_messages import robot_trajectory
from ik_node.ros.runtime.workers import share_time

MAX_PLANNING_TIME = 60.0  # s; a request may allow more, but no search goes on for longer
DIRECT_PLANNER = "PTP"
_SHAPED_PLANNERS = ("LIN", "CIRC")  # Pilz's, whose paths a search must not stand in for


class PlanRequest:
    """One MotionPlanRequest that has been checked. `read` makes it.

    Attributes:
        problem: What to plan.
        state: Where to start.
    """

    def __init__(
        self,
        context: MoveItContext,
        problem: MotionProblem,
        state: RobotState,
        edit: Callable[[SceneEdits], None] | None,
        T_model_root: Array,
    ) -> None:
        self.problem = problem
        self.state = state
        self._context = context
        self._edit = edit
        self._T_model_root = T_model_root

    @classmethod
    async def read(
        cls, context: MoveItContext, request: Any, diff: Any = None, from_arm: bool = False
    ) -> "PlanRequest":
        """Check a request. Raises a Refusal or a RequestError.

        Args:
            context: What the endpoints share.
            request: The MotionPlanRequest.
            diff: A PlanningScene that holds for this request alone.
            from_arm: Start where the arm is, whatever the request says.
        """
        model = context.model
        check_name(request.group_name, "the group")
        group = model.group(request.group_name)
        if not group.joint_names:
            message = f"group {group.name!r} has no joints that move"
            raise MoveItRefusal(ErrorCode.INVALID_GROUP_NAME, message)
        if reason := why_no_motion(model.arm):
            raise MoveItRefusal(ErrorCode.COLLISION_CHECKING_UNAVAILABLE, reason)
        _check_supported(request)
        states = []
        attached = []
        if not from_arm:
            states = [diff.robot_state, request.start_state] if diff else [request.start_state]
            attached = request.start_state.attached_collision_objects
        state = await context.reader.start(group.joint_names, states)
        has_diff = diff is not None and not is_empty_diff(diff)

        def edit(edits: SceneEdits) -> None:
            if has_diff:
                edits.diff(diff)
            with refused_as(ErrorCode.INVALID_ROBOT_STATE):
                edits.attached_objects(attached)

        reader = ConstraintReader(context, group, state)
        speed = path_speed(request)
        tool_speed = None
        if speed.max_cartesian_speed > 0:
            link = model.tip(group, speed.cartesian_speed_limited_link)
            tool_speed = (link, speed.max_cartesian_speed)
        settings = context.server.settings
        timeout = request.allowed_planning_time
        problem = MotionProblem(
            model=model,
            settings=settings,
            group=group,
            goals=await reader.goals(request.goal_constraints),
            path=await reader.path(request.path_constraints),
            timeout=min(timeout, MAX_PLANNING_TIME) if timeout > 0 else settings.planning_timeout,
            velocity_scale=_share(speed.max_velocity_scaling_factor, "velocity"),
            acceleration_scale=_share(speed.max_acceleration_scaling_factor, "acceleration"),
            tool_speed=tool_speed,
            may_detour=request.planner_id != DIRECT_PLANNER,
        )
        T_model_root = inverse(await context.reader.frame(""))
        return cls(context, problem, state, edit if has_diff or attached else None, T_model_root)

    def plan(self, positions: RobotState, checkpoint: Checkpoint) -> GroupPlan:
        """Plan on a worker, with these joint positions in place of the start's."""
        state = {**self.state, **positions}
        has_scene = self._edit or self._context.model.arm.scene
        scene = self._context.scene.copy(state, self._edit) if has_scene else None
        plan = self.problem.plan(state, scene, checkpoint)
        display = self._context.display
        if display.get_subscription_count():
            message = DisplayTrajectory(model_id=self._context.model.arm.robot.name)
            message.trajectory.append(self.trajectory_message(plan))
            self.fill_start(message.trajectory_start, plan)
            display.publish(message)
        return plan

    async def plan_only(self, wanted: Callable[[], None] = lambda: None) -> tuple[GroupPlan, Any]:
        """Plan from the start. Returns the plan and its RobotTrajectory. `wanted` may refuse."""
        check = checkpoint_of(wanted)

        def checkpoint() -> None:
            share_time()
            check()

        def job() -> tuple[GroupPlan, Any]:
            plan = self.plan({}, checkpoint)
            return plan, self.trajectory_message(plan)

        return await self._context.server.queries.run(job, timeout=math.inf)

    def trajectory_message(self, plan: GroupPlan) -> Any:
        """Make the plan's RobotTrajectory, on a worker."""
        return robot_trajectory(plan.trajectory, self._context.model.frame)

    def fill_start(self, message: Any, plan: GroupPlan) -> None:
        """Write the plan's start into a RobotState. As a diff, it leaves held parts held."""
        fill_state(message, self._context.model, plan.start, self._T_model_root)
        message.is_diff = True


def _check_supported(request: Any) -> None:
    if request.trajectory_constraints.constraints:
        problem = "trajectory_constraints are refused; use path_constraints, or several goals"
        raise MoveItRefusal(ErrorCode.INVALID_GOAL_CONSTRAINTS, problem)
    if request.reference_trajectories:
        raise RequestError("reference_trajectories are refused, as the planner takes no seed")
    if request.planner_id in _SHAPED_PLANNERS:
        raise RequestError(
            f"the planner {request.planner_id} is refused; use compute_cartesian_path for lines, "
            "or the node's follow_path for lines and arcs"
        )


def _share(factor: float, what: str) -> float | None:
    """A scaling factor. As in MoveIt, one outside (0, 1] is not set."""
    if 0 < factor < SLOWEST_SCALE:
        raise RequestError(
            f"max_{what}_scaling_factor must be at least {SLOWEST_SCALE:g}, not {factor:g}"
        )
    return factor if 0 < factor <= 1 else None
