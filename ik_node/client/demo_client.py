"""The client of the demo and the browser view. Users' programs have `ik_node.client`.

Its goals do not block, since the view goes on drawing while the arm moves.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from typing import Any

import numpy as np
import rclpy
from geometry_msgs.msg import PoseStamped, TwistStamped
from rclpy.action import ActionClient
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import JointState
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from ik_node.action import FollowPath, MoveTo
from ik_node.client.handle import Poses, SentGoal, SentPath
from ik_node.client.handle_client import HandleClient
from ik_node.model.chain import Chain
from ik_node.model.group import JointGroup
from ik_node.model.poses import Array
from ik_node.msg import Task
from ik_node.planning.waypoint import Waypoint
from ik_node.ros.convert.messages import pose_message, seconds_of, stamped_pose
from ik_node.ros.convert.path_messages import waypoint_message
from ik_node.ros.runtime.entities import LATCHED
from ik_node.srv import AllowContact, Attach, SolveIK, SolveTasks
from ik_node.status import Status
from ik_node.trajectory.trajectory import Trajectory


class DemoClient(HandleClient):
    """It has its own executor. Call `spin` to receive messages.

    `tips` are the chains of the node's tips, and poses are in their base link.
    """

    def __init__(self, node: Node, tips: Sequence[Chain]) -> None:
        super().__init__(node)
        self._node, self._tips = node, tips
        self.joints: dict[str, float] = {}
        node.create_subscription(
            JointState, "joint_states", self._on_joints, qos_profile_sensor_data
        )
        self._twist = node.create_publisher(TwistStamped, "target_twist", 1)
        self._solve = node.create_client(SolveIK, "solve_ik")
        self._solve_tasks = node.create_client(SolveTasks, "solve_tasks")
        self._move_to = ActionClient(node, MoveTo, "move_to")
        self._follow_path = ActionClient(node, FollowPath, "follow_path")
        self._attach = node.create_client(Attach, "ik_node/attach")
        self._allow_contact = node.create_client(AllowContact, "ik_node/allow_contact")
        self.commands = 0  # the goals and stops so far, so that a sequence can tell of another's
        self._latest: SentGoal | None = None  # until it has started, or a stop has come
        self._executor = SingleThreadedExecutor(context=node.context)
        self._executor.add_node(node)

    @property
    def ready(self) -> bool:
        one = len(self._tips) == 1
        topic, service = (self._target, self._solve) if one else (self._targets, self._solve_tasks)
        connected = topic.get_subscription_count() and service.service_is_ready()
        heard = self.joints and len(self._tools) == len(self._tips)
        actions = self._move_to.server_is_ready() and self._follow_path.server_is_ready()
        return bool(connected and heard and actions)

    @property
    def scene_ready(self) -> bool:
        return bool(self._attach.service_is_ready() and self._allow_contact.service_is_ready())

    def positions(self, joints: Chain | JointGroup) -> Array:
        """Of these joints, as last measured."""
        return np.array([self.joints[name] for name in joints.joint_names])

    def spin(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            self._executor.spin_once(timeout_sec=left)

    def jog(self, twist: Array, frame: str) -> None:
        """Send the tool's linear and angular velocity, along the axes of `frame`."""
        message = TwistStamped()
        message.header.frame_id = frame
        v, w = message.twist.linear, message.twist.angular
        v.x, v.y, v.z, w.x, w.y, w.z = twist.tolist()
        self._twist.publish(message)

    def move(self, poses: Poses, seed: dict[str, float], timeout: float) -> Any:
        """Call solve_ik, or for several tips solve_tasks, with `execute`.

        Returns the response, or None if none comes in `timeout` seconds.
        """
        fields = {"seed": _joint_state(seed), "execute": True}
        if len(poses) == 1:
            future = self._solve.call_async(
                SolveIK.Request(target=stamped_pose(poses[0]), **fields)
            )
        else:
            request = SolveTasks.Request(tasks=self._pose_tasks(poses), **fields)
            future = self._solve_tasks.call_async(request)
        self._executor.spin_until_future_complete(future, timeout_sec=timeout)
        return future.result()

    def send_goal(self, target: Poses | dict[str, float], **fields: Any) -> SentGoal:
        """Send poses, or joint values by name, to `move_to`. `spin` fills in the outcome.

        `fields` are those of its goal.
        """
        request, goal = MoveTo.Goal(**fields), SentGoal()
        self._latest, self.commands = goal, self.commands + 1
        if isinstance(target, dict):
            request.joints = _joint_state(target)
        elif len(target) == 1:
            request.target = stamped_pose(target[0])
        else:
            self._solve_and_send(target, request, goal)
            return goal
        self._send(request, goal)
        return goal

    def send_path(self, waypoints: Sequence[Waypoint], **fields: Any) -> SentPath:
        """Send poses in the base link to `follow_path`. `fields` are those of its goal."""
        header, path = Header(frame_id=self._tips[0].base), SentPath()
        request = FollowPath.Goal(**fields)
        for waypoint in waypoints:
            target = PoseStamped(header=header, pose=pose_message(np.asarray(waypoint.target)))
            request.waypoints.append(waypoint_message(waypoint, target=target))
        if not request.plan_only:
            self._latest, self.commands = path, self.commands + 1
        self._send(request, path)
        return path

    def attach(self, name: str, detach: bool = False) -> SentGoal:
        return _call(self._attach, Attach.Request(name=name, detach=detach))

    def allow_contact(self, first: str, second: str, allow: bool) -> SentGoal:
        return _call(
            self._allow_contact, AllowContact.Request(first=first, second=second, allow=allow)
        )

    def _solve_and_send(self, poses: Poses, request: MoveTo.Goal, goal: SentGoal) -> None:
        """`move_to` takes only one pose, so it gets the joints that solve_tasks finds."""

        def on_solved(future: Any) -> None:
            response = future.result()
            if self._latest is not goal:  # a goal sent now would undo the stop, or the later goal
                goal.status = Status.PREEMPTED
            elif response.success:
                joints = MoveTo.Goal(
                    joints=response.solution, max_joint_travel=request.max_joint_travel
                )
                self._send(joints, goal)
            else:
                goal.status, goal.message = Status(response.status), response.message

        tasks = self._pose_tasks(poses)
        here = {name: self.joints[name] for chain in self._tips for name in chain.joint_names}
        tasks.append(Task(kind=Task.POSTURE, joints=_joint_state(here)))  # for the least motion
        self._solve_tasks.call_async(SolveTasks.Request(tasks=tasks)).add_done_callback(on_solved)

    def _pose_tasks(self, poses: Poses) -> list[Task]:
        return [
            Task(link=chain.tip, target=stamped_pose(T))
            for chain, T in zip(self._tips, poses, strict=True)
        ]

    def _send(self, request: MoveTo.Goal | FollowPath.Goal, goal: SentGoal) -> None:
        def on_started(_: object = None) -> None:
            # The node halts after a goal that displaced a stream, lest that pull the arm back.
            # Ours has ended, so it may resume, but never across a stop.
            if self._latest is goal:
                self._latest = None
                self.resume()

        def on_result(future: Any) -> None:
            result = future.result().result
            goal.status, goal.message = Status(result.status), result.message
            if isinstance(goal, SentPath):
                _fill_path(goal, result)
            if result.success:
                on_started()

        action = self._follow_path if isinstance(goal, SentPath) else self._move_to
        action.send_goal_async(request, on_started).add_done_callback(
            lambda accepted: accepted.result().get_result_async().add_done_callback(on_result)
        )

    def stop(self) -> None:
        self._latest, self.commands = None, self.commands + 1
        super().stop()

    def close(self) -> None:
        """Shut the executor down. Left to the garbage collector, it may print a traceback."""
        self._executor.shutdown()

    def on_scene(self, callback: Callable[[MarkerArray], object]) -> None:
        self._node.create_subscription(MarkerArray, "ik_node/scene", callback, LATCHED)

    def _on_joints(self, message: JointState) -> None:
        self.joints.update(zip(message.name, message.position, strict=False))


