"""The goals, stops and scene edits of a user who also streams targets. Nothing here blocks."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from std_msgs.msg import Header

from ik_node.action import FollowPath, MoveTo
from ik_node.client import services
from ik_node.client.core import Client
from ik_node.client.errors import MotionError
from ik_node.client.monitors import JointMonitor, Poses
from ik_node.client.options import joints_of
from ik_node.client.results import failed_waypoint_of
from ik_node.client.targets import tip_tasks, waypoint_message
from ik_node.model.chain import Chain
from ik_node.msg import Task
from ik_node.planning.waypoint import Waypoint
from ik_node.ros.convert.messages import pose_message, seconds_of, stamped_pose
from ik_node.srv import AllowContact, Attach, SolveIK, SolveTasks
from ik_node.status import Status
from ik_node.trajectory.trajectory import Trajectory
from ik_node.view.sent_goal import SentGoal, SentPath, SentSolve


class Commands:
    """Sends requests, and returns records that are filled in when they end.

    The node halts after a goal that displaced a stream, so that the stream cannot pull the arm
    back. This user's stream has ended by then, so each goal is followed by a resume, unless a stop
    has come since. That resume is not sent in a pause, which it would end.

    `chains` are those of the tips, and poses are in their base link. `fields` are further fields
    of a goal.

    Attributes:
        count: The number of goals and stops so far. A sequence of goals notices others by it.
    """

    def __init__(self, client: Client, chains: Sequence[Chain], joints: JointMonitor) -> None:
        self.count = 0
        self._client = client
        self._lock = client.connection.lock
        self._chains = chains
        self._joints = joints
        self._newest: SentGoal | None = None  # until it has started, or a stop has come

    def move_joints(self, positions: Mapping[str, float], **fields: Any) -> SentGoal:
        sent = SentGoal()
        self._make_newest(sent)
        goal = MoveTo.Goal(joints=joints_of(positions, "the joints"), **fields)
        self._send(services.MOVE_TO, goal, sent)
        return sent

    def move_to(self, poses: Poses, **fields: Any) -> SentGoal:
        sent = SentGoal()
        self._make_newest(sent)
        goal = MoveTo.Goal(**fields)
        if len(poses) == 1:
            goal.target = stamped_pose(poses[0])
            self._send(services.MOVE_TO, goal, sent)
        else:
            self._solve_and_move(poses, goal.max_joint_travel, sent)
        return sent

    def follow_path(self, waypoints: Sequence[Waypoint], **fields: Any) -> SentPath:
        sent = SentPath()
        header = Header(frame_id=self._chains[0].base)
        goal = FollowPath.Goal(**fields)
        for waypoint in waypoints:
            target = PoseStamped(header=header, pose=pose_message(np.asarray(waypoint.target)))
            goal.waypoints.append(waypoint_message(waypoint, target=target))
        if not goal.plan_only:
            self._make_newest(sent)
        self._send(services.FOLLOW_PATH, goal, sent)
        return sent

    def solve_nearest(
        self, waypoint: Waypoint, seed: Mapping[str, float], position_priority: bool
    ) -> SentSolve:
        """Ask for the solution of the waypoint's pose that is nearest to `seed`. Nothing moves."""

        def on_response(response: SolveIK.Response) -> None:
            if response.success:
                solution = response.solution
                sent.positions = dict(zip(solution.name, solution.position, strict=True))
            _end_with(sent, response)

        sent = SentSolve()
        request = SolveIK.Request(
            target=stamped_pose(np.asarray(waypoint.target)),
            seed=joints_of(seed, "the seed"),
            mode="closest",
            position_priority=position_priority,
        )
        if waypoint.tolerance is not None:
            request.tolerance = np.asarray(waypoint.tolerance, float)
        self._then(self._client.connection.call(services.SOLVE_IK, request), sent, on_response)
        return sent

    def attach(self, name: str, detach: bool = False) -> SentGoal:
        return self._edit_scene(services.ATTACH, Attach.Request(name=name, detach=detach))

    def allow_contact(self, first: str, second: str, allow: bool) -> SentGoal:
        request = AllowContact.Request(first=first, second=second, allow=allow)
        return self._edit_scene(services.ALLOW_CONTACT, request)

    def stop(self) -> None:
        self._make_newest(None)
        self._client.stop()

    def resume(self) -> None:
        self._client.resume()

    def _make_newest(self, sent: SentGoal | None) -> None:
        with self._lock:
            self._newest = sent
            self.count += 1

    def _solve_and_move(self, poses: Poses, max_joint_travel: float, sent: SentGoal) -> None:
        """`move_to` takes only one pose, so give it the joint values that `solve_tasks` finds."""

        def on_solved(response: SolveTasks.Response) -> None:
            if self._newest is not sent:  # a goal sent now would undo the stop, or the later goal
                sent.end(Status.PREEMPTED)
            elif response.success:
                goal = MoveTo.Goal(joints=response.solution, max_joint_travel=max_joint_travel)
                self._send(services.MOVE_TO, goal, sent)
            else:
                _end_with(sent, response)

        targets = {chain.tip: T for chain, T in zip(self._chains, poses, strict=True)}
        measured = self._joints.positions
        start = {name: measured[name] for chain in self._chains for name in chain.joint_names}
        stay_near = Task(kind=Task.POSTURE, joints=joints_of(start, "joint_states"))
        request = SolveTasks.Request(tasks=[*tip_tasks(targets, frame=""), stay_near])
        self._then(self._client.connection.call(services.SOLVE_TASKS, request), sent, on_solved)

    def _send(self, action: str, message: Any, sent: SentGoal) -> None:
        def resume_once(_feedback: object = None) -> None:
            status = self._client.connection.status
            if self._newest is sent and not (status and status.paused):
                self._newest = None
                self.resume()

        def on_outcome(outcome: Any) -> None:
            if outcome.result.success:
                resume_once()
            if isinstance(sent, SentPath):
                _fill_path(sent, outcome.result)
            _end_with(sent, outcome.result)

        goal = self._client.create_goal(action, message)
        goal.on_feedback = resume_once
        self._then(goal.outcome, sent, on_outcome)
        try:
            self._client.send_goal(goal)
        except MotionError as error:  # the client is closing
            sent.end(error.status, error.message)

    def _edit_scene(self, service: str, request: Any) -> SentGoal:
        def on_response(response: Any) -> None:
            sent.end(Status.OK if response.success else Status.INVALID_REQUEST, response.message)

        sent = SentGoal()
        self._then(self._client.connection.call(service, request), sent, on_response)
        return sent

    def _then(self, future: Future[Any], sent: SentGoal, on_result: Callable[[Any], None]) -> None:
        """Call `on_result` with the future's result, or else end `sent` with its exception."""

        def on_done(_: object) -> None:
            error = future.exception()
            if error is None:
                on_result(future.result())
            elif isinstance(error, MotionError):
                sent.end(error.status, error.message)
            else:
                sent.end(Status.NOT_READY, str(error))

        with self._lock:  # the callback runs at once if the future is done
            future.add_done_callback(on_done)


def _end_with(sent: SentGoal, result: Any) -> None:
    sent.bodies = tuple(result.bodies)
    sent.end(Status(result.status), result.message)


def _fill_path(path: SentPath, result: FollowPath.Result) -> None:
    path.fraction = result.fraction
    path.failed_waypoint = failed_waypoint_of(result)
    if points := result.trajectory.points:
        times = [seconds_of(point.time_from_start) for point in points]
        states = [(point.positions, point.velocities, point.accelerations) for point in points]
        path.trajectory = Trajectory(np.array(times), np.array(states))
