"""The base class of the topics that stream target poses."""

from abc import abstractmethod

from ik_node.model.poses import Array
from ik_node.motion.streams.servo import StreamMessage
from ik_node.ros.convert.cdr import Fields, Layouts, Read
from ik_node.ros.convert.messages import (
    check_pose,
    check_size,
)
from ik_node.ros.convert.stamped import Stamped
from ik_node.ros.endpoints.base.endpoint import Call
from ik_node.ros.endpoints.base.topic import TopicEndpoint
from ik_node.ros.frames import LastTarget
from ik_node.ros.motion_server import MotionServer


class PoseStreamEndpoint(TopicEndpoint):
    """Unlike other streams, it remembers where a pose in a frame on the arm was first resolved."""

    def __init__(self, server: MotionServer) -> None:
        super().__init__(server)
        self._last_target = LastTarget()
        self._layouts = Layouts(self.walk)

    @staticmethod
    @abstractmethod
    def walk(fields: Fields) -> Read[Stamped]:
        """Pass the fields of this topic's type of message."""

    def reduce(self, request: bytes) -> Stamped:
        check_size(request, self.name, self.max_bytes)
        return self._layouts.read(request)

    async def prepare(self, call: Call) -> None:
        # A bad pose must not count as a message of the stream.
        call.request.check_filled_in()
        for pose in call.request.poses:
            check_pose(pose, "target")
        await self.server.announce_stream(self.name)

    async def handle(self, call: Call) -> None:
        poses = (await self.resolve(call)).reshape(-1, 4, 4)
        stamp = 1e-9 * call.request.stamp or None
        self.server.follow_stream(StreamMessage(self.name, poses, stamp), call.ticket)

    async def resolve(self, call: Call) -> Array:
        """The message's pose or poses, in the base link."""
        if self.server.supervisor.moved_elsewhere(self.name):
            self._last_target = LastTarget()  # a repeated pose no longer means the same target
        max_age = self.server.settings.max_target_age
        return await self.server.frames.resolve(call.request, max_age, self._last_target)
