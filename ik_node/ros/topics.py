"""What comes in without an answer: poses and joint targets."""

from collections import deque
from collections.abc import Awaitable, Callable

from geometry_msgs.msg import PoseArray, PoseStamped
from rclpy.callback_groups import ReentrantCallbackGroup
from sensor_msgs.msg import JointState

from ik_node.errors import RequestError, listing
from ik_node.motion.arbiter import Ticket
from ik_node.motion.requests import MotionRequest
from ik_node.refusal import Refusal
from ik_node.ros.entities import best_effort, subscribe
from ik_node.ros.frames import LastTarget
from ik_node.ros.messages import check_filled_in, positions_of, seconds_of, unpack
from ik_node.ros.motion_server import MotionServer
from ik_node.status import Status

_GOAL_PERIOD = 0.02  # s between poses taken as goals, each of which is a whole search
_JOINT_TARGETS_DEPTH = 100
_MAX_ARRAY_BYTES = 8 * 2**10  # each pose in it takes time to unpack


class InputTopics:
    def __init__(self, server: MotionServer) -> None:
        self._server, node = server, server.node
        self._last_target, self._last_goal = LastTarget(), 0
        poses = _Inbox(server, self._on_target_pose, 1)
        arrays = _Inbox(server, self._on_target_poses, 1)
        joints = _Inbox(server, self._on_joint_targets, _JOINT_TARGETS_DEPTH)
        options = {"callback_group": ReentrantCallbackGroup(), "raw": True}
        subscribe(node, PoseStamped, "target_pose", poses.receive, best_effort(1), **options)
        subscribe(node, PoseArray, "target_poses", arrays.receive, best_effort(1), **options)
        subscribe(
            node, JointState, "~/joint_targets", joints.receive, _JOINT_TARGETS_DEPTH, **options
        )

    async def _on_target_pose(self, data: bytes, ticket: Ticket) -> None:
        await self._handle_pose(unpack(PoseStamped, data, "target_pose"), ticket)
        self._server.reporter.show_refusal(None)

    async def _on_target_poses(self, data: bytes, ticket: Ticket) -> None:
        tips = [chain.tip for chain in self._server.supervisor.arm.tips]
        message = unpack(PoseArray, data, "target_poses", _MAX_ARRAY_BYTES)
        if len(message.poses) != len(tips):
            raise RequestError(
                f"target_poses has {len(message.poses)} poses, and needs one for each of "
                f"tip_links: {listing(tips)}"
            )
        await self._handle_pose(message, ticket)
        self._server.reporter.show_refusal(None)

    async def _handle_pose(self, message: PoseStamped | PoseArray, ticket: Ticket) -> None:
        server = self._server
        with server as supervisor:
            await supervisor.catch_up()
            supervisor.announce_pose()
        check_filled_in(message)
        arbiter, settings = supervisor.arbiter, server.settings
        await server.obstacles.applied()
        if self._last_goal != arbiter.last_goal or supervisor.executor.moved_by_others():
            # The arm has been taken elsewhere, and the old place is not what the pose means now.
            self._last_target, self._last_goal = LastTarget(), arbiter.last_goal
        target = await server.frames.resolve(message, settings.max_target_age, self._last_target)
        if settings.target_mode == "follow" or isinstance(message, PoseArray):
            with server:
                arbiter.check(ticket)
                supervisor.on_target_pose(target, seconds_of(message.header.stamp) or None)
            return
        goal = await server.start_goal(MotionRequest(server.parser.for_topic(target)), ticket)
        for _ in range(round(_GOAL_PERIOD * settings.update_rate)):
            await server.scheduler.next_tick()
        if goal.result.sent is None:
            raise Refusal(goal.result.status, goal.result.message)

    async def _on_joint_targets(self, data: bytes, ticket: Ticket) -> None:
        targets = positions_of(unpack(JointState, data, "joint_targets"), "joint_targets")
        await self._server.obstacles.applied()
        with self._server as supervisor:
            if supervisor.arbiter.stopped_since(ticket):
                raise Refusal(Status.STOPPED, "a stop came before these joint_targets were sent")
            supervisor.set_joint_targets(targets)


class _Inbox:
    """Handles a topic's messages one at a time, in order, and keeps the newest `depth` waiting.

    Each gets its ticket as it comes, so that one that waits cannot outlive a stop.
    """

    def __init__(
        self, server: MotionServer, handle: Callable[[bytes, Ticket], Awaitable[None]], depth: int
    ) -> None:
        self._server, self._handle, self._busy = server, handle, False
        self._waiting: deque[tuple[bytes, Ticket]] = deque(maxlen=depth)

    async def receive(self, data: bytes) -> None:
        self._waiting.append((data, self._server.supervisor.arbiter.ticket(explicit=False)))
        if self._busy:
            return
        self._busy = True
        while self._waiting:
            try:
                await self._handle(*self._waiting.popleft())
            except Exception as error:
                self._server.report(error)
        self._busy = False
