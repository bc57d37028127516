"""The form with a path's Speed and Blend, and the button that runs the path.

The button sends the texts along, so that a path never runs with other values than the page shows.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from ik_node.cli.tables.quantities import LENGTH, SPEED, Kind, parse_quantity
from ik_node.errors import RequestError
from ik_node.view.channel import Channel
from ik_node.view.form import add_form, input_html
from ik_node.view.server import ViewServer

_BODY = (
    f"Speed (mm/s){input_html('Speed')}Blend (mm){input_html('Blend')}"
    '<button type="button" disabled>Run the path</button>'
)
_STYLE = """
form { grid-template-columns: 91px 1fr }
button { grid-column: 1 / 3 }
"""
_SCRIPT = """
const page = String(Math.random());  // tells our own edits from those of another tab
let state = null;  // the server's latest message, while it is connected

function refresh() {
  const checked = state && fields.every((field, i) => field.value === state.texts[i]);
  button.disabled = !(checked && state.can_run);
  for (const field of fields) field.disabled = !state;
}

function onMessage(message) {
  const editedElsewhere = message.edited_by && message.edited_by !== page;
  if (!state || editedElsewhere) fields.forEach((field, i) => (field.value = message.texts[i]));
  state = message;
  refresh();
}

function onClose() {
  state = null;
  refresh();
}

function send(action) {
  socket.send(JSON.stringify({ action, page, texts: fields.map((field) => field.value) }));
}

form.oninput = () => {
  send("edit");
  refresh();
};

form.onkeydown = (event) => {
  if (event.key === "Enter" && fields.includes(event.target)) event.target.blur();
};

button.onclick = () => {
  send("run");
  button.blur();  // it is about to be disabled, and would then swallow the jog keys
};

refresh();
connect("path", onMessage, onClose);
"""


@dataclass(frozen=True)
class PathTexts:
    """The fields, as they were typed."""

    speed: str = "100"
    blend: str = "0"

    def waypoint_fields(self) -> dict[str, float]:
        """The values in m/s and m. Raises RequestError, naming the field that cannot be used."""
        return {
            "speed": _not_negative(self.speed, SPEED, "Speed", "mm/s"),
            "blend_radius": _not_negative(self.blend, LENGTH, "Blend", "mm"),
        }


class PathForm:
    """Keeps the same `texts` in all open pages.

    `on_edit` is called when they change, and `on_run` on a click in a page that shows them.
    Both are called through `defer`, which queues an action for the main thread.
    """

    def __init__(
        self,
        server: ViewServer,
        on_edit: Callable[[], None],
        on_run: Callable[[], None],
        defer: Callable[[Callable[[], None]], None],
    ) -> None:
        self.texts = PathTexts()
        self._can_run = False
        self._on_edit = on_edit
        self._on_run = on_run
        self._channel = Channel(
            server, "path", self._state(), lambda message: defer(partial(self._receive, message))
        )
        add_form(server.gui, "Path", body=_BODY, style=_STYLE, script=_SCRIPT)

    def enable_run(self, can_run: bool) -> None:
        if can_run != self._can_run:
            self._can_run = can_run
            self._channel.show(self._state())

    def _state(self) -> dict[str, object]:
        return {"texts": [self.texts.speed, self.texts.blend], "can_run": self._can_run}

    def _receive(self, message: object) -> None:
        match message:
            case {"action": "edit", "page": str(page), "texts": [str(speed), str(blend)]}:
                self.texts = PathTexts(speed, blend)
                self._can_run = False
                self._channel.show(self._state(), edited_by=page)
                self._on_edit()
            case {"action": "run", "texts": [str(speed), str(blend)]}:
                if self._can_run and PathTexts(speed, blend) == self.texts:
                    self._on_run()


def _not_negative(text: str, kind: Kind, name: str, unit: str) -> float:
    value = parse_quantity(text, kind, name, unit)
    if math.copysign(1, value) < 0:  # refuses -0 too, since a speed of 0 means the maximum
        raise RequestError(f"{name}: {text!r} is negative; leave out the minus sign")
    return value
