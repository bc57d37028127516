"""The non-blocking client, on which `Arm`, the marker, the demo and the view are built."""

import math
from concurrent.futures import Future
from typing import Any

from rclpy.executors import ExternalShutdownException
from std_srvs.srv import Trigger

from ik_node.client import services
from ik_node.client.connection import Connection, wait_until_done
from ik_node.client.errors import MotionError
from ik_node.client.goal import ActionGoal
from ik_node.client.ros_node import Subscription, best_effort
from ik_node.status import Status

_FEEDBACK_DEPTH = 10  # the topic also carries the feedback for other clients' goals


class Client:
    """Sends goals and stops, and cancels the goals that still run when it ends.

    Any thread may use it. `StreamPublishers`, `StatusMonitor` and `Readings` add topics to its
    connection. Without a `domain`, it uses `ROS_DOMAIN_ID`.

    Attributes:
        connection: For service calls and the node's status.
        stop_count: The number of stops that this client has sent.
    """

    def __init__(
        self, namespace: str = "", timeout: float = 10.0, domain: int | None = None
    ) -> None:
        self.stop_count = 0
        self._running: dict[bytes, ActionGoal] = {}
        self._is_closing = False
        self.connection = Connection(namespace, timeout, domain)
        self.connection.shutdown_callbacks.append(self._on_shutdown)
        for name, action in services.ACTIONS.items():
            feedback = Subscription(
                action.Impl.FeedbackMessage,
                f"{name}/_action/feedback",
                self._on_feedback,
                best_effort(_FEEDBACK_DEPTH),
                is_wanted=lambda: bool(self._running),
            )
            self.connection.node.subscribe(feedback)

    def create_goal(self, action: str, message: Any) -> ActionGoal:
        """Create a goal for `send_goal`, so that a caller holds it before anything is sent."""
        return ActionGoal(self.connection, action, message, self.stop)

    def send_goal(self, goal: ActionGoal, stop_count: int | None = None) -> None:
        """Send a goal.

        Args:
            goal: From `create_goal`.
            stop_count: `stop_count` when the user asked for the motion, if that was earlier.

        Raises:
            MotionError: If a stop was sent since, which the goal would undo, or if the client is
                closing.
            ExternalShutdownException: If ROS has been shut down.
        """
        with self.connection.lock:
            self.connection.check_open()
            if self._is_closing:
                raise _closed_error()
            if self.connection.was_shut_down:
                raise ExternalShutdownException
            if stop_count is not None and stop_count != self.stop_count:
                raise MotionError(Status.STOPPED, "a stop came before this goal started")
            goal.outcome.add_done_callback(lambda _: self._running.pop(goal.id, None))
            try:
                self._running[goal.id] = goal
                goal.send()
            except BaseException as error:  # after a Ctrl-C, the goal may have gone out or not
                goal.abandon(error)
                raise

    def send_and_wait(self, goal: ActionGoal, stop_count: int | None, until: Future[Any]) -> None:
        """Send a goal, and wait for one of its futures. An interruption cancels the goal."""
        try:
            self.send_goal(goal, stop_count)
            wait_until_done(until)
        except BaseException:
            self.cancel_and_wait(goal)
            raise

    def cancel_and_wait(self, goal: ActionGoal, error: BaseException | None = None) -> None:
        """Cancel a goal if it runs, and wait for the brake. If interrupted, send a stop instead."""
        if goal.id not in self._running:
            return
        try:
            goal.cancel(error)
            wait_until_done(goal.outcome)
        except BaseException as interruption:
            goal.abandon(interruption)
            raise

    def stop(self) -> Future[Trigger.Response]:
        """Have the node brake, and ignore its streams. The response comes before the arm rests."""
        with self.connection.lock:
            self.stop_count += 1
            return self.connection.call(services.STOP, Trigger.Request())

    def pause(self) -> Future[Trigger.Response]:
        """Have the node brake on the path, and wait. The response comes when the arm rests."""
        return self.connection.call(services.PAUSE, Trigger.Request(), extra_time=math.inf)

    def resume(self) -> Future[Trigger.Response]:
        """Have the node go on after a pause, and obey its streams again."""
        return self.connection.call(services.RESUME, Trigger.Request())

    def close(self) -> None:
        """Cancel the running goals, wait until the arm has braked, and disconnect."""
        try:
            with self.connection.lock:
                self._is_closing = True
                running = list(self._running.values())
                for goal in running:
                    goal.cancel(_closed_error())
            for goal in running:
                self.cancel_and_wait(goal)
        finally:
            self.connection.close()

    def _on_feedback(self, message: Any) -> None:
        if goal := self._running.get(bytes(message.goal_id.uuid)):
            goal.on_feedback(message.feedback)

    def _on_shutdown(self) -> None:
        for goal in list(self._running.values()):
            goal.cancel(ExternalShutdownException())


def _closed_error() -> MotionError:
    return MotionError(Status.CANCELED, "this Arm was closed")
