"""A WebSocket of our own between the view and its open pages, beside viser's."""

import asyncio
import contextlib
import json
from collections.abc import Callable
from typing import Any

from websockets.asyncio.server import ServerConnection, broadcast
from websockets.exceptions import ConnectionClosed

from ik_node.view.server import ViewServer

Message = dict[str, Any]

# The page's end of a channel.
CONNECT_SCRIPT = """
let socket;

function connect(name, onMessage, onClose = () => {}) {
  socket = new WebSocket(new URL(name, document.baseURI).href.replace("http", "ws"));
  socket.onmessage = ({ data }) => onMessage(JSON.parse(data));
  socket.onclose = () => {
    onClose();
    setTimeout(connect, 1000, name, onMessage, onClose);
  };
}
"""


class Channel:
    """Keeps every open page up to date with a state, and passes on what the pages send.

    Args:
        server: The view's server.
        name: The path of the WebSocket. Each channel needs its own.
        state: What a page gets when it connects, until `show` replaces it.
        on_message: Gets each message of a page, parsed from JSON, on viser's thread. What it
            returns goes to that page alone.
    """

    def __init__(
        self,
        server: ViewServer,
        name: str,
        state: Message,
        on_message: Callable[[object], Message | None],
    ) -> None:
        self.state = state
        self._on_message = on_message
        self._connections: set[ServerConnection] = set()
        self._loop: asyncio.AbstractEventLoop | None = None
        server.routes[f"/{name}"] = self._serve

    def show(self, state: Message, **once: Any) -> None:
        """Send `state` and `once` to the open pages. A page that opens later gets only `state`."""
        self.state = state
        if self._loop:
            self._loop.call_soon_threadsafe(broadcast, self._connections, json.dumps(state | once))

    async def _serve(self, connection: ServerConnection) -> None:
        self._loop = asyncio.get_running_loop()
        self._connections.add(connection)
        with contextlib.suppress(ConnectionClosed, ValueError):
            await connection.send(json.dumps(self.state))
            async for message in connection:
                if answer := self._on_message(json.loads(message)):
                    await connection.send(json.dumps(answer))
        self._connections.discard(connection)
