"""The card over the 3D scene, with Stop, Resume, the status, and all other messages.

It is no part of viser's panel, which the user can scroll, fold and minimize. So it is always in
sight. The page sets every text as text, so none needs escaping.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from ik_node.client.monitors import StatusReport
from ik_node.status import Status
from ik_node.view.channel import CONNECT_SCRIPT, Channel, Message
from ik_node.view.handles import HandleState, shortfall_caption, title_of
from ik_node.view.server import ViewServer

_BODY = """
<aside id="card">
  <div class="row"><button id="stop">Stop</button><button id="resume">Resume</button></div>
  <div id="messages">
    <div role="status"><b id="title"></b><div id="detail"></div></div>
    <div id="figures" class="row">
      <div>position error<b></b></div><div>angle error<b></b></div><div>solve time<b></b></div>
    </div>
    <p id="task"></p>
    <p id="path"></p>
  </div>
</aside>
"""
# viser's panel is 384 px wide on the right. Under 36em it is at the bottom, and up to 60% high.
_STYLE = """
#card { position: fixed; z-index: 2000; top: 15px; left: 15px; display: grid; gap: 8px;
        grid-template-rows: auto minmax(0, 1fr); box-sizing: border-box; padding: 10px;
        width: min(340px, 100vw - 425px); max-height: calc(100vh - 30px); border-radius: 4px;
        font: 13px/1.3 Inter, Arial, sans-serif; color: #212529; background: white;
        box-shadow: 0 0 1em rgb(0 0 0 / 0.1) }
#card .row { display: flex; gap: 8px }
#card .row > * { flex: 1 }
#card button { height: 32px; font: inherit; font-size: 14px; color: white; border: none;
               border-radius: 4px; background: #1c7ed6; cursor: pointer }
#card #stop { flex: 2; background: #e03131 }
#card button:disabled { color: #adb5bd; background: #e9ecef !important; cursor: default }
#messages { overflow: auto; overflow-wrap: anywhere }
#card [role=status] { padding: 6px 10px; border-radius: 4px; background: rgb(var(--state) / 0.1);
                      border-left: 4px solid rgb(var(--state)) }
#title { font-size: 15px; color: rgb(var(--state)) }
#detail { min-height: 1.3em }
#figures { margin-top: 8px; font-size: 11px; color: #6b7280 }
#figures b { display: block; font-size: 13px; color: #212529; font-variant-numeric: tabular-nums }
#card p { margin: 8px 0 0; padding-top: 8px; border-top: 1px solid #e9ecef }
#card p:empty { display: none }
#card .failed { color: #e03131 }
.mantine-Notifications-root[data-position=top-left] { top: var(--below-card) !important }
@media (max-width: 36em) { #card { top: 0; left: 0; width: 100%; max-height: 40% } }
"""
_SCRIPT = """
const card = document.getElementById("card");
const find = (selector) => card.querySelector(selector);

function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

function show(state) {
  card.style.setProperty("--state", state.color.join(" "));
  setText(find("#title"), state.title);
  setText(find("#detail"), state.detail);
  card.querySelectorAll("#figures b").forEach((b, i) => setText(b, state.figures?.[i] ?? "–"));
  for (const note of card.querySelectorAll("p")) {
    const [text, failed] = state[note.id] ?? ["", false];
    setText(note, text);
    note.classList.toggle("failed", failed);
  }
  find("#stop").disabled = socket.readyState !== WebSocket.OPEN;
  find("#resume").disabled = !state.halted;
}

function showClosed() {
  show({ color: [134, 142, 150], title: "Not connected", detail: "Is ik view still running?" });
}

for (const button of card.querySelectorAll("button")) {
  button.onclick = () => {
    socket.send(JSON.stringify(button.id));
    button.blur();  // once disabled, it would swallow the jog keys
  };
}

// viser's notifications come up in the same corner.
new ResizeObserver(() => {
  document.body.style.setProperty("--below-card", `${card.getBoundingClientRect().bottom + 8}px`);
}).observe(card);

connect("status", show, showClosed);
show({ color: [134, 142, 150], title: "Connecting", detail: "" });
"""


class CardNote(NamedTuple):
    """A message below the status. An empty one takes no room."""

    text: str = ""
    failed: bool = False


class StatusCard:
    """The card of every open page. Make it before a page is opened, since it is served with that.

    Attributes:
        on_stop: Called on a click, on viser's thread.
        on_resume: Likewise.
    """

    def __init__(self, server: ViewServer) -> None:
        self.on_stop: Callable[[], None] = lambda: None
        self.on_resume: Callable[[], None] = lambda: None
        starting = {"color": HandleState.HALTED.value, "title": "Starting the node", "detail": ""}
        self._channel = Channel(server, "status", starting, self._receive)
        script = f'<script type="module">{CONNECT_SCRIPT}{_SCRIPT}</script>'
        server.page_end = f"<style>{_STYLE}</style>{_BODY}{script}"

    def show(
        self,
        report: StatusReport | None,
        state: HandleState,
        task: CardNote,
        path: CardNote,
        resumes_task: bool,
    ) -> None:
        """`resumes_task` says whether Resume would go on with a pick and place."""
        shown: Message = {"color": state.value, "task": task, "path": path}
        if report is None:
            shown |= {"title": "No status from the node", "detail": ""}
        else:
            shown["title"], shown["detail"] = _title_and_detail(report, state, resumes_task)
            shown["figures"] = _figures(report)
            shown["halted"] = state is HandleState.HALTED
        if shown != self._channel.state:
            self._channel.show(shown)

    def _receive(self, message: object) -> None:
        if message == "stop":
            self.on_stop()
        elif message == "resume":
            self.on_resume()


def _figures(report: StatusReport) -> list[str]:
    return [
        f"{report.position_error * 1e3:.2f} mm",
        f"{math.degrees(report.orientation_error):.2f}°",
        f"{report.solve_time * 1e3:.2f} ms" if report.solve_time else "–",
    ]


def _title_and_detail(
    report: StatusReport, state: HandleState, resumes_task: bool
) -> tuple[str, str]:
    if state is HandleState.REACHED:
        return "At the target", "Drag the handle, or type a pose and press Enter."
    if state is HandleState.APPROXIMATE:
        return shortfall_caption(report), (
            f"The tool has stopped {report.position_error * 1e3:.0f} mm and "
            f"{math.degrees(report.orientation_error):.0f}° from the handle. "
            "The arm has too few joints for this pose, or the node's settings allow the error."
        )
    if state is HandleState.MOVING:
        return "On the way", ""
    if report.paused:
        reason = "" if report.status is Status.OK else f"{report.message}. "
        return "Paused", f"{reason}Resume goes on with a goal that waits, and Stop ends it."
    if state is HandleState.HALTED:
        reason = "" if report.status is Status.STOPPED else f"{report.message}. "
        if resumes_task:
            return "Halted", f"{reason}Resume goes on with the pick and place."
        return "Halted", f"{reason}Resume lets you move the arm again. It starts no move itself."
    return title_of(report.status), report.message
