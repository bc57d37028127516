"""The node's services and actions: their names in its namespace, and their types."""

from typing import Any

from action_msgs.srv import CancelGoal
from rcl_interfaces.srv import GetParameters
from std_srvs.srv import Trigger

from ik_node import action, srv

SOLVE_IK = "solve_ik"
SOLVE_IK_BATCH = "solve_ik_batch"
SOLVE_TASKS = "solve_tasks"
PLAN_PICK_PLACE = "plan_pick_place"
STOP = "ik_node/stop"
PAUSE = "ik_node/pause"
RESUME = "ik_node/resume"
GET_PARAMETERS = "ik_node/get_parameters"
EDIT_SCENE = "ik_node/edit_scene"
GET_SCENE = "ik_node/get_scene"
SAVE_SCENE = "ik_node/save_scene"
ATTACH = "ik_node/attach"
ALLOW_CONTACT = "ik_node/allow_contact"

MOVE_TO = "move_to"
FOLLOW_PATH = "follow_path"

ACTIONS: dict[str, Any] = {MOVE_TO: action.MoveTo, FOLLOW_PATH: action.FollowPath}

SERVICES: dict[str, Any] = {
    SOLVE_IK: srv.SolveIK,
    SOLVE_IK_BATCH: srv.SolveIKBatch,
    SOLVE_TASKS: srv.SolveTasks,
    PLAN_PICK_PLACE: srv.PlanPickPlace,
    STOP: Trigger,
    PAUSE: Trigger,
    RESUME: Trigger,
    GET_PARAMETERS: GetParameters,
    EDIT_SCENE: srv.EditScene,
    GET_SCENE: srv.GetScene,
    SAVE_SCENE: srv.SaveScene,
    ATTACH: srv.Attach,
    ALLOW_CONTACT: srv.AllowContact,
}
for _name, _action in ACTIONS.items():
    SERVICES[f"{_name}/_action/send_goal"] = _action.Impl.SendGoalService
    SERVICES[f"{_name}/_action/get_result"] = _action.Impl.GetResultService
    SERVICES[f"{_name}/_action/cancel_goal"] = CancelGoal


def is_repeatable(service: str) -> bool:
    """Whether a request may be sent again if its answer is lost."""
    if service.endswith(("/get_result", "/cancel_goal")):
        return True
    return service in (
        SOLVE_IK,
        SOLVE_IK_BATCH,
        SOLVE_TASKS,
        STOP,
        PAUSE,
        GET_PARAMETERS,
        GET_SCENE,
    )
