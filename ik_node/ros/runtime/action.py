"""An action server, as a thin adapter on `ServiceServer`.

A ROS action is three services and two topics. rclpy's own server deserializes each goal on its
executor, under a lock that a cancel needs too, so a long path would delay both stops and cancels.
"""

import asyncio
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any, Protocol

from action_msgs.msg import GoalInfo, GoalStatus, GoalStatusArray
from action_msgs.srv import CancelGoal
from rclpy.node import Node
from rclpy.qos import qos_profile_action_status_default

from ik_node.ros.runtime.entities import advertise
from ik_node.ros.runtime.loop import spawn
from ik_node.ros.runtime.service import Answer, ServiceOptions, ServiceServer

MAX_GOALS = 2000  # that run or have a result
_LISTED_ENDED_GOALS = 20  # on the status topic, which is published whole on each change
# A long trajectory takes much memory, so a result is kept only briefly once it has been fetched.
_KEEP_RESULT = 60.0  # s
_KEEP_FETCHED_RESULT = 2.0  # s

# A call for a result runs for as long as its goal does.
_RESULTS = ServiceOptions(concurrency=MAX_GOALS, may_command=False, large_responses=True)
_CANCELS = ServiceOptions(may_command=False, never_dropped=True)


class GoalHandle:
    """One accepted goal. Its handler may set `on_cancel`, which is called for each later cancel."""

    def __init__(self, info: GoalInfo, publish_feedback: Callable[[Any], None]) -> None:
        self.publish_feedback = publish_feedback
        self.on_cancel: Callable[[], None] = lambda: None
        self.status = GoalStatus(goal_info=info, status=GoalStatus.STATUS_EXECUTING)
        self.result: Any = None
        self.ended = asyncio.Event()

    @property
    def is_cancel_requested(self) -> bool:
        return bool(self.status.status == GoalStatus.STATUS_CANCELING)


# Runs a goal to its end, and gives whether it succeeded and its result.
Execution = Callable[[GoalHandle], Awaitable[tuple[bool, Any]]]


class GoalHandler(Protocol):
    """What an action does with its goals."""

    def digest(self, goal: Any) -> Any:
        """On the reader thread: turn a goal into a form that is quick to handle."""

    def accept(self, digested: Any) -> Execution | None:
        """On the event loop, as soon as the goal has been read. None rejects it."""


