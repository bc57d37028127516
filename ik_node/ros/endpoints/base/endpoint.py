"""What every service, action and input topic of the node does with a request."""

import time
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from ik_node.errors import check_name
from ik_node.motion.arbiter import Origin, Ticket
from ik_node.refusal import Refusal
from ik_node.ros.convert.messages import fill_outcome
from ik_node.ros.motion_server import MotionServer


class Arrived(NamedTuple):
    """A request as the reader thread hands it over: digested, or with the reason that it is not."""

    request: Any
    error: Exception | None
    read_at: float  # on the monotonic clock


@dataclass
class Call:
    """One request while it is handled."""

    request: Any
    response: Any  # to be filled in; None for a message on a topic
    ticket: Ticket  # its place among the requests and stops
    read_at: float

    @property
    def waited(self) -> float:
        """Seconds since the node read it."""
        return time.monotonic() - self.read_at


class Endpoint(ABC):
    """One service, action or input topic. `endpoints/table.py` lists them all.

    A subclass sets `name` and `kind`, and writes `handle`. This class first waits for the edits of
    the scene that came earlier, and turns every exception into an answer.

    Attributes:
        name: The ROS name.
        kind: The type of the service, action or message.
        name_fields: The request's fields that hold a name, whose length is checked.
        waits_for_scene: False for a request that must take effect at once.
    """

    name: str
    kind: Any
    name_fields: ClassVar[tuple[str, ...]] = ()
    waits_for_scene: ClassVar[bool] = True

    def __init__(self, server: MotionServer) -> None:
        self.server = server

    @abstractmethod
    def offer(self) -> None:
        """Create the service, the action or the subscription."""

    def reduce(self, request: Any) -> Any:
        """Turn a large request into a compact form, which becomes `call.request`.

        It runs on the reader thread, so it may be slow, and must not touch the supervisor.
        """
        return request

    async def prepare(self, call: Call) -> None:  # noqa: B027
        """Do what must not wait for the scene."""

    @abstractmethod
    async def handle(self, call: Call) -> None:
        """Do what is asked, and fill in the response. Raise a Refusal or an IKError to refuse."""

    def refuse(self, response: Any, refusal: Refusal) -> None:
        """Tell the sender why its request has failed."""
        fill_outcome(response, refusal)

    def digest(self, request: Any) -> Arrived:
        """The reader thread's part of a request."""
        read_at = time.monotonic()
        try:
            for field in self.name_fields:
                check_name(getattr(request, field), field)
            return Arrived(self.reduce(request), None, read_at)
        except Exception as error:
            return Arrived(None, error, read_at)

    def _call_for(self, arrived: Arrived, response: Any, origin: Origin = Origin.REQUEST) -> Call:
        ticket = self.server.supervisor.arbiter.ticket(origin)
        return Call(arrived.request, response, ticket, arrived.read_at)

    async def _serve(self, arrived: Arrived, call: Call) -> None:
        try:
            if arrived.error:
                raise arrived.error
            self.server.refresh()
            await self.prepare(call)
            if self.waits_for_scene:
                await self.server.obstacles.applied()
            self.server.refresh_if_stale()
            await self.handle(call)
        except Exception as error:
            self.refuse(call.response, self.server.refusal_for(error))
