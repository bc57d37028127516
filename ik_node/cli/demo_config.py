"""The parameters of the node and of the simulated arm in a demo."""

import importlib.util
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ik_node.cli.arm import ArmModel
from ik_node.cli.output import warn
from ik_node.cli.parameter_file import (
    find_parameter_file,
    overridden,
    package_file,
    read_parameters,
)

# No real controller has this name, so a demo cannot command one.
CONTROLLER = "sim_arm"

# The node's parameters that the simulated arm gets too.
_SHARED_PARAMETERS = (
    "urdf_file",
    "xacro_arguments",
    "base_link",
    "tip_link",
    "controller_joints",
    "trajectory_topic",
)
# Those of a user's file that apply only to the real arm.
_IGNORED_PARAMETERS = (
    "robot_description",
    "controller_type",
    "controller_state_topic",
    "use_sim_time",
)


@dataclass(frozen=True)
class DemoConfig:
    arm: ArmModel
    parameter_file: Path | None
    node_parameters: dict[str, Any]

    @classmethod
    def load(
        cls,
        urdf: str | None,
        base: str | None,
        tip: str | None,
        file: str | None,
        xacro_arguments: Sequence[str] = (),
    ) -> "DemoConfig":
        """Arguments override the file. With no URDF and no file, use the demo arm on its table."""
        path = find_parameter_file(file) if file else None if urdf else _default_parameter_file()
        arguments = {"urdf_file": urdf, "base_link": base, "tip_link": tip}
        given = overridden(
            read_parameters(path) if path else {},
            arguments | {"xacro_arguments": list(xacro_arguments)},
        )
        given["urdf_file"] = str(given.get("urdf_file") or package_file("resource/demo_arm.urdf"))
        arm = ArmModel.load(given)
        parameters = {
            name: value for name, value in given.items() if name not in _IGNORED_PARAMETERS
        }
        parameters |= {
            "urdf_file": str(arm.description.path),
            "base_link": arm.chain.base,
            "tip_link": arm.chain.tip,
            "trajectory_topic": f"{CONTROLLER}/joint_trajectory",
        }
        return cls(arm, path, parameters)

    @property
    def arm_parameters(self) -> dict[str, Any]:
        return {
            name: value
            for name, value in self.node_parameters.items()
            if name in _SHARED_PARAMETERS
        }


def _default_parameter_file() -> Path | None:
    if importlib.util.find_spec("coal") is None:
        warn("the demo goes without its table and collision checks, which need the package coal")
        return None
    return package_file("config/demo.yaml")
