"""A form in the panel: a small page, which talks to the view on a channel of its own.

viser's inputs may deliver another value than was typed. They drop a key if another event follows
within 50 ms, correct what they take for a bad number, and let the server overwrite a field that is
being edited. In a form, the browser keeps the edits and sends all fields in one message.
"""

from html import escape

import viser

from ik_node.view.channel import CONNECT_SCRIPT

_STYLE = """
body { margin: 0 10px; font: 12px Inter, Arial, sans-serif; color: #868e96 }
form { display: grid; gap: 6px; align-items: center; padding-bottom: 6px }
input, button { box-sizing: border-box; width: 100%; height: 26px; border-radius: 2px }
input { font: inherit; padding: 0 6px; text-align: right; border: 1px solid #ced4da }
input:focus { outline: none; border-color: #1c7ed6 }
button { font: inherit; font-size: 14px; color: white; background: #1c7ed6; border: none }
button:disabled { color: #adb5bd; background: #e9ecef }
"""
_SCRIPT = """
const form = document.forms[0];
const fields = [...form.querySelectorAll("input")];
const button = form.querySelector("button");

new ResizeObserver(() => {
  if (form.offsetHeight) frameElement.style.height = `${form.offsetHeight}px`;
}).observe(form);

// The outer page hears the jog keys. It gets all that is not typed into a field.
const passOn = (event) => frameElement.dispatchEvent(new KeyboardEvent(event.type, event));
addEventListener("keydown", (event) => fields.includes(event.target) || passOn(event));
addEventListener("keyup", passOn);
addEventListener("blur", () => parent.dispatchEvent(new Event("blur")), true);
"""


def add_form(gui: viser.GuiApi, title: str, body: str, style: str, script: str) -> None:
    """Add a form to the panel, as an iframe that is as high as its content.

    `script` can use `form`, `fields` and `button`, and a channel's `socket` and `connect`.
    """
    page = (
        f"<!doctype html><style>{_STYLE}{style}</style>"
        f'<form autocomplete="off" spellcheck="false">{body}</form>'
        f"<script>{CONNECT_SCRIPT}{_SCRIPT}{script}</script>"
    )
    box = "display:block;width:100%;height:96px;border:none"
    gui.add_html(f'<iframe title="{title}" style="{box}" srcdoc="{escape(page)}"></iframe>')


def input_html(label: str) -> str:
    return f'<input aria-label="{label}" title="{label}" maxlength="40">'
