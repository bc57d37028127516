"""`Arm`: the node's services and actions as plain methods."""

import weakref
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, overload

from numpy.typing import ArrayLike

from ik_node.action import FollowPath, MoveTo
from ik_node.client import results, services
from ik_node.client.connection import result_of
from ik_node.client.core import Client
from ik_node.client.errors import MotionError
from ik_node.client.gripper import Gripper
from ik_node.client.gripper_choice import gripper_settings
from ik_node.client.motion import Motion
from ik_node.client.options import (
    OPTIONS,
    checked_flag,
    checked_positive,
    checked_text,
    fields_of,
    joints_of,
    target_of,
)
from ik_node.client.pick_request import PickRequest, candidates, pick_request
from ik_node.client.pick_results import PickResult
from ik_node.client.picking import Picking, finish_or_start
from ik_node.client.readings import Readings
from ik_node.client.results import JointSolution, MotionResult, PlannedPath
from ik_node.client.ros_node import program_domain
from ik_node.client.scene import RemoteScene
from ik_node.client.scene_memory import SceneMemory
from ik_node.client.solving import Solving, request_for_tips
from ik_node.client.targets import task_messages, waypoint_messages
from ik_node.errors import RequestError
from ik_node.model.poses import Array
from ik_node.msg import MotionState
from ik_node.planning.waypoint import Waypoint
from ik_node.srv import SolveTasks
from ik_node.status import Status

if TYPE_CHECKING:
    from ik_node.tasks import LookAtTask, PoseTask, PostureTask

Target = ArrayLike | Mapping[str, ArrayLike]  # a 4×4 pose, or one for each of several links
Waypoints = Iterable[Waypoint | ArrayLike]


