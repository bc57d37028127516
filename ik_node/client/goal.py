"""One goal of an action, from its request to its result.

The action is called through its services. rclpy's `ActionClient` cannot cancel a goal before the
acceptance has come back, nor fetch the result of a goal that was sent from another context.
"""

import math
import uuid
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from action_msgs.msg import GoalStatus
from action_msgs.srv import CancelGoal

from ik_node.client.connection import Connection
from ik_node.client.errors import MotionError, node_timeout
from ik_node.client.services import SERVICES
from ik_node.errors import RequestError
from ik_node.status import Status

_LONGEST_ACCEPTANCE = 30.0  # s that the node may take to read the longest path


class ActionGoal:
    """A goal for `move_to` or `follow_path`. No method blocks.

    If it is ever in doubt whether the goal still moves the arm, the arm is stopped.

    Args:
        connection: To the node.
        action: The action's name.
        message: The action's goal message.
        stop: Sends a stop.

    Attributes:
        accepted: Done once the node has accepted the goal, or the goal has ended.
        outcome: The future response of `get_result`, which has the goal's `status` and `result`.
        on_feedback: Called with each feedback message, on the client's thread.
    """

    def __init__(
        self, connection: Connection, action: str, message: Any, stop: Callable[[], object]
    ) -> None:
        self.id = uuid.uuid4().bytes
        self.accepted: Future[None] = Future()
        self.outcome: Future[Any] = Future()
        self.outcome.add_done_callback(lambda _: self._set_accepted())
        self.on_feedback: Callable[[Any], object] = lambda _: None
        self._connection = connection
        self._action = action
        self._message = message
        self._stop = stop
        self._moves_the_arm = not getattr(message, "plan_only", False)
        self._is_canceled = False
        self._cancel_error: BaseException | None = None

    def send(self) -> None:
        request = SERVICES[self._service("send_goal")].Request(goal=self._message)
        request.goal_id.uuid = list(self.id)
        self._call("send_goal", request, self._on_accepted, _LONGEST_ACCEPTANCE)

    def cancel(self, error: BaseException | None = None) -> None:
        """Cancel the goal. `outcome` is done once the arm has braked, with `error` if given."""
        with self._connection.lock:
            if self.outcome.done() or self._is_canceled:
                return
            self._is_canceled = True
            self._cancel_error = error
            self._send_cancel()

    def abandon(self, error: BaseException) -> None:
        """Send a stop, or for `plan_only` a cancel, and fail with `error` at once."""
        with self._connection.lock:
            if self.outcome.done():
                return
            with suppress(RequestError):  # the connection is closed
                if self._moves_the_arm:
                    self._stop()
                else:
                    self._connection.call(self._service("cancel_goal"), self._cancel_request())
            self.outcome.set_exception(error)

    def _on_accepted(self, _: Any) -> None:
        self._set_accepted()
        request = SERVICES[self._service("get_result")].Request()
        request.goal_id.uuid = list(self.id)
        self._call("get_result", request, self._on_result, math.inf)
        if self._is_canceled:  # the node may have read the first cancel before the goal
            self._send_cancel()

    def _set_accepted(self) -> None:
        if not self.accepted.done():
            self.accepted.set_result(None)

    def _on_result(self, response: Any) -> None:
        # The node soon forgets a goal that has ended, so a repeated request may not find it.
        is_known = response.status != GoalStatus.STATUS_UNKNOWN
        if self._is_canceled and (self._cancel_error or not is_known):
            self._end_as_canceled()
        elif is_known:
            self.outcome.set_result(response)
        else:
            node = self._connection.description
            self.abandon(node_timeout(f"{node} does not know the goal; are two nodes running?"))

    def _send_cancel(self) -> None:
        was_accepted = self.accepted.done()

        def on_response(response: CancelGoal.Response) -> None:
            codes = (response.ERROR_NONE, response.ERROR_GOAL_TERMINATED)
            has_reached_goal = was_accepted or response.return_code in codes
            if self._moves_the_arm and not has_reached_goal:
                self._stop()  # a stop also wins over a goal that the node has not read yet
            elif not self._moves_the_arm and has_reached_goal:
                self._end_as_canceled()  # there is no braking to wait for

        self._call("cancel_goal", self._cancel_request(), on_response)

    def _end_as_canceled(self) -> None:
        error = self._cancel_error or MotionError(Status.CANCELED, "the goal was canceled")
        self.outcome.set_exception(error)

    def _cancel_request(self) -> CancelGoal.Request:
        request = CancelGoal.Request()
        request.goal_info.goal_id.uuid = list(self.id)
        return request

    def _service(self, name: str) -> str:
        return f"{self._action}/_action/{name}"

    def _call(
        self, name: str, request: Any, on_response: Callable[[Any], None], extra_time: float = 0.0
    ) -> None:
        def on_done(future: Future[Any]) -> None:
            if error := future.exception():
                self.abandon(error)
            elif not self.outcome.done():
                on_response(future.result())

        with self._connection.lock:
            future = self._connection.call(self._service(name), request, extra_time)
            future.add_done_callback(on_done)
