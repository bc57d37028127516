"""The service `plan_kinematic_path`, and those that ask about planners."""

from moveit_msgs.msg import PlannerInterfaceDescription
from moveit_msgs.srv import (
    GetMotionPlan,
    GetPlannerParams,
    QueryPlannerInterfaces,
    SetPlannerParams,
)

from ik_node.errors import RequestError
from ik_node.refusal import Refusal
from ik_node.ros.endpoints.base.endpoint import Call
from ik_node.ros.moveit.codes import ErrorCode
from ik_node.ros.moveit.plan_request import DIRECT_PLANNER, PlanRequest
from ik_node.ros.moveit.services import MoveItService
from ik_node.ros.runtime.service import ServiceOptions


class PlanKinematicPath(MoveItService):
    name = "plan_kinematic_path"
    kind = GetMotionPlan
    options = ServiceOptions(may_command=False, large_responses=True)

    async def handle(self, call: Call) -> None:
        message = call.request.motion_plan_request
        response = call.response.motion_plan_response
        request = await PlanRequest.read(self._context, message)
        plan, response.trajectory = await request.plan_only()
        request.fill_start(response.trajectory_start, plan)
        response.group_name = message.group_name
        response.planning_time = plan.planning_time
        response.error_code.val = int(ErrorCode.SUCCESS)

    def refuse(self, response: GetMotionPlan.Response, refusal: Refusal) -> None:
        super().refuse(response.motion_plan_response, refusal)


class QueryPlanners(MoveItService):
    name = "query_planner_interface"
    kind = QueryPlannerInterfaces
    waits_for_scene = False

    async def handle(self, call: Call) -> None:
        ours = PlannerInterfaceDescription(
            name="ik_node", pipeline_id="ik_node", planner_ids=["RRTConnect", DIRECT_PLANNER]
        )
        call.response.planner_interfaces.append(ours)


class GetPlannerParameters(MoveItService):
    name = "get_planner_params"
    kind = GetPlannerParams
    waits_for_scene = False

    async def handle(self, call: Call) -> None:
        """The planner has none."""


class SetPlannerParameters(MoveItService):
    name = "set_planner_params"
    kind = SetPlannerParams
    waits_for_scene = False

    async def handle(self, call: Call) -> None:
        if call.request.params.keys:
            raise RequestError("the planner has no parameters to set")