def _call(service: Any, request: Any) -> SentGoal:
    """For a service that answers with `success` and a `message`."""
    call = SentGoal()

    def on_response(future: Any) -> None:
        response = future.result()
        call.status = Status.OK if response.success else Status.INVALID_REQUEST
        call.message = response.message

    service.call_async(request).add_done_callback(on_response)
    return call


def _fill_path(path: SentPath, result: Any) -> None:
    path.fraction = result.fraction
    path.failed_waypoint = result.failed_waypoint if result.failed_waypoint >= 0 else None
    if points := result.trajectory.points:
        times = [seconds_of(p.time_from_start) for p in points]
        states = [(p.positions, p.velocities, p.accelerations) for p in points]
        path.trajectory = Trajectory(np.array(times), np.array(states))


def _joint_state(positions: dict[str, float]) -> JointState:
    return JointState(name=list(positions), position=list(positions.values()))


@contextmanager
def connect(name: str, tips: Sequence[Chain]) -> Iterator[DemoClient]:
    """A client with a node of its own, in the domain that the environment names."""
    context = rclpy.Context()
    rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
    try:
        node = Node(name, context=context, start_parameter_services=False, enable_rosout=False)
        with closing(DemoClient(node, tips)) as client:
            yield client
    finally:
        context.try_shutdown()