class Arm:
    """The arm of a running `ik_node`. Any thread may call its methods.

    Every method blocks. Only a move with `wait=False` does not: it returns a `Motion`.

    A pose is a 4×4 matrix in `frame`, by default the base link. Joint values are a mapping by
    name. Units are metres, radians and seconds. `options` are fields of the node's requests,
    which docs/client.md lists.

    Every method raises `NodeTimeout` if the node is absent, restarts, or is silent for `timeout`
    seconds. A move itself may take any time. If it is interrupted, as by Ctrl-C, its goal is
    canceled, and the exception is raised once the arm has braked.

    After a restart of the node, what was put into `scene` is put back before any move or solve.

    Args:
        namespace: The node's ROS namespace.
        timeout: How long to wait for the node, in seconds.

    Raises:
        RequestError: If an argument is invalid.
        NodeTimeout: If the node is not found.
    """

    def __init__(self, namespace: str = "", *, timeout: float = 10.0) -> None:
        namespace = checked_text(namespace, "namespace")
        timeout = checked_positive(timeout, "timeout")
        self._client = Client(namespace, timeout, program_domain())
        self._close = weakref.finalize(self, self._client.close)  # also called at exit
        self._connection = self._client.connection
        try:
            self._memory = SceneMemory(self._connection)
            self._scene = RemoteScene(self._connection, self._memory)
            self._readings = Readings(self._connection)
            self._solving = Solving(self._connection, self._memory, self._readings)
            self._connection.wait_for_node()
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> "Arm":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Cancel the moves and plans that still run, wait for the brake, and disconnect."""
        self._close()

    @property
    def tool_pose(self) -> Array:
        """The tool's 4×4 pose in the base link, from the next measurement."""
        return self._readings.tool_pose()

    @property
    def tool_poses(self) -> dict[str, Array]:
        """The same for each of the node's `tip_links`, by name. Empty if it has none."""
        tips = self._readings.parameter("tip_links").string_array_value
        return dict(zip(tips, self._readings.tool_poses(), strict=False))

    @property
    def joint_positions(self) -> dict[str, float]:
        """The position of every joint on `joint_states`, from the next measurement."""
        return self._readings.joint_positions()

    @property
    def scene(self) -> RemoteScene:
        """The node's obstacles."""
        return self._scene

    def solve(self, pose: Target, *, frame: str = "", **options: Any) -> JointSolution:
        """Find joint values for a pose. Nothing moves.

        Args:
            pose: The tool's target, or a mapping from several links to their targets.
            frame: The frame of the poses.
            **options: Such as `seed`, `position_only` and `timeout`.

        Returns:
            The solution. Without `success`, it has the closest joint values and the reason.

        Raises:
            RequestError: If an argument is invalid.
        """
        if isinstance(pose, Mapping):
            return self._solving.tasks(request_for_tips(pose, frame, options))
        return self._solving.pose(pose, frame, options)

    def solve_batch(
        self, poses: Iterable[ArrayLike], *, frame: str = "", **options: Any
    ) -> list[JointSolution]:
        """Find joint values for any number of poses, each from the same seed. Nothing moves.

        Args:
            poses: The tool's targets.
            frame: The frame of the poses.
            **options: As for `solve`. `timeout` is for each pose.

        Returns:
            A solution for each pose, in the same order.

        Raises:
            RequestError: If an argument is invalid.
            MotionError: If the node refuses the whole batch, as when it is busy.
        """
        return self._solving.batch(poses, frame, options)

    def place_base(self, pose: Target, *, frame: str = "", **options: Any) -> JointSolution:
        """Find where a mobile base must stand, and joint values from there. Nothing moves.

        Args:
            pose: The tool's target, or a mapping from several links to their targets.
            frame: The frame of the poses, such as `odom`.
            **options: `position_only`, `tolerance`, `seed`, `timeout` and `locked_joints`.

        Returns:
            The solution, with its `base_pose`. The base stays if the arm can do it alone.

        Raises:
            RequestError: If an argument is invalid, or the robot has no mobile base.
        """
        request = request_for_tips(
            pose if isinstance(pose, Mapping) else {"": pose}, frame, options
        )
        request.place_base = True
        return self._solving.tasks(request)

    def solve_tasks(
        self,
        tasks: Sequence["PoseTask | LookAtTask | PostureTask"],
        targets: Sequence[ArrayLike | Mapping[str, float]],
        **options: Any,
    ) -> JointSolution:
        """Find joint values for the library's tasks. Nothing moves.

        Args:
            tasks: The tasks, with their priorities.
            targets: For each task a pose, a point, or joint values by name.
            **options: `seed`, `timeout` and `locked_joints`.

        Returns:
            The solution. Its errors are the largest among the tasks of the first priority.

        Raises:
            RequestError: If an argument is invalid.
        """
        fields = fields_of(options, OPTIONS["solve_tasks"])
        request = SolveTasks.Request(tasks=task_messages(tasks, targets), **fields)
        return self._solving.tasks(request)

    @overload
    def move_to(
        self, pose: Target, *, wait: Literal[True] = True, **options: Any
    ) -> MotionResult: ...

    @overload
    def move_to(self, pose: Target, *, wait: Literal[False], **options: Any) -> Motion: ...

    def move_to(
        self, pose: Target, *, frame: str = "", wait: bool = True, **options: Any
    ) -> MotionResult | Motion:
        """Move to a pose in joint space, and wait for the arrival.

        Args:
            pose: The tool's target, or a mapping from several links to their targets.
            frame: The frame of the poses.
            wait: With False, return a `Motion` at once.
            **options: Those of `solve`, and such as `velocity_scale` and `allow_approximate`.

        Returns:
            The measured errors at the end.

        Raises:
            RequestError: If an argument is invalid.
            MotionError: If the move is refused or stopped, or does not arrive.
        """
        stop_count = self._client.stop_count
        if isinstance(pose, Mapping):
            limits = {name: options.pop(name, None) for name in OPTIONS["move_joints"]}
            goal = MoveTo.Goal(**fields_of(limits, OPTIONS["move_joints"]))
            positions = self._solving.nearest(request_for_tips(pose, frame, options))
            goal.joints = joints_of(positions, "the solution")
        else:
            fields = fields_of(options, OPTIONS["move_to"])
            goal = MoveTo.Goal(target=target_of(pose, frame), **fields)
        return self._move(services.MOVE_TO, goal, stop_count, wait)

    @overload
    def move_line(
        self, pose: ArrayLike, *, wait: Literal[True] = True, **options: Any
    ) -> MotionResult: ...

    @overload
    def move_line(self, pose: ArrayLike, *, wait: Literal[False], **options: Any) -> Motion: ...

    def move_line(
        self, pose: ArrayLike, *, frame: str = "", wait: bool = True, **options: Any
    ) -> MotionResult | Motion:
        """Move the tool along a straight line to a pose, and wait for the arrival.

        Args:
            pose: The tool's target.
            frame: The frame of the pose.
            wait: With False, return a `Motion` at once.
            **options: Such as `velocity_scale`, `tolerance` and `allow_approximate`.

        Returns:
            The measured errors at the end.

        Raises:
            RequestError: If an argument is invalid.
            MotionError: If the move is refused or stopped, or does not arrive.
        """
        stop_count = self._client.stop_count
        fields = fields_of(options, OPTIONS["move_line"])
        goal = MoveTo.Goal(target=target_of(pose, frame), straight_line=True, **fields)
        return self._move(services.MOVE_TO, goal, stop_count, wait)

    @overload
    def move_joints(
        self, positions: Mapping[str, float], *, wait: Literal[True] = True, **options: Any
    ) -> MotionResult: ...

    @overload
    def move_joints(
        self, positions: Mapping[str, float], *, wait: Literal[False], **options: Any
    ) -> Motion: ...

    def move_joints(
        self, positions: Mapping[str, float], *, wait: bool = True, **options: Any
    ) -> MotionResult | Motion:
        """Move joints, and wait for the arrival. Joints that are not named stay.

        Args:
            positions: The targets of any of the controllers' joints, including a gripper's.
            wait: With False, return a `Motion` at once.
            **options: `velocity_scale` and `max_joint_travel`.

        Returns:
            The measured errors at the end.

        Raises:
            RequestError: If an argument is invalid.
            MotionError: If the move is refused or stopped, or does not arrive.
        """
        stop_count = self._client.stop_count
        fields = fields_of(options, OPTIONS["move_joints"])
        goal = MoveTo.Goal(joints=joints_of(positions, "positions"), **fields)
        return self._move(services.MOVE_TO, goal, stop_count, wait)

    @overload
    def follow_path(
        self, waypoints: Waypoints, *, wait: Literal[True] = True, **options: Any
    ) -> MotionResult: ...

    @overload
    def follow_path(
        self, waypoints: Waypoints, *, wait: Literal[False], **options: Any
    ) -> Motion: ...

    def follow_path(
        self,
        waypoints: Waypoints,
        *,
        frame: str = "",
        speed: float = 0.0,
        blend_radius: float = 0.0,
        wait: bool = True,
        **options: Any,
    ) -> MotionResult | Motion:
        """Move through waypoints, and wait for the arrival. The whole path is checked first.

        Args:
            waypoints: `Waypoint`s, or bare poses, which are reached along straight lines.
            frame: The frame of the poses.
            speed: The tool's speed towards each bare pose, in m/s. 0 is as fast as allowed.
            blend_radius: The blend radius at each bare pose, in metres.
            wait: With False, return a `Motion` at once.
            **options: Such as `velocity_scale` and `path_tolerance`.

        Returns:
            The measured errors at the last waypoint.

        Raises:
            RequestError: If an argument is invalid.
            MotionError: If the path is refused or stopped, or does not arrive.
        """
        stop_count = self._client.stop_count
        goal = FollowPath.Goal(**fields_of(options, OPTIONS["follow_path"]))
        goal.waypoints = waypoint_messages(waypoints, frame, speed, blend_radius)
        return self._move(services.FOLLOW_PATH, goal, stop_count, wait)

    def plan_path(
        self,
        waypoints: Waypoints,
        *,
        frame: str = "",
        speed: float = 0.0,
        blend_radius: float = 0.0,
        **options: Any,
    ) -> PlannedPath:
        """Plan what `follow_path` would do. Nothing moves.

        Args:
            waypoints: As for `follow_path`.
            frame: As for `follow_path`.
            speed: As for `follow_path`.
            blend_radius: As for `follow_path`.
            **options: Those of `follow_path`, and `start`: joint values in place of the arm's.

        Returns:
            The trajectory, or else where and why the path fails.

        Raises:
            RequestError: If an argument is invalid.
        """
        message = FollowPath.Goal(plan_only=True, **fields_of(options, OPTIONS["plan_path"]))
        message.waypoints = waypoint_messages(waypoints, frame, speed, blend_radius)
        self._memory.ensure_restored()
        goal = self._client.create_goal(services.FOLLOW_PATH, message)
        self._client.send_and_wait(goal, stop_count=None, until=goal.outcome)
        return results.planned_path(goal.outcome.result().result)

    def gripper(
        self,
        controller: str = "",
        *,
        joint: str | None = None,
        open: float | None = None,
        closed: float | None = None,
        max_effort: float | None = None,
        timeout: float | None = None,
    ) -> Gripper:
        """Find a gripper. For the node's own, its `gripper_` parameters are the defaults.

        Args:
            controller: A gripper's controller, its action, or one of the node's joints.
            joint: The joint that an action moves.
            open: That joint's position when open.
            closed: Its position when closed on nothing.
            max_effort: The effort of each goal, in N or N·m.
            timeout: How long one move may take, in seconds.

        Returns:
            The gripper.

        Raises:
            RequestError: If an argument is invalid, or no gripper is named.
            NodeTimeout: If its action is not found.
        """
        settings = gripper_settings(
            self._readings,
            controller,
            joint=joint,
            open=open,
            closed=closed,
            max_effort=max_effort,
            timeout=timeout,
        )
        return Gripper(settings, self._client, self._readings, self.move_joints)

    @overload
    def pick(
        self, name: str, grasps: ArrayLike, *, wait: Literal[True] = True, **options: Any
    ) -> PickResult: ...

    @overload
    def pick(
        self, name: str, grasps: ArrayLike, *, wait: Literal[False], **options: Any
    ) -> Picking: ...

    def pick(
        self,
        name: str,
        grasps: ArrayLike,
        *,
        frame: str = "",
        place: ArrayLike | None = None,
        place_frame: str = "",
        gripper: Gripper | None = None,
        wait: bool = True,
        **options: Any,
    ) -> PickResult | Picking:
        """Grasp an obstacle and lift it, by the first candidate for which every step is possible.

        Args:
            name: The obstacle's name.
            grasps: Poses of the tool, best first.
            frame: Their frame. It may be an obstacle's name.
            place: Poses as for `place`. The part then goes on to one of them without a stop.
            place_frame: Their frame.
            gripper: By default the node's.
            wait: With False, return a `Picking` at once.
            **options: Those of `place`, and `supports` and `max_tilt` as for `scene.attach`.

        Returns:
            The candidates that were used.

        Raises:
            RequestError: If an argument is invalid.
            NoCandidate: If none is possible. Nothing has moved.
            GraspMissed: If the fingers close on nothing.
            PartDropped: If they lose the part.
            MotionError: If a move is refused or stopped, or the gripper fails.
        """
        stop_count = self._client.stop_count
        places = None if place is None else candidates(place, place_frame, "place")
        request = pick_request(name, candidates(grasps, frame, "grasp"), places, options)
        return self._pick_or_place(request, gripper, stop_count, wait)

    @overload
    def place(
        self, name: str, poses: ArrayLike, *, wait: Literal[True] = True, **options: Any
    ) -> PickResult: ...

    @overload
    def place(
        self, name: str, poses: ArrayLike, *, wait: Literal[False], **options: Any
    ) -> Picking: ...

    def place(
        self,
        name: str,
        poses: ArrayLike,
        *,
        frame: str = "",
        gripper: Gripper | None = None,
        wait: bool = True,
        **options: Any,
    ) -> PickResult | Picking:
        """Set a held part down and back off, at the first pose for which every step is possible.

        Args:
            name: The part's name.
            poses: Poses of the part, best first.
            frame: Their frame. It may be an obstacle's name.
            gripper: By default the node's.
            wait: With False, return a `Picking` at once.
            **options: Such as `approach`, `lift` and `speed`, which docs/picking.md lists.

        Returns:
            The candidate that was used.

        Raises:
            RequestError: If an argument is invalid, or the part is not held.
            NoCandidate: If none is possible. Nothing has moved.
            PartDropped: If the fingers lose the part.
            MotionError: If a move is refused or stopped, or the gripper fails.
        """
        stop_count = self._client.stop_count
        request = pick_request(name, None, candidates(poses, frame, "place"), options)
        return self._pick_or_place(request, gripper, stop_count, wait)

    def stop(self) -> None:
        """Brake, and wait for rest. The node then ignores its streams until `resume` or a move.

        A gripper's fingers halt too, unless they rest on something.

        Raises:
            MotionError: With `BUSY`, if another client of the controller still moves the arm.
        """
        result_of(self._client.stop())
        status = self._connection.next_status()
        while status.state == MotionState.BRAKING:
            status = self._connection.next_status()
        if status.other_client:
            raise MotionError(
                Status.BUSY,
                "the node has halted, but another client's goal on the controller is still moving "
                "the arm; cancel that goal",
            )

    def pause(self) -> None:
        """Brake on the path, and wait for rest. Moves, later ones too, then wait for `resume`.

        `stop` ends the pause and the paused move, and so does a cancel of that move.

        Raises:
            MotionError: With `BUSY`, if another client of the controller still moves the arm, or
                if a resume has come before the arm was at rest.
        """
        response = result_of(self._client.pause())
        if not response.success:
            raise MotionError(Status.BUSY, response.message)

    def resume(self) -> None:
        """Go on with a paused move, and obey the streams again. A stopped move does not go on.

        Raises:
            MotionError: With `NOT_READY`, if the node cannot move the arm.
        """
        self._memory.ensure_restored()
        response = result_of(self._client.resume())
        if not response.success:
            raise MotionError(Status.NOT_READY, response.message)

    def _pick_or_place(
        self, request: PickRequest, gripper: Gripper | None, stop_count: int, wait: bool
    ) -> PickResult | Picking:
        if not isinstance(gripper, Gripper | None):
            raise RequestError(f"gripper must come from Arm.gripper, not {gripper!r:.80}")
        gripper = gripper or self.gripper()
        picking = Picking(self._client, self._memory, self._scene, gripper, request, stop_count)
        return finish_or_start(picking, checked_flag(wait, "wait"))

    def _move(
        self, action: str, message: Any, stop_count: int, wait: bool
    ) -> MotionResult | Motion:
        wait = checked_flag(wait, "wait")
        self._memory.ensure_restored()
        goal = self._client.create_goal(action, message)
        motion = Motion(self._client, goal)
        # Once the node has accepted the goal, no later request can overtake it.
        self._client.send_and_wait(goal, stop_count, until=goal.outcome if wait else goal.accepted)
        return motion.result() if wait else motion
