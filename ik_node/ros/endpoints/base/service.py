"""The base class of the services."""

import asyncio
from typing import Any, ClassVar

from ik_node.refusal import Refusal
from ik_node.ros.convert.messages import fill_outcome
from ik_node.ros.endpoints.base.endpoint import Arrived, Endpoint
from ik_node.ros.runtime.service import Answer, ServiceOptions
from ik_node.status import Status


class ServiceEndpoint(Endpoint):
    """A service whose response has `success` and `message`, and perhaps `status`."""

    options: ClassVar[ServiceOptions] = ServiceOptions()

    def offer(self) -> None:
        self._next_response: Any = None
        self.server.services.offer(self.kind, self.name, self, self.options)

    def accept(self, digested: Arrived) -> Answer:
        call = self._call_for(digested, self._next_response or self.new_response())
        self._next_response = None

        async def answer() -> Any:
            await self._serve(digested, call)
            asyncio.get_running_loop().call_soon(self._prepare_next_response)
            return call.response

        return answer

    def busy(self, message: str) -> Any:
        response = self.new_response()
        self.refuse(response, Refusal(Status.BUSY, message))
        return response

    def new_response(self) -> Any:
        return self.kind.Response()

    def _prepare_next_response(self) -> None:
        """Making an empty response takes as long as a solve, so do it while no client waits."""
        self._next_response = self._next_response or self.new_response()


class NotReady:
    """Refuses every call of a service, until the node has a description and replaces it."""

    def __init__(self, kind: Any, message: str) -> None:
        self._response = kind.Response()
        fill_outcome(self._response, Refusal(Status.NOT_READY, message))

    def digest(self, request: Any) -> None:
        return None

    def accept(self, digested: None) -> Answer:
        return self._answer

    def busy(self, message: str) -> Any:
        return self._response

    async def _answer(self) -> Any:
        return self._response
