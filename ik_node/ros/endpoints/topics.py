"""What comes in without an answer: the streams, joint targets and the deadman."""

from collections import deque
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any

from geometry_msgs.msg import PoseArray, PoseStamped, TwistStamped
from nav_msgs.msg import Path
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.qos import QoSProfile
from sensor_msgs.msg import JointState
from std_msgs.msg import Bool
from trajectory_msgs.msg import JointTrajectory

from ik_node.errors import RequestError, listing
from ik_node.motion.arbiter import Ticket
from ik_node.motion.goals.requests import MotionRequest
from ik_node.motion.streams import streams
from ik_node.motion.streams.servo import StreamMessage
from ik_node.refusal import Refusal
from ik_node.ros.convert.messages import (
    check_filled_in,
    matrix_of,
    poses_of,
    positions_of,
    seconds_of,
    unpack,
)
from ik_node.ros.convert.stream_parser import StreamParser
from ik_node.ros.frames import LastTarget
from ik_node.ros.motion_server import MotionServer
from ik_node.ros.runtime.entities import best_effort, subscribe
from ik_node.ros.runtime.scheduler import OncePerTick
from ik_node.status import Status

_GOAL_PERIOD = 0.02  # s between poses taken as goals, each of which is a whole search
_JOINT_TARGETS_DEPTH = 100
_CHUNKS_DEPTH = 5  # a later chunk need not replace all of an earlier one
_MAX_ARRAY_BYTES = 8 * 2**10  # each pose in it takes time to unpack

Handler = Callable[[bytes, Ticket], Awaitable[None]]
Parser = Callable[[Any], Awaitable[StreamMessage]]
Gate = Callable[[str], None]


class InputTopics:
    def __init__(self, server: MotionServer) -> None:
        self._server, parser = server, StreamParser(server)
        self._last_target, self._last_goal = LastTarget(), 0
        self._subscribe(PoseStamped, streams.POSE, self._on_target_pose, best_effort(1))
        self._subscribe(PoseArray, streams.POSES, self._on_target_poses, best_effort(1))
        for kind, topic, parse, depth in (
            (TwistStamped, streams.TWIST, parser.twist, 1),
            (JointState, streams.JOINT_VELOCITIES, parser.joint_velocities, 1),
            (JointState, streams.JOINT_POSITIONS, parser.joint_positions, 1),
            (Path, streams.PATH, parser.path, _CHUNKS_DEPTH),
            (JointTrajectory, streams.TRAJECTORY, parser.trajectory, _CHUNKS_DEPTH),
        ):
            self.add_stream(kind, topic, parse, depth)
        reliable = QoSProfile(depth=_JOINT_TARGETS_DEPTH)
        self._subscribe(JointState, "~/joint_targets", self._on_joint_targets, reliable)
        if topic := server.settings.deadman_topic:
            subscribe(server.node, Bool, topic, self._on_deadman, best_effort(10))

    def add_stream(
        self, kind: type, topic: str, parse: Parser, depth: int = 1, admit: Gate = lambda _: None
    ) -> None:
        """`admit` gets a message's stream just before the message is obeyed, and may raise."""
        handle = partial(self._on_stream, kind, topic, parse, admit)
        self._subscribe(kind, topic, handle, best_effort(depth))

    def _subscribe(self, kind: type, topic: str, handle: Handler, qos: QoSProfile) -> None:
        """Each topic in the executor's wait set costs time on every turn, and most are never used.
        So until its first message, one is looked at only once in a tick."""
        server, inbox = self._server, _Inbox(self._server, handle, qos.depth)
        always = ReentrantCallbackGroup()

        async def receive(data: bytes) -> None:
            subscription.callback_group = always
            await inbox.receive(data)

        group = OncePerTick(server.scheduler)
        subscription = subscribe(
            server.node, kind, topic, receive, qos, callback_group=group, raw=True
        )

    def _on_deadman(self, message: Bool) -> None:
        try:
            with self._server as supervisor:
                supervisor.on_deadman(message.data)
        except Exception as error:
            self._server.report(error)

    async def _on_stream(
        self, kind: type, topic: str, parse: Parser, admit: Gate, data: bytes, ticket: Ticket
    ) -> None:
        server, message = self._server, unpack(kind, data, topic)
        try:
            parsed = await parse(message)
        except RequestError as error:
            raise RequestError(f"{topic}: {error}") from None
        await self._announce(parsed.topic)
        await server.obstacles.applied()
        admit(parsed.topic)
        self._follow(parsed, ticket)

    async def _announce(self, topic: str) -> None:
        with self._server as supervisor:
            await supervisor.catch_up()
            supervisor.announce(topic)

    def _follow(self, message: StreamMessage, ticket: Ticket) -> None:
        with self._server as supervisor:
            supervisor.arbiter.check(ticket)
            supervisor.on_stream(message)
        self._server.reporter.show_refusal(None)

    async def _on_target_pose(self, data: bytes, ticket: Ticket) -> None:
        await self._on_poses(streams.POSE, unpack(PoseStamped, data, streams.POSE), ticket)

    async def _on_target_poses(self, data: bytes, ticket: Ticket) -> None:
        tips = [chain.tip for chain in self._server.supervisor.arm.tips]
        message = unpack(PoseArray, data, streams.POSES, _MAX_ARRAY_BYTES)
        if len(message.poses) != len(tips):
            raise RequestError(
                f"target_poses has {len(message.poses)} poses, and needs one for each of "
                f"tip_links: {listing(tips)}"
            )
        await self._on_poses(streams.POSES, message, ticket)

    async def _on_poses(self, topic: str, message: PoseStamped | PoseArray, ticket: Ticket) -> None:
        server, supervisor = self._server, self._server.supervisor
        check_filled_in(message)
        for pose in poses_of(message):  # a bad one must not count as a message of the stream
            matrix_of(pose, "target")
        await self._announce(topic)
        arbiter, settings = supervisor.arbiter, server.settings
        await server.obstacles.applied()
        elsewhere = self._last_goal != arbiter.last_goal or supervisor.executor.moved_by_others()
        if elsewhere or supervisor.turns.owner not in ("", topic):
            # The arm has been taken elsewhere, and the old place is not what the pose means now.
            self._last_target, self._last_goal = LastTarget(), arbiter.last_goal
        target = await server.frames.resolve(message, settings.max_target_age, self._last_target)
        if settings.target_mode == "follow" or topic == streams.POSES:
            stamp = seconds_of(message.header.stamp) or None
            self._follow(StreamMessage(topic, target.reshape(-1, 4, 4), stamp), ticket)
            return
        goal = await server.start_goal(MotionRequest(server.parser.for_topic(target)), ticket)
        for _ in range(round(_GOAL_PERIOD * settings.update_rate)):
            await server.scheduler.next_tick()
        if goal.result.sent is None:
            raise Refusal(goal.result.status, goal.result.message)
        server.reporter.show_refusal(None)

    async def _on_joint_targets(self, data: bytes, ticket: Ticket) -> None:
        targets = positions_of(unpack(JointState, data, "joint_targets"), "joint_targets")
        await self._server.obstacles.applied()
        with self._server as supervisor:
            if supervisor.arbiter.stopped_since(ticket):
                raise Refusal(
                    Status.STOPPED, "a stop came before these joint_targets, or the deadman changed"
                )
            supervisor.set_joint_targets(targets)


class _Inbox:
    """Handles a topic's messages one at a time, in order, and keeps the newest `depth` waiting.

    Each gets its ticket as it comes, so that one that waits cannot outlive a stop.
    """

    def __init__(self, server: MotionServer, handle: Handler, depth: int) -> None:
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
