"""The service `plan_pick_place`."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from std_msgs.msg import Header

from ik_node import msg
from ik_node.action import FollowPath
from ik_node.cause import Cause
from ik_node.collision.scene.scene import Scene, state_of
from ik_node.collision.scene.tilt import checked_max_tilt
from ik_node.config.node_settings import PoseOptions
from ik_node.errors import RequestError, unknown
from ik_node.model.poses import Array, checked_array
from ik_node.motion.fingers import finger_links
from ik_node.motion.goals.goal import MotionRequest
from ik_node.motion.goals.path_goal import plan_only
from ik_node.motion.pick_place import PickPlacePlan, PickPlacePlanner, PickPlaceRequest, part_pose
from ik_node.planning.checkpoints import interruptible
from ik_node.planning.waypoint import KINDS, Waypoint
from ik_node.refusal import Interrupted, Refusal, checkpoint_of
from ik_node.ros.convert.messages import stamped_pose
from ik_node.ros.convert.pose_array import take_poses
from ik_node.ros.convert.request_parser import motion_limits
from ik_node.ros.convert.stamped import Stamped
from ik_node.ros.endpoints.base.endpoint import Call
from ik_node.ros.endpoints.base.service import ServiceEndpoint
from ik_node.ros.runtime.service import ServiceOptions
from ik_node.ros.runtime.workers import share_time
from ik_node.srv import PlanPickPlace
from ik_node.status import Status

MAX_CANDIDATES = 1000  # of each kind
MAX_TIME = 20.0  # s
_DEFAULT_LINE = np.array([0.0, 0.0, 0.1])  # m, for the approach and the lift
_LONGEST_LINE = 10.0  # m


@dataclass(frozen=True)
class _PickPlaceFields:
    fields: PlanPickPlace.Request  # without its poses
    grasps: Array  # in their frame
    places: Array


class PlanPickPlaceService(ServiceEndpoint):
    """Chooses a grasp, a place or both, and returns the waypoints for `follow_path`."""

    name = "plan_pick_place"
    kind = PlanPickPlace
    name_fields = ("name", "tip_link", "gripper_joint")
    options = ServiceOptions(may_command=False)

    def reduce(self, request: PlanPickPlace.Request) -> _PickPlaceFields:
        grasps = _matrices(request.grasps.poses, "grasps")
        places = _matrices(request.places.poses, "places")
        if not (len(grasps) or len(places)):
            raise RequestError("there are neither grasps nor places")
        return _PickPlaceFields(request, grasps, places)

    async def handle(self, call: Call) -> None:
        server = self.server
        arm = server.arm
        settings = server.settings
        parser = server.parser
        scene = server.obstacles.checked_editor().scene
        fields = call.request.fields
        goal = FollowPath.Goal(
            tip_link=fields.tip_link,
            tool_offset=fields.tool_offset,
            max_joint_travel=fields.max_joint_travel,
        )
        _, travel = motion_limits(goal)
        request = await self._request(call, scene, goal)
        joint_states = server.supervisor.joint_states
        joint_states.check(server.supervisor.now, arm.controlled.joint_names)
        start = np.array([joint_states.positions[name] for name in arm.controlled.joint_names])
        deadline = time.monotonic() + MAX_TIME

        def check_wanted() -> None:
            share_time()
            if server.ending:
                raise Refusal(Status.STOPPED, "the node is shutting down")
            if time.monotonic() > deadline:
                message = f"no candidate that works was found within the limit of {MAX_TIME:g} s"
                raise Refusal(Status.NOT_FOUND, message)

        checkpoint = checkpoint_of(check_wanted)

        def plan_path(trial: Scene, q: Array, waypoints: Sequence[Waypoint]) -> Array:
            path = MotionRequest(parser.for_path(goal, waypoints), max_joint_travel=travel)
            result = plan_only(path, replace(arm, scene=trial), q, settings, check_wanted)
            checkpoint()  # since `plan_only` returns an interruption as its result
            outcome = result.outcome
            if result.q is None or not outcome.ok:
                raise Refusal(outcome.status, outcome.message, outcome.cause)
            return result.q

        planner = PickPlacePlanner(arm, request, plan_path)

        def plan() -> PickPlacePlan:
            try:
                with interruptible(checkpoint):
                    return planner.plan(scene, start)
            except Interrupted as interrupted:
                raise interrupted.refusal from None

        response = call.response
        try:
            _fill_plan(response, await server.queries.run(plan, timeout=math.inf))
        finally:
            grasps = _reasons(len(request.grasps), planner.grasp_failures, response.grasp)
            places = _reasons(len(request.places), planner.place_failures, response.place)
            response.grasp_statuses, response.grasp_messages = grasps
            response.place_statuses, response.place_messages = places
        response.link = scene.attached.get(request.name, request.chain.tip)
        response.fingers = finger_links(arm.tree, request.joint)

    async def _request(self, call: Call, scene: Scene, goal: FollowPath.Goal) -> PickPlaceRequest:
        arm = self.server.arm
        settings = self.server.settings
        fields = call.request.fields
        gripper: Any = fields if fields.gripper_joint else settings
        joint = gripper.gripper_joint
        if not joint:
            raise RequestError("the gripper's joint is not known; set the parameter gripper_joint")
        if joint not in arm.off_chain:
            raise RequestError(f"gripper_joint: {unknown('joint', joint, arm.off_chain)}")
        if joint not in self.server.supervisor.joint_states.positions:
            message = f"the node's joint_states lack the gripper's joint {joint!r}"
            raise Refusal(Status.NOT_READY, message, Cause(joint=joint))
        ends = [gripper.gripper_open, gripper.gripper_closed]
        opened, closed = checked_array(ends, (2,), "gripper_open and gripper_closed").tolist()
        if opened == closed:
            raise RequestError(f"gripper_open and gripper_closed must differ; both are {opened:g}")
        name = _name_in(scene, fields.name)
        T_root_base = arm.tree.link_poses({})[arm.chain.base]
        return PickPlaceRequest(
            name=name,
            chain=self.server.parser.for_path(goal, [Waypoint(np.eye(4))]).chain,
            grasps=await self._frame(call, scene, fields.grasps.header) @ call.request.grasps,
            places=await self._frame(call, scene, fields.places.header) @ call.request.places,
            approach=_line(fields.approach, "approach"),
            lift=T_root_base[:3, :3].T @ _line(fields.lift, "lift"),
            joint=joint,
            opened=opened,
            closed=closed,
            supports=[_name_in(scene, support) for support in fields.supports],
            max_tilt=checked_max_tilt(fields.max_tilt, name) if fields.max_tilt else None,
            options=settings.pose_options(PoseOptions()),
        )

    async def _frame(self, call: Call, scene: Scene, header: Header) -> Array:
        """T_base_frame, where the frame is a link, an obstacle or a TF frame."""
        server = self.server
        name = _name_in(scene, header.frame_id)
        if name in state_of(scene).world.obstacles and not server.arm.tree.find(header.frame_id):
            return part_pose(server.arm, scene, name, server.supervisor.joint_states.positions)
        max_age = server.settings.max_target_age
        return await server.frames.resolve(Stamped.origin(header), max_age, waited=call.waited)


def _name_in(scene: Scene, name: str) -> str:
    """The obstacle of a marker whose id is 0 may be named by its `ns` alone."""
    return f"{name}/0" if f"{name}/0" in scene.obstacles else name


def _matrices(poses: list[Any], what: str) -> Array:
    rows = take_poses(poses, MAX_CANDIDATES, what)
    if rows.fault:
        raise RequestError(f"{what}: {rows.fault}")
    return rows.matrices


def _line(vector: Any, what: str) -> Array:
    line = checked_array([vector.x, vector.y, vector.z], (3,), what)
    if np.abs(line).max() > _LONGEST_LINE:
        raise RequestError(f"{what} must be in metres; {np.abs(line).max():g} is far too long")
    return line if line.any() else _DEFAULT_LINE


def _fill_plan(response: PlanPickPlace.Response, plan: PickPlacePlan) -> None:
    chosen = {"grasp": plan.grasp, "place": plan.place}
    chosen = {what: index for what, index in chosen.items() if index is not None}
    response.success = True
    response.status = int(Status.OK)
    response.message = " and ".join(f"{what} {index}" for what, index in chosen.items())
    response.grasp = chosen.get("grasp", -1)
    response.place = chosen.get("place", -1)
    response.supports = list(plan.supports)
    for path in ("to_grasp", "back_off", "carry", "retreat"):
        setattr(response, path, [_waypoint_message(each) for each in getattr(plan, path)])


def _waypoint_message(waypoint: Waypoint) -> msg.Waypoint:
    message = msg.Waypoint(kind=KINDS.index(waypoint.kind), blend_radius=waypoint.blend_radius)
    if isinstance(waypoint.target, Mapping):
        message.joints.name = list(waypoint.target)
        message.joints.position = list(waypoint.target.values())
    else:
        message.target = stamped_pose(np.asarray(waypoint.target))
    return message


def _reasons(
    count: int, failures: Mapping[int, Refusal], chosen: int
) -> tuple[list[int], list[str]]:
    statuses = [msg.Status.UNSET] * count
    messages = ["not tried"] * count
    for index, refusal in failures.items():
        statuses[index] = int(refusal.status)
        messages[index] = refusal.message
    if chosen >= 0:
        statuses[chosen] = msg.Status.OK
        messages[chosen] = "chosen"
    return statuses, messages
