"""A form in the panel: a small page with a WebSocket of its own.

viser's inputs may deliver another value than was typed. They drop a key if another event follows
within 50 ms, correct what they take for a bad number, and let the server overwrite a field that is
being edited. In a form, the browser keeps the edits and sends all fields in one message.
"""

import asyncio
import contextlib
import json
from collections.abc import Callable
from html import escape
from typing import Any

from websockets.asyncio.server import ServerConnection, broadcast
from websockets.exceptions import ConnectionClosed

from ik_node.view.server import ViewServer

_STYLE = """
body { margin: 0 10px; font: 12px Inter, Arial, sans-serif; color: #868e96 }
form { display: grid; grid-template-columns: 91px 1fr 1fr 1fr; gap: 6px; align-items: center }
input, button { box-sizing: border-box; width: 100%; height: 26px; border-radius: 2px }
input { font: inherit; padding: 0 6px; text-align: right; border: 1px solid #ced4da }
input:focus { outline: none; border-color: #1c7ed6 }
button { font: inherit; font-size: 14px; color: white; background: #1c7ed6; border: none }
button:disabled { color: #adb5bd; background: #e9ecef }
"""
_SCRIPT = """
const form = document.forms[0];
const fields = [...form.querySelectorAll("input")];
let socket;

function connect(onMessage, onClose = () => {}) {
  socket = new WebSocket(new URL(form.name, document.baseURI).href.replace("http", "ws"));
  socket.onmessage = ({ data }) => onMessage(JSON.parse(data));
  socket.onclose = () => {
    onClose();
    setTimeout(connect, 1000, onMessage, onClose);
  };
}
"""


class Form:
    """Keeps the form of every open page up to date, and passes on what they send.

    Args:
        server: The view's server.
        name: The path of the WebSocket. Each form needs its own.
        state: What a page gets when it connects, until `show` replaces it.
        on_message: Gets each message of a page, parsed from JSON, on viser's thread.
    """

    def __init__(
        self,
        server: ViewServer,
        name: str,
        state: dict[str, Any],
        on_message: Callable[[object], None],
    ) -> None:
        self._server = server
        self._name = name
        self._state = state
        self._on_message = on_message
        self._connections: set[ServerConnection] = set()
        self._loop: asyncio.AbstractEventLoop | None = None
        server.routes[f"/{name}"] = self._serve

    def add_to_panel(self, title: str, height: int, body: str, style: str, script: str) -> None:
        """Add the form as an iframe that is `height` pixels high.

        `script` can use `form`, `fields`, `socket` and `connect`.
        """
        page = (
            f"<style>{_STYLE}{style}</style>"
            f'<form name="{self._name}" autocomplete="off" spellcheck="false">{body}</form>'
            f"<script>{_SCRIPT}{script}</script>"
        )
        box = f"display:block;width:100%;height:{height}px;border:none"
        self._server.gui.add_html(
            f'<iframe title="{title}" style="{box}" srcdoc="{escape(page)}"></iframe>'
        )

    def show(self, state: dict[str, Any], **once: Any) -> None:
        """Send `state` and `once` to the open pages. A page that opens later gets only `state`."""
        self._state = state
        if self._loop:
            self._loop.call_soon_threadsafe(broadcast, self._connections, json.dumps(state | once))

    async def _serve(self, connection: ServerConnection) -> None:
        self._loop = asyncio.get_running_loop()
        self._connections.add(connection)
        with contextlib.suppress(ConnectionClosed, ValueError):
            await connection.send(json.dumps(self._state))
            async for message in connection:
                self._on_message(json.loads(message))
        self._connections.discard(connection)


def input_html(label: str) -> str:
    return f'<input aria-label="{label}" title="{label}" maxlength="40">'
