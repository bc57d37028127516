"""The real ros2_control, where it is installed, over an arm that follows 50 ms behind.

The trajectory controller keeps its default settings. The lag comes from standard parts: it
commands a P controller with a gain of 1 / lag, which sets the velocity of mock hardware.
"""

import os
import tempfile
from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml
from std_msgs.msg import String

from ik_node.ros.runtime.entities import LATCHED
from support.ros import Cell

CONTROLLER = "joint_trajectory_controller"
LAG = 0.05

_PACKAGES = ("controller_manager", CONTROLLER, "joint_state_broadcaster", "pid_controller")


def _prefix(package):
    prefixes = map(Path, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
    index = "share/ament_index/resource_index/packages"
    return next((prefix for prefix in prefixes if (prefix / index / package).exists()), None)


def version(package, overlay=None):
    manifest = Path(overlay or _prefix(package), "share", package, "package.xml")
    return ElementTree.parse(manifest).findtext("version")


MISSING = [package for package in _PACKAGES if _prefix(package) is None]
needs_ros2_control = pytest.mark.skipif(
    bool(MISSING), reason=f"needs {', '.join(MISSING)} from a ROS installation"
)

# A prefix with a joint_trajectory_controller from after 6.9, built for the installed ros2_control.
NEWEST = os.environ.get("IK_NODE_NEWEST_CONTROLLER")
needs_newest_controller = pytest.mark.skipif(
    bool(MISSING) or not NEWEST, reason="needs ros2_control, and IK_NODE_NEWEST_CONTROLLER"
)


def needs_packages(*packages):
    reason = f"needs {', '.join(packages)} from a ROS installation"
    return pytest.mark.skipif(not all(map(_prefix, packages)), reason=reason)


needs_velocity_controller = needs_packages(
    "controller_manager", "joint_state_broadcaster", "velocity_controllers"
)
BROADCASTER = {"joint_state_broadcaster": "joint_state_broadcaster/JointStateBroadcaster"}


class Manager:
    """A controller_manager on mock hardware. It has the namespace of `client`, and ends with it.

    `types` maps the controllers to activate to their types. `nodes` maps nodes to their parameters.
    The packages in the prefix `overlay` take the place of the installed ones. `command` is the
    hardware's command interface.
    """

    def __init__(self, client, urdf, joints, q, types, nodes, overlay=None, command="velocity"):
        from controller_manager_msgs.srv import ConfigureController, LoadController

        self._client = client
        nodes = nodes | {"/**": nodes["/**"] | {key: {"type": kind} for key, kind in types.items()}}
        self._file = tempfile.NamedTemporaryFile("w", suffix=".yaml")  # noqa: SIM115, as long as this
        yaml.safe_dump({node: {"ros__parameters": own} for node, own in nodes.items()}, self._file)
        self._file.flush()
        program = _prefix("controller_manager") / "lib/controller_manager/ros2_control_node"
        env = dict(os.environ)
        if overlay:
            for name, path in ("AMENT_PREFIX_PATH", overlay), ("LD_LIBRARY_PATH", f"{overlay}/lib"):
                env[name] = os.pathsep.join(filter(None, [path, env.get(name)]))
        self.process = client.start(program, Path(self._file.name), env=env)
        description = _with_hardware(urdf, joints, q, command)
        client.publish("robot_description", String(data=description), LATCHED)
        for key in types:
            self._call(LoadController, "load_controller", name=key)
            self._call(ConfigureController, "configure_controller", name=key)
        self.switch(activate_controllers=list(types))

    def switch(self, **fields):
        from controller_manager_msgs.srv import SwitchController

        self._call(SwitchController, "switch_controller", strictness=2, **fields)

    def _call(self, kind, service, **fields):
        answer = self._client.call(kind, f"controller_manager/{service}", kind.Request(**fields))
        assert answer.ok, self.process.log


class RealController(Manager):
    """Runs in the namespace of `client`, and ends with it. `settings` are the controller's.

    `several` maps controllers to their shares of the joints.
    """

    def __init__(
        self, client, urdf, joints, q, rate=500, settings=None, several=None, overlay=None
    ):
        from control_msgs.msg import SpeedScalingFactor

        joints = list(joints)
        several = several or {CONTROLLER: joints}
        self.name = list(several)[-1]
        types = BROADCASTER | {"servos": "pid_controller/PidController"}
        types |= dict.fromkeys(several, "joint_trajectory_controller/JointTrajectoryController")
        servos = {
            "dof_names": list(joints),  # a copy, or YAML writes an alias, which ROS refuses
            "command_interface": "velocity",
            "reference_and_state_interfaces": ["position"],
            "gains": {joint: {"p": 1 / LAG} for joint in joints},
        }
        controller = {
            "command_interfaces": ["position"],
            "state_interfaces": ["position", "velocity"],
        }
        nodes = {"/**": {"update_rate": rate} | servos | controller | (settings or {})} | {
            f"/**/{name}": {"joints": list(own), "command_joints": [f"servos/{j}" for j in own]}
            for name, own in several.items()
        }
        super().__init__(client, urdf, joints, q, types, nodes, overlay)
        self._scaling = SpeedScalingFactor
        self.scale(1.0)

    def activate(self, active):
        self.switch(**{"activate_controllers" if active else "deactivate_controllers": [self.name]})

    def scale(self, factor):
        message = self._scaling(factor=float(factor))
        self._client.publish(f"{self.name}/speed_scaling_input", message, LATCHED)


class RealCell(Cell):
    """The node and the real controller. `sim` gives the `initial_positions`, and may give the
    manager's `rate`, the controller's `settings`, and `several` with their `joints`."""

    overlay = None

    def start_arm(self, parameters, **_):
        urdf = Path(parameters["urdf_file"]).read_text()
        options = {
            key: parameters[key] for key in ("rate", "settings", "several") if key in parameters
        }
        joints = parameters.get("joints", self.chain.joint_names)
        q = parameters["initial_positions"]
        real = RealController(self, urdf, joints, q, overlay=self.overlay, **options)
        self.activate = real.activate
        self.scale = real.scale


class NewestCell(RealCell):
    """The same with the newest controller."""

    overlay = NEWEST


class RealVelocityCell(Cell):
    """The node and the real forward velocity controller, whose name is `arm`."""

    def start_arm(self, parameters, **_):
        urdf = Path(parameters["urdf_file"]).read_text()
        joints = parameters["controller_joints"]
        types = BROADCASTER | {"arm": "velocity_controllers/JointGroupVelocityController"}
        nodes = {"/**": {"update_rate": 200}, "/**/arm": {"joints": joints}}
        self._manager = Manager(self, urdf, joints, parameters["initial_positions"], types, nodes)


def _with_hardware(urdf, joints, q, command):
    robot = ElementTree.fromstring(urdf)
    for other in robot.findall("ros2_control"):
        robot.remove(other)
    interfaces = "".join(
        f'<joint name="{joint}"><command_interface name="{command}"/>'
        f'<state_interface name="position"><param name="initial_value">{value}</param>'
        '</state_interface><state_interface name="velocity"/></joint>'
        for joint, value in zip(joints, q, strict=True)
    )
    hardware = (
        "<hardware><plugin>mock_components/GenericSystem</plugin>"
        '<param name="calculate_dynamics">true</param></hardware>'
    )
    text = f'<ros2_control name="arm" type="system">{hardware}{interfaces}</ros2_control>'
    robot.append(ElementTree.fromstring(text))
    return ElementTree.tostring(robot, encoding="unicode")
