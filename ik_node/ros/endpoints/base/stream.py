"""The base class of the topics that stream targets for the arm to follow."""

from abc import abstractmethod
from typing import Any

from ik_node.errors import RequestError
from ik_node.motion.streams.servo import StreamMessage
from ik_node.ros.endpoints.base.endpoint import Call
from ik_node.ros.endpoints.base.topic import TopicEndpoint


class StreamEndpoint(TopicEndpoint):
    """A subclass writes `parse`."""

    @abstractmethod
    async def parse(self, message: Any) -> StreamMessage:
        """Check a message, and express it in the base link and in the arm's order of joints."""

    async def prepare(self, call: Call) -> None:
        try:
            call.request = await self.parse(call.request)
        except RequestError as error:
            raise RequestError(f"{self.name}: {error}", error.cause) from None
        await self.server.announce_stream(call.request.topic)

    async def handle(self, call: Call) -> None:
        self.server.follow_stream(call.request, call.ticket)
