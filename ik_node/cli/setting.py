"""What the node and the simulated arm are told in a demo."""

import importlib.util
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ik_node.cli.arm import Arm
from ik_node.cli.output import warn
from ik_node.cli.parameter_file import find_parameter_file, read_parameters, shipped
from ik_node.model.poses import Array
from ik_node.ros.settings import SolverSettings

# No real controller has this name, so none can obey a demo.
CONTROLLER = "sim_arm"

_FOR_BOTH = ("urdf_file", "base_link", "tip_link", "controller_joints", "trajectory_topic")
_FOR_REAL_ARMS = ("robot_description", "controller_type", "use_sim_time")


@dataclass(frozen=True)
class Setting:
    arm: Arm
    parameter_file: Path | None
    node_parameters: dict[str, Any]

    @classmethod
    def of(cls, urdf: str | None, base: str | None, tip: str | None, file: str | None) -> "Setting":
        """Arguments outrank the file. With neither a URDF nor a file: the demo arm on its table."""
        path = find_parameter_file(file) if file else None if urdf else _table()
        given = read_parameters(path) if path else {}
        urdf_path = Path(str(urdf or given.get("urdf_file") or shipped("resource/demo_arm.urdf")))
        base, tip = base or given.get("base_link"), tip or given.get("tip_link")
        arm = Arm.load(urdf_path, base, tip, _tool(given.get("tool_offset", [])))
        parameters = {name: value for name, value in given.items() if name not in _FOR_REAL_ARMS}
        parameters |= {
            "urdf_file": str(arm.description.path),
            "base_link": arm.chain.base,
            "tip_link": arm.chain.tip,
            "trajectory_topic": f"{CONTROLLER}/joint_trajectory",
        }
        return cls(arm, path, parameters)

    @property
    def arm_parameters(self) -> dict[str, Any]:
        return {name: value for name, value in self.node_parameters.items() if name in _FOR_BOTH}


def loopback_variables() -> dict[str, str]:
    humble = {"ROS_LOCALHOST_ONLY": "1"} if os.environ.get("ROS_DISTRO") == "humble" else {}
    return {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", **humble}


def _table() -> Path | None:
    if importlib.util.find_spec("coal") is None:
        warn("the demo goes without its table and collision checks, which need the package coal")
        return None
    return shipped("config/demo.yaml")


def _tool(offset: Any) -> Array:
    return SolverSettings(
        tool_offset=tuple(offset) if isinstance(offset, list) else (offset,)
    ).tool()
