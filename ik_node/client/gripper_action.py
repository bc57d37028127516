"""A gripper's action, called through its services as the node's own actions are."""

import math
import uuid
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from action_msgs.msg import GoalStatus
from action_msgs.srv import CancelGoal

from ik_node.client.connection import Connection, result_of
from ik_node.client.errors import MotionError
from ik_node.errors import RequestError
from ik_node.ros.convert.gripper_actions import GripperState, find_gripper_action
from ik_node.status import Status

_ADVICE = "is its controller active? `ros2 action list` shows the actions"


class GripperActionClient:
    """Sends goals to an action of either type. `name` is the action's or its controller's.

    Raises:
        NodeTimeout: If there is no such action.
    """

    def __init__(self, connection: Connection, name: str) -> None:
        node = connection.node
        full_name = node.full_name(name)
        found = connection.when(
            lambda: find_gripper_action(full_name, node.services()),
            f"found no gripper action at {full_name}",
            _ADVICE,
        )
        self.name, self._messages = result_of(found)
        self._connection = connection
        types = self._messages.type.Impl
        self._services = {
            "send_goal": types.SendGoalService,
            "get_result": types.GetResultService,
            "cancel_goal": CancelGoal,
        }
        for service, kind in self._services.items():
            node.add_service(self._full_name(service), kind)

    def wait_for_server(self) -> None:
        """Block until the action is served, or raise NodeTimeout."""
        names = [self._full_name(service) for service in self._services]
        connection = self._connection
        is_ready = connection.when(
            lambda: connection.node.services_are_ready(names), f"found no {self.name}", _ADVICE
        )
        result_of(is_ready)

    def send(self, goal_id: uuid.UUID, joint: str, position: float, effort: float) -> Future[Any]:
        """Send a goal, and wait until it is accepted. Returns its future response."""
        request = self._services["send_goal"].Request()
        request.goal = self._messages.goal(joint, position, effort)
        request.goal_id.uuid = list(goal_id.bytes)
        if not result_of(self._connection.call(self._full_name("send_goal"), request)).accepted:
            raise MotionError(Status.NOT_READY, f"{self.name} has rejected the goal")
        request = self._services["get_result"].Request(goal_id=request.goal_id)
        return self._connection.call(self._full_name("get_result"), request, math.inf)

    def cancel(self, goal_id: uuid.UUID) -> None:
        """Ask the gripper to stay where it is. It does not wait."""
        request = CancelGoal.Request()
        request.goal_info.goal_id.uuid = list(goal_id.bytes)
        with suppress(RequestError):  # the connection is closed
            self._connection.call(self._full_name("cancel_goal"), request)

    def state_of(self, response: Any) -> GripperState:
        """Read how a goal has ended. Raises MotionError unless it has succeeded or stalled."""
        state = self._messages.state_of(response.result)
        if response.status == GoalStatus.STATUS_CANCELED:
            raise MotionError(Status.PREEMPTED, f"another client of {self.name} has ended the goal")
        if response.status != GoalStatus.STATUS_SUCCEEDED and not state.stalled:
            raise MotionError(
                Status.NOT_FOLLOWING,
                f"{self.name} has aborted the goal without a stall; its driver's log says why",
            )
        return state

    def _full_name(self, service: str) -> str:
        return f"{self.name}/_action/{service}"
