"""Rewrites the manual's parameter tables from the nodes' own declarations: `make docs`."""

import re
from dataclasses import fields
from pathlib import Path

from ik_node.config.gripper_settings import GripperSettings
from ik_node.config.node_settings import ArmSettings, NodeSettings
from ik_node.config.setting_checks import allowed_text
from ik_node.ros.nodes.sim_arm import SimSettings
from ik_node.ros.nodes.sim_camera import SimCameraSettings

PAGES = [Path(__file__).with_name(name) for name in ("parameters.md", "simulation.md")]

# The node's parameters by job. A parameter belongs to the first job whose pattern it matches.
JOBS = {
    "robot": r"robot_description|urdf_file|xacro_arguments|base_link|tip_links?|tool_offset",
    "controller": r"trajectory_topic|controller_.*|update_rate|max_tracking_error",
    "limits": r"velocity_scale|max_(acceleration|jerk|tool_speed)|joint_limits_file|soft_limits",
    "solver": r"method|mode|timeout|tolerance|position_.*|orientation_tolerance",
    "goals": r"goal_.*|max_joint_travel|max_target_age",
    "collisions": r"avoid_collisions|robot_description_semantic|srdf_file|clearance",
    "planning": r"plan_around_obstacles|planning_timeout|max_replans|obstacle_wait",
    "cameras": r"point_cloud_.*",
    "gripper": r"gripper_.*",
    "streams": r"(max_)?target_.*|max_leader_offset|velocity_timeout|on_contact|deadman_.*",
    "moveit": r"moveit_.*|servo_.*",
}


def job_of(name):
    for job, pattern in JOBS.items():
        if re.fullmatch(pattern, name):
            return job
    raise SystemExit(f"the parameter {name!r} has no job; add it to JOBS in {__file__}")


def table(declared):
    rows = ["| parameter | default | range | live | meaning |", "|---|---|---|---|---|"]
    for field in declared:
        default = field.default
        about = field.metadata
        text = f"{default:g}" if isinstance(default, float) else str(default)
        if isinstance(default, bool):
            text = text.lower()
        shown = "" if default in (None, "", ()) else f"`{text}`"
        cells = (shown, allowed_text(field), "yes" * about["live"], about["description"])
        rows.append(f"| `{field.name}` | {' | '.join(cells)} |")
    return "\n".join(rows)


def tables():
    """Each table, by the name in its marks."""
    made = {
        job: table(field for field in fields(NodeSettings) if job_of(field.name) == job)
        for job in JOBS
    }
    shared = {field.name for field in (*fields(ArmSettings), *fields(GripperSettings))}
    for name, settings in (("sim_arm", SimSettings), ("sim_camera", SimCameraSettings)):
        made[name] = table(field for field in fields(settings) if field.name not in shared)
    return made


def updated(page):
    made = tables()
    block = re.compile(r"(<!-- parameters:(\w+) -->).*?(<!-- /parameters -->)", re.DOTALL)
    return block.sub(lambda m: f"{m[1]}\n\n{made[m[2]]}\n\n{m[3]}", page.read_text())


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(updated(page))
