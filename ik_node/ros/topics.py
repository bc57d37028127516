"""What comes in without an answer: poses and joint targets."""

from geometry_msgs.msg import PoseStamped
from rclpy.callback_groups import MutuallyExclusiveCallbackGroup, ReentrantCallbackGroup
from sensor_msgs.msg import JointState

from ik_node.motion.requests import MotionRequest
from ik_node.refusal import Refusal
from ik_node.ros.entities import best_effort, subscribe
from ik_node.ros.frames import LastTarget
from ik_node.ros.messages import check_filled_in, positions_of, seconds_of, unpack
from ik_node.ros.motion_server import MotionServer

_GOAL_PERIOD = 0.02  # s between poses taken as goals, each of which is a whole search


class InputTopics:
    def __init__(self, server: MotionServer) -> None:
        self._server, node = server, server.node
        self._newest: bytes | None = None
        self._busy, self._last_target, self._last_goal = False, LastTarget(), 0
        poses = {"callback_group": ReentrantCallbackGroup(), "raw": True}
        subscribe(node, PoseStamped, "target_pose", self._on_target_pose, best_effort(1), **poses)
        in_order = {"callback_group": MutuallyExclusiveCallbackGroup(), "raw": True}
        subscribe(node, JointState, "~/joint_targets", self._on_joint_targets, 100, **in_order)

    async def _on_target_pose(self, data: bytes) -> None:
        """While one pose waits for its transform or its solution, only the newest is kept."""
        self._newest = data
        if self._busy:
            return
        self._busy, server = True, self._server
        while self._newest is not None:
            data, self._newest = self._newest, None
            try:
                await self._handle_pose(unpack(PoseStamped, data, "target_pose"))
                server.reporter.show_refusal(None)
            except Exception as error:
                server.report(error)
        self._busy = False

    async def _handle_pose(self, message: PoseStamped) -> None:
        server = self._server
        with server as supervisor:
            await supervisor.catch_up()
            supervisor.announce_pose()
        check_filled_in(message)
        arbiter, settings = supervisor.arbiter, server.settings
        ticket = arbiter.ticket(explicit=False)
        await server.obstacles.applied()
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

    async def _on_joint_targets(self, data: bytes) -> None:
        server = self._server
        try:
            targets = positions_of(unpack(JointState, data, "joint_targets"), "joint_targets")
            await server.obstacles.applied()
            with server as supervisor:
                supervisor.set_joint_targets(targets)
        except Exception as error:
            server.report(error)
