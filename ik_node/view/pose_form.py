"""The fields in which a pose is typed: a small page in the panel, with a WebSocket of its own.

viser's inputs cannot promise that a pose counts as typed. They send each key as it comes, drop
one that another event follows within 50 ms, and let the server overwrite a field in use. Here the
browser keeps the edits, and sends all six texts in one message.
"""

import asyncio
import contextlib
import json
from collections.abc import Callable, Sequence
from html import escape

import numpy as np
from transforms3d.euler import mat2euler
from websockets.asyncio.server import ServerConnection, broadcast
from websockets.exceptions import ConnectionClosed

from ik_node.cli.output import fixed
from ik_node.cli.quantities import ANGLE, LENGTH, parse_quantity
from ik_node.errors import RequestError
from ik_node.model.poses import Array, pose_from_rpy
from ik_node.view.server import ViewServer

_POSITION, _ANGLES = ("x", "y", "z"), ("roll", "pitch", "yaw")
_FURTHEST = 1e6  # m; the browser draws in 32 bits

_STYLE = """
body { margin: 0 10px; font: 12px Inter, Arial, sans-serif; color: #868e96 }
form { display: grid; grid-template-columns: 91px 1fr 1fr 1fr; gap: 6px; align-items: center }
input, button { box-sizing: border-box; width: 100%; height: 26px; border-radius: 2px }
input { font: inherit; padding: 0 6px; text-align: right; border: 1px solid #ced4da }
input:focus { outline: none; border-color: #1c7ed6 }
input.edited { background: #fff3bf }
button { font: inherit; font-size: 14px; color: white; background: #1c7ed6; border: none }
p { grid-column: 1 / 4; margin: 0; height: 30px; overflow: auto; color: #e03131 }
"""
_SCRIPT = """
const form = document.forms[0], fields = [...form.querySelectorAll("input")];
let socket, texts = fields.map(() => "");

function fill(field, i) {
  if (field.value !== texts[i]) field.value = texts[i];
  field.classList.remove("edited");
}

function connect() {
  socket = new WebSocket(new URL(form.name, document.baseURI).href.replace("http", "ws"));
  socket.onclose = () => setTimeout(connect, 1000);
  socket.onmessage = ({ data }) => {
    const message = JSON.parse(data);
    texts = message.texts;
    if (message.reset) document.activeElement.blur();  // or its field would not follow a drag
    form.querySelector("p").textContent = message.error;
    fields.forEach((field, i) => {
      const focused = document.hasFocus() && field === document.activeElement;
      const inUse = field.classList.contains("edited") || (focused && field.value);
      if (message.reset || !inUse || field.value === texts[i]) fill(field, i);
    });
  };
}

fields.forEach((field, i) => {
  field.oninput = () => field.classList.add("edited");
  field.onblur = () => {
    if (!field.value.trim() || !field.classList.contains("edited")) fill(field, i);
  };
});

form.onsubmit = (event) => {
  event.preventDefault();
  fields.forEach((field, i) => field.value.trim() || fill(field, i));
  socket.send(JSON.stringify(fields.map((field) => field.value)));
};

connect();
"""


class PoseForm:
    """`on_submit` gets the six texts, on viser's thread. Each form needs a `name` of its own."""

    def __init__(
        self, server: ViewServer, name: str, on_submit: Callable[[list[str]], None]
    ) -> None:
        self._on_submit = on_submit
        self._connections: set[ServerConnection] = set()
        self._loop: asyncio.AbstractEventLoop | None = None
        self._state = {"texts": [""] * 6, "error": ""}
        server.routes[f"/{name}"] = self._serve
        server.gui.add_html(_html(name))

    def show(self, texts: Sequence[str], error: str = "", reset: bool = False) -> None:
        """Fill the fields that are not being edited, or with `reset` all of them."""
        self._state = {"texts": list(texts), "error": error}
        if self._loop:
            message = json.dumps(self._state | {"reset": reset})
            self._loop.call_soon_threadsafe(broadcast, self._connections, message)

    async def _serve(self, connection: ServerConnection) -> None:
        self._loop = asyncio.get_running_loop()
        self._connections.add(connection)
        with contextlib.suppress(ConnectionClosed, ValueError):
            await connection.send(json.dumps(self._state))
            async for message in connection:
                match json.loads(message):
                    case [str(), str(), str(), str(), str(), str()] as texts:
                        self._on_submit(texts)
        self._connections.discard(connection)


def texts_of(T: Array) -> list[str]:
    """A pose as the fields show it, in metres and degrees."""
    angles = np.round(np.degrees(mat2euler(T[:3, :3])), 1)
    return [*fixed(T[:3, 3], 3).split(), *fixed(np.where(angles == -180, 180, angles), 1).split()]


def pose_of(texts: Sequence[str]) -> Array:
    """The pose in the fields. Raises RequestError, naming the field that cannot be read."""
    typed = dict(zip((*_POSITION, *_ANGLES), texts, strict=True))
    position = [parse_quantity(typed[name], LENGTH, name, "m") for name in _POSITION]
    if max(map(abs, position)) > _FURTHEST:
        raise RequestError(f"the position must be within {_FURTHEST:.0f} m")
    return pose_from_rpy(position, [parse_quantity(typed[n], ANGLE, n, "deg") for n in _ANGLES])


def _html(name: str) -> str:
    def inputs(labels: Sequence[str]) -> str:
        return "".join(f'<input aria-label="{n}" title="{n}" maxlength="40">' for n in labels)

    page = (
        f'<style>{_STYLE}</style><form name="{name}" autocomplete="off" spellcheck="false">'
        f"Position (m){inputs(_POSITION)}RPY (°){inputs(_ANGLES)}"
        f'<p role="alert"></p><button>Move</button></form><script>{_SCRIPT}</script>'
    )
    style = "display:block;width:100%;height:100px;border:none"
    return f'<iframe title="Target pose" style="{style}" srcdoc="{escape(page)}"></iframe>'
