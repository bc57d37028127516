"""Rewrites the parameter tables of ros.md from the nodes' own declarations: `make docs`."""

import re
from dataclasses import fields
from pathlib import Path

from ik_node.config.gripper_settings import GripperSettings
from ik_node.config.node_settings import ArmSettings, NodeSettings
from ik_node.config.setting_checks import allowed_text
from ik_node.ros.nodes.sim_arm import SimSettings
from ik_node.ros.nodes.sim_camera import SimCameraSettings

PAGE = Path(__file__).with_name("ros.md")


def table(declared):
    rows = ["| parameter | default | range | live | meaning |", "|---|---|---|---|---|"]
    for field in declared:
        default = field.default
        about = field.metadata
        text = f"{default:g}" if isinstance(default, float) else str(default).lower()
        shown = "" if default in (None, "", ()) else f"`{text}`"
        cells = (shown, allowed_text(field), "yes" * about["live"], about["description"])
        rows.append(f"| `{field.name}` | {' | '.join(cells)} |")
    return "\n".join(rows)


def updated_page():
    shared = {field.name for field in (*fields(ArmSettings), *fields(GripperSettings))}
    tables = {
        "ik_node": table(fields(NodeSettings)),
        "sim_arm": table(field for field in fields(SimSettings) if field.name not in shared),
        "sim_camera": table(
            field for field in fields(SimCameraSettings) if field.name not in shared
        ),
    }
    block = re.compile(r"(<!-- parameters:(\w+) -->).*?(<!-- /parameters -->)", re.DOTALL)
    return block.sub(lambda m: f"{m[1]}\n{tables[m[2]]}\n{m[3]}", PAGE.read_text())


if __name__ == "__main__":
    PAGE.write_text(updated_page())