class ActionServer:
    """Offers an action. The node accepts every goal, since only a result can give a reason."""

    def __init__(self, node: Node, kind: Any, name: str, handler: GoalHandler) -> None:
        self._node = node
        self._types = kind.Impl
        self._handler = handler
        self._goals: dict[bytes, GoalHandle] = {}
        self._expiries: dict[bytes, asyncio.TimerHandle] = {}  # of the goals that have ended
        prefix = f"{node.resolve_topic_name(name)}/_action"
        self._feedback = advertise(node, self._types.FeedbackMessage, f"{prefix}/feedback")
        self._statuses = advertise(
            node, GoalStatusArray, f"{prefix}/status", qos_profile_action_status_default
        )
        send_goal = _Service(self._types.SendGoalService, self._accept_goal, self._digest_goal)
        cancel_goal = _Service(CancelGoal, lambda request: partial(self._cancel, request))
        get_result = _Service(
            self._types.GetResultService, lambda request: partial(self._get_result, request)
        )
        ServiceServer(node, send_goal.kind, f"{prefix}/send_goal", send_goal, ServiceOptions())
        ServiceServer(node, CancelGoal, f"{prefix}/cancel_goal", cancel_goal, _CANCELS)
        ServiceServer(node, get_result.kind, f"{prefix}/get_result", get_result, _RESULTS)

    @property
    def has_clients(self) -> bool:
        """Every client of an action subscribes to its feedback."""
        return bool(self._feedback.get_subscription_count())

    def _digest_goal(self, request: Any) -> tuple[Any, Any]:
        return request.goal_id, self._handler.digest(request.goal)

    def _accept_goal(self, request: tuple[Any, Any]) -> Answer:
        goal_id, digested = request
        return partial(self._start, goal_id, self._handler.accept(digested))

    async def _start(self, goal_id: Any, execute: Execution | None) -> Any:
        now = self._node.get_clock().now().to_msg()
        if execute is None:
            return self._types.SendGoalService.Response(accepted=False, stamp=now)
        if len(self._goals) >= MAX_GOALS and self._expiries:
            self._forget(next(iter(self._expiries)))  # the goal that ended first
        accepted = _key(goal_id) not in self._goals and len(self._goals) < MAX_GOALS
        if accepted:
            info = GoalInfo(goal_id=goal_id, stamp=now)
            goal = GoalHandle(info, partial(self._publish_feedback, goal_id))
            self._goals[_key(goal_id)] = goal
            spawn(self._run(goal, execute))
        return self._types.SendGoalService.Response(accepted=accepted, stamp=now)

    async def _run(self, goal: GoalHandle, execute: Execution) -> None:
        self._publish_statuses()
        succeeded, result = await execute(goal)
        if succeeded:
            goal.status.status = GoalStatus.STATUS_SUCCEEDED
        elif goal.is_cancel_requested:
            goal.status.status = GoalStatus.STATUS_CANCELED
        else:
            goal.status.status = GoalStatus.STATUS_ABORTED
        goal.result = result
        goal.ended.set()
        self._publish_statuses()
        self._forget_after(_KEEP_RESULT, goal)

    async def _get_result(self, request: Any) -> Any:
        response = self._types.GetResultService.Response(status=GoalStatus.STATUS_UNKNOWN)
        if goal := self._goals.get(_key(request.goal_id)):
            await goal.ended.wait()
            response.result = goal.result
            response.status = goal.status.status
            self._forget_after(_KEEP_FETCHED_RESULT, goal)
        return response

    async def _cancel(self, request: CancelGoal.Request) -> CancelGoal.Response:
        response = CancelGoal.Response(return_code=CancelGoal.Response.ERROR_NONE)
        for goal in self._goals.values():
            if not goal.ended.is_set() and _is_selected(goal.status.goal_info, request.goal_info):
                goal.status.status = GoalStatus.STATUS_CANCELING
                goal.on_cancel()
                response.goals_canceling.append(goal.status.goal_info)
        key = _key(request.goal_info.goal_id)
        if response.goals_canceling:
            self._publish_statuses()
        elif key in self._goals:
            response.return_code = CancelGoal.Response.ERROR_GOAL_TERMINATED
        elif any(key):
            response.return_code = CancelGoal.Response.ERROR_UNKNOWN_GOAL_ID
        return response

    def _forget_after(self, seconds: float, goal: GoalHandle) -> None:
        key = _key(goal.status.goal_info.goal_id)
        if self._goals.get(key) is not goal:  # it has made room for a newer goal
            return
        if key in self._expiries:
            self._expiries[key].cancel()
        self._expiries[key] = asyncio.get_running_loop().call_later(seconds, self._forget, key)

    def _forget(self, key: bytes) -> None:
        del self._goals[key]
        self._expiries.pop(key).cancel()

    def _publish_feedback(self, goal_id: Any, feedback: Any) -> None:
        self._feedback.publish(self._types.FeedbackMessage(goal_id=goal_id, feedback=feedback))

    def _publish_statuses(self) -> None:
        unlisted = set(list(self._expiries)[:-_LISTED_ENDED_GOALS])
        statuses = [goal.status for key, goal in self._goals.items() if key not in unlisted]
        self._statuses.publish(GoalStatusArray(status_list=statuses))


class _Service:
    """The request handler of one of an action's services."""

    def __init__(
        self,
        kind: Any,
        accept: Callable[[Any], Answer],
        digest: Callable[[Any], Any] = lambda request: request,
    ) -> None:
        self.kind = kind
        self.accept = accept
        self.digest = digest

    def busy(self, message: str) -> Any:
        """These responses have no message. An empty one accepts and cancels nothing."""
        return self.kind.Response()


def _key(goal_id: Any) -> bytes:
    return bytes(goal_id.uuid)


def _is_selected(goal: GoalInfo, selection: GoalInfo) -> bool:
    """Whether a cancel means this goal: by its id, by a time, or all goals if both are zero."""
    key = _key(selection.goal_id)
    until = (selection.stamp.sec, selection.stamp.nanosec)
    if key == _key(goal.goal_id):
        return True
    if any(until):
        return bool((goal.stamp.sec, goal.stamp.nanosec) <= until)
    return not any(key)
