"""All that `moveit_interfaces` adds to the node."""

from ik_node.ros.motion_server import MotionServer
from ik_node.ros.moveit import actions, plan_services, scene_endpoints, services
from ik_node.ros.moveit.context import MoveItContext
from ik_node.ros.moveit.descriptions import DescriptionParameters, DescriptionTopics
from ik_node.ros.moveit.path_service import ComputeCartesianPath
from ik_node.ros.moveit.servo_node import offer_servo
from ik_node.ros.runtime.loop import spawn

# In the order in which they appear. A client that finds an action can use all the services.
_ENDPOINTS = (
    DescriptionTopics,
    DescriptionParameters,
    services.ComputeIK,
    services.ComputeFK,
    services.CheckStateValidity,
    ComputeCartesianPath,
    scene_endpoints.GetScene,
    scene_endpoints.ApplyScene,
    scene_endpoints.ClearOctomap,
    plan_services.QueryPlanners,
    plan_services.GetPlannerParameters,
    plan_services.SetPlannerParameters,
    plan_services.PlanKinematicPath,
    actions.ExecuteTrajectoryAction,
    actions.MoveGroupAction,
)


def offer_moveit_interfaces(server: MotionServer) -> None:
    context = MoveItContext(server)
    for warning in context.model.semantics.warnings:
        server.node.get_logger().warning(warning)
    server.named_posture = lambda names: context.model.semantics.positions_of(names)
    actions.ExecutionEventTopic(server).offer()
    scene_endpoints.SceneTopics(context)
    spawn(scene_endpoints.publish_monitored_scene(context))
    for endpoint in _ENDPOINTS:
        endpoint(context).offer()
    offer_servo(server)
