"""Running the node's actions to their end, and stopping.

An action is called through its own services. rclpy's `ActionClient` would need an executor, and
could not cancel a goal whose acceptance has not come back.
"""

import math
import threading
import uuid
from collections.abc import Callable
from typing import Any

from action_msgs.msg import GoalStatus
from action_msgs.srv import CancelGoal
from rclpy.executors import ExternalShutdownException
from std_srvs.srv import Trigger

from ik_node.action import FollowPath, MoveTo
from ik_node.client.connection import Connection
from ik_node.client.results import MotionError, NodeTimeout, no_answer
from ik_node.msg import MotionState
from ik_node.status import Status

_ACTIONS = {"move_to": MoveTo, "follow_path": FollowPath}
_STOP = "ik_node/stop"
_UNPACKING = 30.0  # s that the node may take to accept the longest path

SERVICES = {_STOP: Trigger} | {
    f"{name}/_action/{service}": kind
    for name, action in _ACTIONS.items()
    for service, kind in [
        ("send_goal", action.Impl.SendGoalService),
        ("get_result", action.Impl.GetResultService),
        ("cancel_goal", CancelGoal),
    ]
}


class Goals:
    def __init__(self, connection: Connection, prepare: Callable[[], None]) -> None:
        """`prepare` waits until the node is fit to get a goal, or raises."""
        self._connection = connection
        self._prepare = prepare
        self.stops = 0  # how many this client has asked for
        self._closing = False
        self._threads: set[threading.Thread] = set()  # that wait for a goal

    def run(self, action: str, goal: Any, stops: int) -> tuple[bool, Any]:
        """Whether the goal succeeded, and its result. Whatever ends the wait also ends the goal.

        `stops` is the count when the move was asked for: a goal sent after a stop would undo it.
        """
        connection, send = self._connection, f"{action}/_action/send_goal"
        request = SERVICES[send].Request(goal=goal)
        request.goal_id.uuid, sent = list(uuid.uuid4().bytes), False
        self._prepare()
        try:
            with connection.lock:
                self._check_wanted()
                if stops != self.stops:
                    raise MotionError(Status.STOPPED, "a stop came before this goal started")
                self._threads.add(threading.current_thread())
                sent = True
                number = connection.send(send, request)
            connection.answer(send, number, _UNPACKING, self._check_wanted)
            ended = self._result(action, request.goal_id, self._check_wanted)
        except BaseException as error:
            if sent and not getattr(goal, "plan_only", False):
                self._abandon(action, request.goal_id, error)
            elif sent:
                self._send_cancel(action, request.goal_id)
            raise
        finally:
            self._threads.discard(threading.current_thread())
        return ended.status == GoalStatus.STATUS_SUCCEEDED, ended.result

    def stop(self) -> None:
        """Brake, and wait for that to end."""
        connection = self._connection
        with connection.lock:
            self.stops += 1
            number = connection.send(_STOP, Trigger.Request())
        answer = connection.answer(_STOP, number, 0.0)
        while connection.next_status().state == MotionState.BRAKING:
            pass
        if "still moving" in answer.message:
            raise MotionError(Status.BUSY, answer.message)

    def close(self) -> None:
        """Have the other threads cancel their goals, and wait for that."""
        with self._connection.lock:
            self._closing = True
        while others := self._threads - {threading.current_thread()}:
            others.pop().join(0.01)

    def _check_wanted(self) -> None:
        if self._closing:
            raise MotionError(Status.CANCELED, "this Arm was closed")
        if self._connection.shut_down:
            raise ExternalShutdownException

    def _result(self, action: str, goal_id: Any, check: Callable[[], None]) -> Any:
        connection, service = self._connection, f"{action}/_action/get_result"
        number = connection.send(service, SERVICES[service].Request(goal_id=goal_id))
        ended = connection.answer(service, number, math.inf, check)
        if ended.status == GoalStatus.STATUS_UNKNOWN:
            raise no_answer(f"{connection.name} does not know the goal; do two nodes run?")
        return ended

    def _send_cancel(self, action: str, goal_id: Any) -> int:
        request = CancelGoal.Request()
        request.goal_info.goal_id = goal_id
        return self._connection.send(f"{action}/_action/cancel_goal", request)

    def _abandon(self, action: str, goal_id: Any, cause: BaseException) -> None:
        """Cancel the goal, and wait for the brake. Where that is in doubt, send a stop, which also
        wins over a goal that the node has yet to read."""
        connection, at_rest = self._connection, False
        try:
            if not isinstance(cause, NodeTimeout):
                number = self._send_cancel(action, goal_id)
                answer = connection.answer(f"{action}/_action/cancel_goal", number, 0.0)
                if answer.return_code in (answer.ERROR_NONE, answer.ERROR_GOAL_TERMINATED):
                    self._result(action, goal_id, lambda: None)
                else:
                    self.stop()
                at_rest = True
        finally:
            if not at_rest:
                connection.send(_STOP, Trigger.Request())
