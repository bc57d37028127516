"""The panel's heading, warning and joints, as HTML. Every text from outside is escaped here."""

import math
from collections.abc import Mapping, Sequence
from html import escape

from ik_node.cli.arm import links_of
from ik_node.config.arm import Arm
from ik_node.model.joint import Joint
from ik_node.view.handles import HandleState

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
