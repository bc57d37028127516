"""The form in which a pose is typed. It sends all six texts on Enter, or on its button."""

from collections.abc import Callable, Sequence

from ik_node.cli.output import fixed
from ik_node.cli.tables.quantities import ANGLE, LENGTH, parse_quantity
from ik_node.errors import RequestError
from ik_node.model.poses import Array, pose_from_rpy
from ik_node.model.rpy import rounded_degrees_of
from ik_node.view.form import Form, input_html
from ik_node.view.server import ViewServer

_POSITION = ("x", "y", "z")
_ANGLES = ("roll", "pitch", "yaw")
_FURTHEST = 1e6  # m; the browser draws in 32 bits

_BODY = (
    f"Position (m){''.join(map(input_html, _POSITION))}"
    f"RPY (°){''.join(map(input_html, _ANGLES))}"
    '<p role="alert"></p><button>Move</button>'
)
_STYLE = """
input.edited { background: #fff3bf }
p { grid-column: 1 / 4; margin: 0; height: 30px; overflow: auto; color: #e03131 }
"""
_SCRIPT = """
let texts = fields.map(() => "");

function fill(field, i) {
  if (field.value !== texts[i]) field.value = texts[i];
  field.classList.remove("edited");
}

function onMessage(message) {
  texts = message.texts;
  if (message.reset) document.activeElement.blur();  // or its field would not follow a drag
  form.querySelector("p").textContent = message.error;
  fields.forEach((field, i) => {
    const focused = document.hasFocus() && field === document.activeElement;
    const inUse = field.classList.contains("edited") || (focused && field.value);
    if (message.reset || !inUse || field.value === texts[i]) fill(field, i);
  });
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

connect(onMessage);
"""


class PoseForm:
    """Six fields for a pose. Each form needs a `name` of its own.

    `on_submit` gets the six texts, on viser's thread.
    """

    def __init__(
        self, server: ViewServer, name: str, on_submit: Callable[[list[str]], None]
    ) -> None:
        self._on_submit = on_submit
        self._form = Form(server, name, {"texts": [""] * 6, "error": ""}, self._receive)
        self._form.add_to_panel("Target pose", height=100, body=_BODY, style=_STYLE, script=_SCRIPT)

    def show(self, texts: Sequence[str], error: str = "", reset: bool = False) -> None:
        """Fill the fields that are not being edited, or with `reset` all of them."""
        self._form.show({"texts": list(texts), "error": error}, reset=reset)

    def _receive(self, message: object) -> None:
        match message:
            case [str(), str(), str(), str(), str(), str()]:
                self._on_submit(list(message))


def texts_of(T: Array) -> list[str]:
    """A pose as the fields show it, in metres and degrees."""
    return [*fixed(T[:3, 3], 3).split(), *fixed(rounded_degrees_of(T), 1).split()]


def pose_of(texts: Sequence[str]) -> Array:
    """The pose in the fields. Raises RequestError, naming the field that cannot be read."""
    typed = dict(zip((*_POSITION, *_ANGLES), texts, strict=True))
    position = [parse_quantity(typed[name], LENGTH, name, "m") for name in _POSITION]
    if max(map(abs, position)) > _FURTHEST:
        raise RequestError(f"the position must be within {_FURTHEST:.0f} m")
    angles = [parse_quantity(typed[name], ANGLE, name, "deg") for name in _ANGLES]
    return pose_from_rpy(position, angles)
