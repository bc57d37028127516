"""The demo arm with its gripper behind an action: simulated, or on the real controllers."""

import tempfile
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import pytest
import xacro

from support import ros2_control
from support.client import quick
from support.robots import DEMO, PROJECT
from support.ros import Cell

OPEN = 0.04
CLOSED = 0.005
WIDTH = 0.04  # of the parts
GRIP = WIDTH / 2
STALL_TIMEOUT = 0.2
GRIPPER = {
    "gripper_action": "hand/gripper_cmd",
    "gripper_joint": "finger",
    "gripper_open": OPEN,
    "gripper_closed": CLOSED,
}
REAL_TYPES = {
    "GripperCommand": "position_controllers/GripperActionController",
    "ParallelGripperCommand": "parallel_gripper_action_controller/GripperActionController",
}
needs_gripper_controllers = ros2_control.needs_packages(
    "controller_manager",
    "joint_state_broadcaster",
    ros2_control.CONTROLLER,
    "gripper_controllers",
    "parallel_gripper_controller",
)

_URDF = xacro.process_file(PROJECT / "resource/demo_gripper_arm.urdf.xacro").toxml()


def _with_finger_speed(speed):
    robot = ElementTree.fromstring(_URDF)
    robot.find("joint[@name='finger']/limit").set("velocity", str(speed))
    return ElementTree.tostring(robot, encoding="unicode")


class GripperCell(Cell):
    """The arm on its table. `kind` is the action's type, or None for a joint of the node."""

    def __init__(self, kind="ParallelGripperCommand", node=None, sim=None, finger_speed=None):
        self.kind = kind
        self._urdf = tempfile.NamedTemporaryFile("w", suffix=".urdf")  # noqa: SIM115
        self._urdf.write(_with_finger_speed(finger_speed) if finger_speed else _URDF)
        self._urdf.flush()
        self.description = replace(DEMO, path=Path(self._urdf.name), tip="grasp")
        both = dict(GRIPPER)
        sim = {"gripper_stall_timeout": STALL_TIMEOUT} | (sim or {})
        if kind:
            sim["gripper_type"] = kind
        else:
            both["gripper_action"] = ""
            both["controller_joints"] = [*DEMO.chain().joint_names, "finger"]
        super().__init__(
            self.description, quick("bin_picking.yaml") | both | (node or {}), sim, both
        )

    def set_controller(self, **settings):
        assert self.set("sim_arm", **{f"gripper_{k}": v for k, v in settings.items()}).successful


class RealGripperCell(GripperCell):
    """The same on ros2_control's mock hardware. A joint limit at `GRIP` stands in for a part."""

    def __init__(self, kind, **settings):
        self._settings = {"joint": "finger", "stall_timeout": STALL_TIMEOUT} | settings
        super().__init__(kind)

    def start_arm(self, parameters, **_):
        arm = list(DEMO.chain().joint_names)
        types = ros2_control.BROADCASTER | {
            ros2_control.CONTROLLER: "joint_trajectory_controller/JointTrajectoryController",
            "hand": REAL_TYPES[self.kind],
        }
        nodes = {
            "/**": {"update_rate": 100, "enforce_command_limits": True},
            "/**/hand": self._settings,
            f"/**/{ros2_control.CONTROLLER}": {
                "joints": arm,
                "command_interfaces": ["position"],
                "state_interfaces": ["position", "velocity"],
            },
        }
        urdf = _URDF.replace(f'lower="{CLOSED}"', f'lower="{GRIP}"')
        q = [0.0] * len(arm) + [OPEN]
        ros2_control.Manager(self, urdf, [*arm, "finger"], q, types, nodes, command="position")


def real(*values):
    return pytest.param(*values, marks=needs_gripper_controllers)
