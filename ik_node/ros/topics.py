"""What comes in without an answer: poses, joint targets and obstacles."""

from geometry_msgs.msg import PoseStamped
from rclpy.callback_groups import ReentrantCallbackGroup
from sensor_msgs.msg import JointState
from visualization_msgs.msg import MarkerArray

from ik_node.motion.requests import MotionRequest
from ik_node.refusal import Refusal
from ik_node.ros.entities import best_effort, subscribe
from ik_node.ros.frames import LastTarget
from ik_node.ros.messages import check_filled_in, positions_of, seconds_of
from ik_node.ros.motion_server import MotionServer
from ik_node.status import Status

_GOAL_PERIOD = 0.02  # s between poses taken as goals, each of which is a whole search


class InputTopics:
    def __init__(self, server: MotionServer) -> None:
        self._server, node = server, server.node
        self._newest: PoseStamped | None = None
        self._busy, self._last_target, self._last_goal = False, LastTarget(), 0
        group = ReentrantCallbackGroup()
        subscribe(
            node,
            PoseStamped,
            "target_pose",
            self._on_target_pose,
            best_effort(1),
            callback_group=group,
        )
        subscribe(node, JointState, "~/joint_targets", self._on_joint_targets, 10)
        subscribe(node, MarkerArray, "~/obstacles", self._on_obstacles, 100)

    async def _on_target_pose(self, message: PoseStamped) -> None:
        """While one pose waits for its transform or its solution, only the newest is kept."""
        self._newest = message
        if self._busy:
            return
        self._busy, server = True, self._server
        while self._newest is not None:
            message, self._newest = self._newest, None
            try:
                await self._handle_pose(message)
                server.reporter.show_refusal(None)
            except Exception as error:
                server.reporter.show_refusal(server.refusal_for(error))
        self._busy = False

    async def _handle_pose(self, message: PoseStamped) -> None:
        server = self._server
        with server as supervisor:
            await supervisor.catch_up()
            supervisor.announce_pose()
        check_filled_in(message)
        arbiter, settings = supervisor.arbiter, server.settings
        ticket = arbiter.ticket(explicit=False)
        if self._last_goal != arbiter.last_goal or supervisor.executor.moved_by_others():
            # The arm has been taken elsewhere, and the old place is not what the pose means now.
            self._last_target, self._last_goal = LastTarget(), arbiter.last_goal
        target = await server.frames.resolve(message, settings.max_target_age, self._last_target)
        if settings.target_mode == "follow":
            with server:
                arbiter.check(ticket)
                supervisor.on_target_pose(target, seconds_of(message.header.stamp) or None)
            return
        goal = await server.start_goal(MotionRequest(server.parser.for_topic(target)), ticket)
        for _ in range(round(_GOAL_PERIOD * settings.update_rate)):
            await server.scheduler.next_tick()
        if goal.result.sent is None:
            raise Refusal(goal.result.status, goal.result.message)

    def _on_joint_targets(self, message: JointState) -> None:
        server = self._server
        try:
            with server as supervisor:
                supervisor.set_joint_targets(positions_of(message, "joint_targets"))
        except Exception as error:
            server.reporter.show_refusal(server.refusal_for(error))

    def _on_obstacles(self, message: MarkerArray) -> None:
        server = self._server
        try:
            if (scene := server.supervisor.arm.scene) is None:
                raise Refusal(
                    Status.INVALID_REQUEST, "obstacles are ignored without avoid_collisions"
                )
            from ik_node.ros.obstacles import apply_markers

            if refused := apply_markers(
                scene, message, server.frames.locate, server.settings.clearance
            ):
                raise Refusal(Status.INVALID_REQUEST, "; ".join(refused[:3]))
        except Exception as error:
            server.reporter.show_refusal(server.refusal_for(error))
