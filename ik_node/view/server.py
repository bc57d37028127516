"""viser's server, closed to other pages, without sharing, and with WebSocket routes of our own."""

import contextlib
import io
import socket
from collections.abc import Awaitable, Callable, Iterator
from http import HTTPStatus
from typing import Any
from unittest.mock import patch

import viser
import websockets.asyncio.server
from websockets.asyncio.server import ServerConnection
from websockets.http11 import Request, Response

from ik_node.errors import IKError, RequestError
from ik_node.view.origin import own_names, refusal

Handler = Callable[[ServerConnection], Awaitable[None]]

_listen = websockets.asyncio.server.serve


class ViewServer(viser.ViserServer):
    """A viser server that answers only the view's own page.

    Attributes:
        routes: The handlers of WebSockets other than viser's, by path.
        page_end: HTML that is added to the end of viser's page.
    """

    def __init__(self, host: str, port: int) -> None:
        self.routes: dict[str, Handler] = {}
        self.page_end = ""
        self._names = own_names(host)
        self._guarded = False
        # viser has no hook for requests, so replace the function that it listens with.
        with patch.object(websockets.asyncio.server, "serve", self._listen_guarded):
            super().__init__(host=host, port=port, label="ik_node", verbose=False)
        if not self._guarded:
            self.stop()
            raise IKError(
                f"the view cannot keep other pages out of viser {viser.__version__}: "
                "pip install 'viser==1.1.*'"
            )

    def request_share_url(self, verbose: bool = True) -> None:
        """Do nothing. viser would open a tunnel from the internet for any client that asks."""

    def _listen_guarded(
        self, viser_handler: Handler, *address: Any, process_request: Any, **options: Any
    ) -> Any:
        async def route(connection: ServerConnection) -> None:
            assert connection.request is not None
            await self.routes.get(connection.request.path, viser_handler)(connection)

        def answer(connection: ServerConnection, request: Request) -> Response | None:
            if reason := refusal(request, self._names):
                return connection.respond(HTTPStatus.FORBIDDEN, reason + "\n")
            if "Accept-Encoding" in request.headers:  # a compressed page cannot be added to
                del request.headers["Accept-Encoding"]
            response: Response | None = process_request(connection, request)
            if response:  # another page that frames ours could trick the user into clicks
                response.headers["Content-Security-Policy"] = "frame-ancestors 'self'"
                if response.headers.get("Content-Type", "").startswith("text/html"):
                    _append(response, self.page_end)
            return response

        self._guarded = True
        return _listen(route, *address, process_request=answer, **options)


def _append(response: Response, html: str) -> None:
    response.body = bytes(response.body) + html.encode()
    del response.headers["Content-Length"]
    response.headers["Content-Length"] = str(len(response.body))


@contextlib.contextmanager
def serve(host: str, port: int) -> Iterator[ViewServer]:
    """Run a server during the block. Raises RequestError if it cannot listen there."""
    # viser tries the next port when one is taken, but hangs on an address that it cannot bind.
    try:
        if not host or not 0 <= port < 65000:
            raise OSError("give a host, and a port below 65000")
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        socket.create_server((host, 0), family=family).close()
    except (OSError, TypeError) as error:
        raise RequestError(f"cannot listen on {host!r}, port {port}: {error}") from None
    with contextlib.redirect_stdout(io.StringIO()):  # its banner would come before there is an arm
        server = ViewServer(host, port)
    try:
        yield server
    finally:
        with contextlib.redirect_stdout(io.StringIO()):
            server.stop()
