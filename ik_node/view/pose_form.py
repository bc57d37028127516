"""The form in which a pose is typed. It sends all six texts on Enter, or on its button."""

from collections.abc import Callable, Sequence

from ik_node.cli.output import fixed
from ik_node.cli.tables.quantities import ANGLE, LENGTH, parse_quantity
from ik_node.errors import RequestError
from ik_node.model.poses import Array, pose_from_rpy
from ik_node.model.rpy import rounded_degrees_of
from ik_node.view.channel import Channel, Message
from ik_node.view.form import add_form, input_html
from ik_node.view.server import ViewServer

_POSITION = ("x", "y", "z")
_ANGLES = ("roll", "pitch", "yaw")
_FURTHEST = 1e6  # m; the browser draws in 32 bits

_BODY = (
    f"<span>Position (m)</span>{''.join(map(input_html, _POSITION))}"
    f"<span>RPY (°)</span>{''.join(map(input_html, _ANGLES))}"
    '<p role="alert"></p><button>Move</button>'
)
_STYLE = """
form { grid-template-columns: 91px repeat(3, 1fr) }
input.edited { background: #fff3bf }
p { grid-column: 1 / -2; margin: 0; min-height: 30px; overflow-wrap: anywhere; color: #e03131 }
button { align-self: start }
@media (max-width: 330px) {
  form { grid-template-columns: repeat(3, 1fr) }
  span { grid-column: 1 / -1 }
}
"""
_SCRIPT = """
let texts = fields.map(() => "");
let mistake = null;  // the server's answer to a text of this page that it cannot read

function showMistake() {
  if (mistake && fields[mistake.field].value !== mistake.text) mistake = null;
  form.querySelector("p").textContent = mistake?.error ?? "";
}

function fill(field, i) {
  if (field.value !== texts[i]) field.value = texts[i];
  field.classList.remove("edited");
  showMistake();
}

function onMessage(message) {
  if (message.error) {
    mistake = message;
    showMistake();
    if (document.hasFocus() && document.activeElement === button) fields[message.field].focus();
    return;
  }
  texts = message.texts;
  if (message.reset) document.activeElement.blur();  // or its field would not follow a drag
  fields.forEach((field, i) => {
    const focused = document.hasFocus() && field === document.activeElement;
    const inUse = field.classList.contains("edited") || (focused && field.value);
    if (message.reset || !inUse || field.value === texts[i]) fill(field, i);
  });
}

fields.forEach((field, i) => {
  field.oninput = () => {
    field.classList.add("edited");
    showMistake();
  };
  field.onblur = () => {
    if (!field.value.trim() || !field.classList.contains("edited")) fill(field, i);
  };
});

form.onsubmit = (event) => {
  event.preventDefault();
  fields.forEach((field, i) => field.value.trim() || fill(field, i));
  socket.send(JSON.stringify(fields.map((field) => field.value)));
  button.focus();  // so that the next letter jogs, and is not typed
};
"""


class PoseForm:
    """Six fields for a pose. Each form needs a `name` of its own.

    `on_submit` gets a pose and its six texts, on viser's thread. Of a text that cannot be read,
    only the page that sent it hears.
    """

    def __init__(
        self, server: ViewServer, name: str, on_submit: Callable[[Array, list[str]], None]
    ) -> None:
        self._on_submit = on_submit
        self._channel = Channel(server, name, {"texts": [""] * 6}, self._receive)
        script = f'{_SCRIPT}connect("{name}", onMessage);'
        add_form(server.gui, "Target pose", body=_BODY, style=_STYLE, script=script)

    def show(self, texts: Sequence[str], reset: bool = False) -> None:
        """Fill the fields that are not being edited, or with `reset` all of them."""
        self._channel.show({"texts": list(texts)}, reset=reset)

    def _receive(self, message: object) -> Message | None:
        match message:
            case [str(), str(), str(), str(), str(), str()]:
                return self._submit(list(message))
        return None

    def _submit(self, texts: list[str]) -> Message | None:
        values = []
        for field, name in enumerate((*_POSITION, *_ANGLES)):
            try:
                values.append(_value_of(name, texts[field]))
            except RequestError as error:
                return {"error": str(error), "field": field, "text": texts[field]}
        self._on_submit(pose_from_rpy(values[:3], values[3:]), texts)
        return None


def texts_of(T: Array) -> list[str]:
    """A pose as the fields show it, in metres and degrees."""
    return [*fixed(T[:3, 3], 3).split(), *fixed(rounded_degrees_of(T), 1).split()]


def _value_of(name: str, text: str) -> float:
    """A field's value in metres or radians. Raises RequestError, naming the field."""
    if name in _ANGLES:
        return parse_quantity(text, ANGLE, name, "deg")
    metres = parse_quantity(text, LENGTH, name, "m")
    if abs(metres) > _FURTHEST:
        raise RequestError(f"{name}: the position must be within {_FURTHEST:.0f} m")
    return metres
