"""Clients of the node, for the marker, the demo and the browser view."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import Any

import rclpy
from geometry_msgs.msg import PoseStamped
from rclpy.action import ActionClient
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import JointState
from std_srvs.srv import Trigger
from visualization_msgs.msg import MarkerArray

from ik_node.action import MoveTo
from ik_node.model.poses import Array
from ik_node.msg import MotionState
from ik_node.ros.handle import SentGoal, StatusReport
from ik_node.ros.messages import matrix_of, pose_message
from ik_node.srv import SolveIK
from ik_node.status import Status

_STATES = {
    getattr(MotionState, name): name
    for name in ("IDLE", "MOVING", "FOLLOWING", "BRAKING", "HALTED")
}
_STATUS_TIMEOUT = 2.0  # seconds after which the node counts as gone


class NodeClient:
    """Reads the status of the `ik_node` in the namespace of `node`, and sends it commands."""

    def __init__(self, node: Node) -> None:
        self._tool: Any = None
        self._state: Any = None
        self._received_at = -math.inf
        node.create_subscription(PoseStamped, "ik_node/tool_pose", self._on_tool, 1)
        node.create_subscription(MotionState, "ik_node/status", self._on_state, 1)
        self._targets = node.create_publisher(PoseStamped, "target_pose", 1)
        self._stop = node.create_client(Trigger, "ik_node/stop")
        self._resume = node.create_client(Trigger, "ik_node/resume")

    @property
    def report(self) -> StatusReport | None:
        """The latest status, or None if the node has not published the tool pose recently."""
        state = self._state
        if state is None or time.monotonic() - self._received_at > _STATUS_TIMEOUT:
            return None
        return StatusReport(
            frame=self._tool.header.frame_id,
            tool=matrix_of(self._tool.pose),
            state=_STATES[state.state],
            status=Status(state.status),
            message=state.message,
            position_error=state.position_error,
            orientation_error=state.orientation_error,
            solve_time=state.solve_time,
            obstacles=tuple(state.obstacles),
        )

    def follow(self, T_base_tool: Array) -> None:
        self._targets.publish(PoseStamped(pose=pose_message(T_base_tool)))

    def stop(self) -> None:
        self._stop.call_async(Trigger.Request())

    def resume(self) -> None:
        self._resume.call_async(Trigger.Request())

    def _on_tool(self, message: PoseStamped) -> None:
        self._tool, self._received_at = message, time.monotonic()

    def _on_state(self, message: MotionState) -> None:
        self._state = message


class ScriptClient(NodeClient):
    """A client with its own executor, for a script. Call `spin` to receive messages."""

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self._node = node
        self.joints: dict[str, float] = {}
        node.create_subscription(
            JointState, "joint_states", self._on_joints, qos_profile_sensor_data
        )
        self._solve = node.create_client(SolveIK, "solve_ik")
        self._move_to = ActionClient(node, MoveTo, "move_to")
        self._to_resume: SentGoal | None = None
        self._executor = SingleThreadedExecutor(context=node.context)
        self._executor.add_node(node)

    @property
    def ready(self) -> bool:
        connected = self._targets.get_subscription_count() and self._solve.service_is_ready()
        return bool(connected and self._move_to.server_is_ready() and self.joints)

    def spin(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            self._executor.spin_once(timeout_sec=left)

    def move(
        self, T_base_tool: Array, seed: dict[str, float], timeout: float
    ) -> SolveIK.Response | None:
        """Call solve_ik with `execute`; None if no response comes in `timeout` seconds."""
        request = SolveIK.Request(execute=True)
        request.target.pose = pose_message(T_base_tool)
        request.seed = JointState(name=list(seed), position=list(seed.values()))
        future = self._solve.call_async(request)
        self._executor.spin_until_future_complete(future, timeout_sec=timeout)
        return future.result()

    def send_goal(self, target: Array | dict[str, float], **fields: Any) -> SentGoal:
        """Send a pose, or joint values by name, to `move_to`. `spin` fills in the outcome."""
        request, goal = MoveTo.Goal(**fields), SentGoal()
        if isinstance(target, dict):
            request.joints = JointState(name=list(target), position=list(target.values()))
        else:
            request.target.pose = pose_message(target)

        def on_started(_: object = None) -> None:
            # The node halts after a goal that displaced a stream, lest that pull the arm back.
            # Ours has ended, so it may resume, but never across a stop.
            if self._to_resume is goal:
                self._to_resume = None
                self.resume()

        def on_result(future: Any) -> None:
            result = future.result().result
            goal.status, goal.message = Status(result.status), result.message
            if result.success:
                on_started()

        self._to_resume = goal
        self._move_to.send_goal_async(request, on_started).add_done_callback(
            lambda accepted: accepted.result().get_result_async().add_done_callback(on_result)
        )
        return goal

    def stop(self) -> None:
        self._to_resume = None
        super().stop()

    def close(self) -> None:
        """Shut the executor down. Left to the garbage collector, it may print a traceback."""
        self._executor.shutdown()

    def on_obstacles(self, callback: Callable[[MarkerArray], object]) -> None:
        self._node.create_subscription(MarkerArray, "ik_node/obstacles", callback, 100)

    def _on_joints(self, message: JointState) -> None:
        self.joints.update(zip(message.name, message.position, strict=False))


@contextmanager
def connect(name: str) -> Iterator[ScriptClient]:
    """A client with a node of its own, in the domain that the environment names."""
    context = rclpy.Context()
    rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
    try:
        node = Node(name, context=context, start_parameter_services=False, enable_rosout=False)
        with closing(ScriptClient(node)) as client:
            yield client
    finally:
        context.try_shutdown()
