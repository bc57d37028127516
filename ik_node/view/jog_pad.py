"""The jog buttons and keys: a small page in the panel, with a WebSocket of its own.

viser's buttons report neither a lost focus nor a frozen tab. This page repeats the held buttons as
a heartbeat, so whatever silences it also ends the jog.
"""

import contextlib
import json
import time
from html import escape

import numpy as np
from websockets.asyncio.server import ServerConnection
from websockets.exceptions import ConnectionClosed

from ik_node.model.poses import Array
from ik_node.view.server import ViewServer

_SPEEDS = np.array([0.1, 0.1, 0.1, 0.5, 0.5, 0.5])  # m/s and rad/s
_SILENCE = 0.3  # s without a heartbeat that end a jog; a browser that draws may miss a few
_AXES = ("x", "y", "z", "roll", "pitch", "yaw")
_KEYS = {1: "IJU", -1: "KLO"}  # by sign, for x, y and z; viser's camera has WASD and the arrows

_STYLE = """
body { margin: 0 10px; font: 12px Inter, Arial, sans-serif; color: #868e96; user-select: none;
       display: grid; grid-template-columns: repeat(6, 1fr); gap: 6px }
button { height: 26px; padding: 0; font: inherit; color: white; background: #1c7ed6; border: none;
         border-radius: 2px; touch-action: none }
button.held { background: #0b4a85 }
p { grid-column: 1 / 7; margin: 0 }
"""
_SCRIPT = """
const BEAT = 50;  // ms between heartbeats
const FROZEN = 1000;  // ms without one, after which everything counts as released
const TEXT_FIELD = "input:read-write, textarea";
const buttons = [...document.querySelectorAll("button")];
const held = new Map();  // from a key's code or a pointer's number to its button
let socket;
let lastBeat = 0;

function send() {
  const signs = [0, 0, 0, 0, 0, 0];
  const down = new Set(held.values());
  for (const { dataset } of down) signs[dataset.axis] += Number(dataset.sign);
  for (const button of buttons) button.classList.toggle("held", down.has(button));
  if (socket.readyState === WebSocket.OPEN) socket.send(JSON.stringify(signs));
  lastBeat = performance.now();
}

function hold(id, button) {
  held.set(id, button);
  send();
}

function release(id) {
  if (held.delete(id)) send();
}

function releaseAll() {
  [...held.keys()].forEach(release);
}

function connect() {
  socket = new WebSocket(new URL("jog", document.baseURI).href.replace("http", "ws"));
  socket.onopen = releaseAll;
  socket.onclose = () => {
    releaseAll();
    setTimeout(connect, 1000);
  };
}

function onKey(event) {
  if (event.ctrlKey || event.metaKey || event.altKey) return releaseAll();  // may swallow a keyup
  const i = buttons.findIndex(({ dataset }) => event.code === `Key${dataset.key}`);
  if (i < 0 || event.repeat || event.target.matches(TEXT_FIELD)) return;
  hold(event.code, buttons[event.shiftKey ? i + 3 : i]);
}

for (const button of buttons) {
  button.onpointerdown = (event) => {
    if (event.button) return;
    window.focus();  // first, since the blur of the outer page releases everything
    button.setPointerCapture(event.pointerId);
    hold(event.pointerId, button);
  };
  button.onlostpointercapture = (event) => release(event.pointerId);
}

for (const view of [window, parent]) {
  view.addEventListener("keydown", onKey);
  view.addEventListener("keyup", (event) => release(event.code), true);
  for (const name of ["blur", "pagehide", "visibilitychange", "contextmenu"])
    view.addEventListener(name, releaseAll);
}

// viser's dropdowns take letters as a search, and keep the focus after a choice.
parent.addEventListener("focusin", ({ target }) => {
  if (target.matches("input[aria-haspopup=listbox]")) target.readOnly = true;
});

setInterval(() => {
  if (performance.now() - lastBeat > FROZEN) releaseAll();
  else if (held.size) send();
}, BEAT);

connect();
"""


class JogPad:
    """Turns the held buttons into a twist. Of several open pages, the last to press counts."""

    def __init__(self, server: ViewServer) -> None:
        # For each page that holds a button: the sign of each axis, and the last heartbeat's time.
        self._held: dict[ServerConnection, tuple[Array, float]] = {}
        server.routes["/jog"] = self._serve
        server.gui.add_html(_html())

    @property
    def twist(self) -> Array | None:
        """The six velocities that are asked for now, or None."""
        oldest = time.monotonic() - _SILENCE
        held = [signs for signs, heard_at in self._held.copy().values() if heard_at > oldest]
        return _SPEEDS * held[-1] if held else None

    async def _serve(self, connection: ServerConnection) -> None:
        try:
            with contextlib.suppress(ConnectionClosed, ValueError):
                async for message in connection:
                    signs = json.loads(message)
                    if _is_jog(signs):
                        self._held[connection] = np.array(signs), time.monotonic()
                    else:
                        self._held.pop(connection, None)
        finally:
            self._held.pop(connection, None)


def _is_jog(signs: object) -> bool:
    if not isinstance(signs, list) or len(signs) != len(_AXES):
        return False
    return all(sign in (-1, 0, 1) for sign in signs) and any(signs)


def _html() -> str:
    def button(axis: int, sign: int) -> str:
        key = _KEYS[sign][axis % 3]
        shortcut = key if axis < 3 else f"Shift+{key}"
        label = ("+" if sign > 0 else "−") + _AXES[axis]
        return (
            f'<button data-axis="{axis}" data-sign="{sign}" data-key="{key}" tabindex="-1" '
            f'title="{shortcut}">{label}</button>'
        )

    buttons = "".join(button(axis, sign) for sign in _KEYS for axis in range(len(_AXES)))
    hint = "Keys: I K for x, J L for y, U O for z. Shift rotates."
    page = f"<style>{_STYLE}</style>{buttons}<p>{hint}</p><script>{_SCRIPT}</script>"
    style = "display:block;width:100%;height:86px;border:none"
    return f'<iframe title="Jog" style="{style}" srcdoc="{escape(page)}"></iframe>'
