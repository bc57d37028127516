"""Sending a gripper group's target to the action that `gripper_action` names."""

import asyncio
import time
import uuid
from typing import Any

from action_msgs.msg import GoalStatus
from action_msgs.srv import CancelGoal
from rclpy.client import Client

from ik_node.motion.arbiter import Ticket
from ik_node.planning.joint_limits import checked_positions
from ik_node.refusal import Refusal
from ik_node.ros.convert.gripper_actions import GripperAction, find_gripper_action
from ik_node.ros.motion_server import MotionServer
from ik_node.ros.moveit.codes import ErrorCode, MoveItRefusal, refused_as
from ik_node.ros.runtime.entities import full_topic_name
from ik_node.status import Status

_POLL = 0.01  # s
_DISCOVERY = 2.0  # s


class GripperCommander:
    """The node's client of the gripper's action. It connects on first use."""

    def __init__(self, server: MotionServer) -> None:
        self._server = server
        self._clients: dict[str, Client] = {}
        self._messages: GripperAction | None = None

    @property
    def joint(self) -> str | None:
        """The joint that the action moves, if there is an action."""
        settings = self._server.settings
        has_action = (
            settings.gripper_action and settings.gripper_joint in self._server.arm.off_chain
        )
        return settings.gripper_joint if has_action else None

    async def move(self, target: float, ticket: Ticket) -> None:
        """Return when the fingers have arrived, or have met something. Raises a Refusal.

        A stop or a cancel makes them stay where they are.
        """
        server = self._server
        settings = server.settings
        joint = server.arm.tree.joints[settings.gripper_joint]
        with refused_as(ErrorCode.INVALID_MOTION_PLAN):
            target = checked_positions({joint.name: target}, [joint], "joint")[joint.name]
        messages = await self._connect(ticket)
        while server.supervisor.arbiter.paused:
            await self._wait(ticket)
        self._check_wanted(ticket)
        types = messages.type.Impl
        request = types.SendGoalService.Request()
        request.goal = messages.goal(joint.name, target, settings.gripper_max_effort)
        request.goal_id.uuid = list(uuid.uuid4().bytes)
        deadline = time.monotonic() + settings.gripper_timeout
        sent = self._clients["send_goal"].call_async(request)
        try:
            # A cancel must not overtake its goal, so no stop ends this wait.
            if not (await self._answer("send_goal", sent, deadline, None)).accepted:
                raise self._failure("has rejected the goal")
            query = types.GetResultService.Request(goal_id=request.goal_id)
            asked = self._clients["get_result"].call_async(query)
            response = await self._answer("get_result", asked, deadline, ticket)
        except Refusal as refusal:
            # A noisy velocity hides a stall from the controller. A cancel would end the squeeze.
            position = server.supervisor.joint_states.positions.get(joint.name, target)
            timed_out = isinstance(refusal, MoveItRefusal) and refusal.code is ErrorCode.TIMED_OUT
            if timed_out and settings.holds(position, target):
                return
            cancel = CancelGoal.Request()
            cancel.goal_info.goal_id = request.goal_id
            client = self._clients["cancel_goal"]
            client.remove_pending_request(client.call_async(cancel))
            raise
        if response.status == GoalStatus.STATUS_CANCELED:
            raise MoveItRefusal(ErrorCode.PREEMPTED, "another goal for the gripper took over")
        has_stalled = messages.state_of(response.result).stalled
        if response.status != GoalStatus.STATUS_SUCCEEDED and not has_stalled:
            raise self._failure("has aborted the goal without a stall; its driver's log says why")

    async def _connect(self, ticket: Ticket) -> GripperAction:
        node = self._server.node
        deadline = time.monotonic() + _DISCOVERY
        name = full_topic_name(node, self._server.settings.gripper_action)
        while not (self._messages and all(c.service_is_ready() for c in self._clients.values())):
            if time.monotonic() > deadline:
                raise self._failure("is not there; is its controller active?")
            if not self._messages and (
                found := find_gripper_action(name, node.get_service_names_and_types())
            ):
                action, self._messages = found
                types = self._messages.type.Impl
                kinds = {
                    "send_goal": types.SendGoalService,
                    "get_result": types.GetResultService,
                    "cancel_goal": CancelGoal,
                }
                for service, kind in kinds.items():
                    self._clients[service] = node.create_client(kind, f"{action}/_action/{service}")
            await self._wait(ticket)
        return self._messages

    async def _answer(
        self, service: str, future: Any, deadline: float, ticket: Ticket | None
    ) -> Any:
        try:
            while not future.done():
                if time.monotonic() > deadline:
                    problem = "has not finished within gripper_timeout"
                    raise self._failure(problem, ErrorCode.TIMED_OUT)
                await self._wait(ticket)
        finally:
            self._clients[service].remove_pending_request(future)
        return future.result()

    async def _wait(self, ticket: Ticket | None) -> None:
        if ticket:
            self._check_wanted(ticket)
        await asyncio.sleep(_POLL)

    def _check_wanted(self, ticket: Ticket) -> None:
        """A newer goal for the arm leaves the gripper alone."""
        if self._server.lockout:
            raise MoveItRefusal(ErrorCode.CONTROL_FAILED, self._server.lockout)
        try:
            self._server.supervisor.arbiter.check_ticket(ticket)
        except Refusal as refusal:
            if refusal.status is not Status.PREEMPTED:
                message = f"the gripper's goal was {refusal.status.name.lower()}"
                raise MoveItRefusal(ErrorCode.PREEMPTED, message) from None

    def _failure(self, problem: str, code: ErrorCode = ErrorCode.CONTROL_FAILED) -> MoveItRefusal:
        name = self._server.settings.gripper_action
        return MoveItRefusal(code, f"the gripper's action {name!r} {problem}")
