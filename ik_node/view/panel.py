"""The status panel, as HTML. Every text from outside is escaped here."""

import math
from collections.abc import Mapping, Sequence
from html import escape

from ik_node.cli.arm import links_of
from ik_node.client.monitors import StatusReport
from ik_node.config.arm import Arm
from ik_node.model.joint import Joint
from ik_node.status import Status
from ik_node.view.handles import HandleState, shortfall_caption

_PAD = "padding:0.2em 0.9em 0.6em;font-size:0.85em"
_DIM = "color:#6b7280"
_NUMBER = "text-align:right;font-variant-numeric:tabular-nums;white-space:nowrap"
_CLIP = "overflow:hidden;text-overflow:ellipsis;white-space:nowrap"
_NEAR_LIMIT = 0.02  # of a joint's range

UNCHECKED = (
    f'<div style="{_PAD};color:rgb{HandleState.REFUSED.value}"><b>Collisions are not checked.</b> '
    "The arm may pass through itself and through obstacles.</div>"
)


def heading(arm: Arm) -> str:
    """The robot's name, and its base and tips."""
    name = escape(arm.robot.name or "robot")
    return (
        f'<div style="{_PAD}"><div style="font-size:1.35em;font-weight:650;{_CLIP}">{name}</div>'
        f'<div style="{_DIM};{_CLIP}">{escape(links_of(arm))}</div></div>'
    )


def status(report: StatusReport | None, state: HandleState) -> str:
    """The status box. Its height is fixed, so that the buttons below it do not move."""
    if report is None:
        title = "No status from the node"
        detail = ""
        figures = ("–", "–", "–")
    else:
        title, detail = _title_and_detail(report, state)
        figures = (
            f"{report.position_error * 1e3:.2f} mm",
            f"{math.degrees(report.orientation_error):.2f}°",
            f"{report.solve_time * 1e3:.2f} ms" if report.solve_time else "–",
        )
    rgb = ",".join(map(str, state.value))
    tiles = "".join(
        f'<div style="flex:1"><div style="{_DIM};font-size:0.85em">{label}</div>'
        f'<div style="{_NUMBER};text-align:left;font-weight:600">{figure}</div></div>'
        for label, figure in zip(
            ("position error", "angle error", "solve time"), figures, strict=True
        )
    )
    return (
        f'<div style="{_PAD}"><div role="status" style="height:6.6em;box-sizing:border-box;'
        f"overflow:auto;padding:0.5em 0.8em;border-radius:6px;border-left:4px solid rgb({rgb});"
        f'background:rgba({rgb},0.1)"><div style="font-weight:650;font-size:1.1em;'
        f'color:rgb({rgb})">{title}</div><div style="font-size:0.92em;line-height:1.3">'
        f"{escape(detail)}</div></div>"
        f'<div id="figures" style="display:flex;margin-top:0.7em">{tiles}</div></div>'
    )


def note(text: str, failed: bool, lines: int, name: str) -> str:
    """A note that is `lines` high, so that the buttons below it do not move. `name` is its id."""
    colour = f"color:rgb{HandleState.REFUSED.value}" if failed else _DIM
    return (
        f'<div style="{_PAD}"><div id="{name}" style="height:{1.3 * lines:.1f}em;line-height:1.3;'
        f'font-size:0.92em;overflow:auto;overflow-wrap:anywhere;{colour}">{escape(text)}</div></div>'
    )


def _title_and_detail(report: StatusReport, state: HandleState) -> tuple[str, str]:
    if state is HandleState.REACHED:
        return "At the target", "Drag an arrow, a square or an arc, or type a pose and press Enter."
    if state is HandleState.APPROXIMATE:
        return shortfall_caption(report), (
            f"The tool has stopped {report.position_error * 1e3:.0f} mm and "
            f"{math.degrees(report.orientation_error):.0f}° from the handle. "
            "The arm has too few joints for this pose, or the node's settings allow the error."
        )
    if state is HandleState.MOVING:
        return "On the way", ""
    if state is HandleState.HALTED:
        reason = "" if report.status is Status.STOPPED else f"{report.message}. "
        return "Halted", f"{reason}Press Resume to go on."
    return report.status.name.replace("_", " ").capitalize(), report.message


def joints(chain: Sequence[Joint], positions: Mapping[str, float]) -> str:
    """A bar for each joint, showing its position between its limits."""
    rows = "".join(_joint(joint, positions.get(joint.name, joint.rest)) for joint in chain)
    grid = "display:grid;grid-template-columns:minmax(0,9em) 1fr 4.6em;gap:0.3em 0.7em"
    return f'<div id="joints" style="{_PAD};{grid};align-items:center">{rows}</div>'


def _joint(joint: Joint, value: float) -> str:
    span = joint.upper - joint.lower
    if math.isinf(span):
        fraction = (value / math.tau + 0.5) % 1
        near_limit = False
    else:
        fraction = min(max((value - joint.lower) / span, 0), 1) if span else 0.5
        near_limit = not _NEAR_LIMIT < fraction < 1 - _NEAR_LIMIT
    rgb = ",".join(map(str, (HandleState.REFUSED if near_limit else HandleState.MOVING).value))
    if joint.kind == "prismatic":
        figure = f"{value * 1e3:.0f} mm"
    else:
        figure = f"{round(math.degrees(value), 1) + 0.0}°"  # adding 0 turns -0 into 0
    return (
        f'<div style="{_CLIP}">{escape(joint.name)}</div>'
        '<div style="height:7px;border-radius:2px;background:linear-gradient(to right,'
        f'rgba({rgb},0.75) {fraction:.1%},rgba({rgb},0.14) 0)"></div>'
        f'<div style="{_NUMBER}">{figure}</div>'
    )
