"""For `ik check`: the limits that the node will obey, and where each comes from."""

import math
from collections.abc import Mapping
from typing import Any

from ik_node.cli.output import print_line, print_table
from ik_node.config.arm import Arm
from ik_node.config.limits_file import ACCELERATION_FACTOR, VELOCITY_FACTOR
from ik_node.config.node_settings import NodeSettings
from ik_node.trajectory.limits import Limit, rate_limits


def print_limits(arm: Arm, settings: NodeSettings, parameters: Mapping[str, Any]) -> None:
    """Print the table. `parameters` are those that the user has set."""
    scale = settings.velocity_scale
    if "velocity_scale" in parameters:
        origin = "velocity_scale"
    elif arm.velocity_factor:
        origin = VELOCITY_FACTOR
        scale = arm.velocity_factor
    else:
        origin = "the default velocity_scale"
    factor = arm.file.factors.get(ACCELERATION_FACTOR, 1.0)

    rows = [["joint", "lower", "upper", "velocity", "acceleration", "jerk"]]
    for joint in arm.joints:
        limits = [
            Limit(joint.lower, joint.lower_source),
            Limit(joint.upper, joint.upper_source),
            *rate_limits(joint, settings.max_acceleration, settings.max_jerk, arm.file.joints),
        ]
        rows.append([joint.name, *map(_cell, limits, (1.0, 1.0, scale, factor, 1.0))])
    print_line("The limits that will hold, and where each comes from:")
    print_table(rows, "<<<<<<")
    print_line(f"The velocities are scaled by {origin}.")
    if factor != 1:
        print_line(f"The accelerations are scaled by {ACCELERATION_FACTOR}, except in a brake.")


def _cell(limit: Limit, scale: float) -> str:
    value, source = limit
    if math.isinf(value):
        return "-"
    scaled = f" × {scale:g} = {value * scale:.4g}" if scale != 1 else ""
    return f"{value:.4g} ({source}){scaled}"
