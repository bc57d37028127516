"""The node `sim_arm`: any URDF behind simulated controllers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NoReturn

import numpy as np
from rclpy.node import Node
from sensor_msgs.msg import JointState

from ik_node.config.arm import owners_of
from ik_node.config.assembly import assemble_without_scene, controller_joints
from ik_node.config.controller_kinds import CONTROLLER_KINDS, DEFAULT_KIND
from ik_node.config.motion_settings import setting
from ik_node.config.node_settings import ArmSettings, NodeSettings
from ik_node.dependencies import explained_imports
from ik_node.errors import DescriptionError, RequestError, unknown
from ik_node.model.chain import Chain
from ik_node.model.frames import ROOT
from ik_node.model.joint import Joint
from ik_node.model.poses import checked_array
from ik_node.model.robot import Robot, description_of
from ik_node.motion.clock import MotionClock
from ik_node.ros.convert.messages import fill_time
from ik_node.ros.nodes.description import get_description
from ik_node.ros.nodes.sim_controller import SimControllerTopics
from ik_node.ros.nodes.sim_gripper import SimGripperAction
from ik_node.ros.nodes.sim_world import PhysicalWorld, on_markers, shapes_of
from ik_node.ros.runtime.clock import RosClock
from ik_node.ros.runtime.entities import advertise
from ik_node.ros.runtime.loop import Timer
from ik_node.ros.runtime.parameters import Parameters
from ik_node.ros.runtime.spin import run
from ik_node.sim.arm import Behaviour, SimulatedArm
from ik_node.sim.finger_stop import FingerStop
from ik_node.sim.gripper import GripperBehaviour, SimulatedGripper
from ik_node.sim.servos import ServoSettings
from ik_node.sim.start import start_configuration

if TYPE_CHECKING:
    from ik_node.sim.physics import Physics

_LONGEST_STEP = 0.005  # s of simulation
_MOST_STEPS = 200  # at a time; after a long stall, the steps are longer
_CYCLE = 0.01  # s between controller states, as at ros2_control's default update rate


@dataclass(frozen=True)
class SimSettings(GripperBehaviour, ServoSettings, Behaviour, ArmSettings):
    """The parameters of `sim_arm`."""

    controller_type: str = setting(
        DEFAULT_KIND, "The kind of controller, as for the node.", tuple(CONTROLLER_KINDS)
    )
    initial_positions: tuple[float, ...] = setting(
        (), "Where the controllers' joints start. If empty: at zero, or bent if zero is singular."
    )
    physics: bool = setting(
        False, "Simulate gravity, servos and contact with MuJoCo, in place of `lag` and `sag`."
    )
    scene_topic: str = setting(
        "ik_node/scene", "A latched `MarkerArray` of the obstacles that the arm can touch."
    )
    things_topic: str = setting(
        "", "With `physics`: another, of things that the node may not know. Some may be loose."
    )
    state_rate: float = setting(100.0, "The rate of `joint_states`, in Hz.", (1.0, 1e3))
    publish_states: bool = setting(True, "Whether it publishes `joint_states`.", live=True)
    publish_controller_state: bool = setting(True, "Whether it publishes `controller_state`.")


class SimArmNode(Node):
    """Runs a simulated arm for each controller, and publishes their joint states together."""

    def __init__(self) -> None:
        super().__init__("sim_arm")
        self._config = Parameters(self, SimSettings, groups=("controllers.",))
        self._ros_clock = RosClock(self)
        self._time = MotionClock(self._ros_clock.simulated)
        get_description(self, self._config.settings, self._start)

    def _start(self, robot: Robot) -> None:
        settings = self._config.settings
        self._tree = description_of(robot).tree
        self._positions = {joint.name: joint.rest for joint in self._tree.variables}
        given = controller_joints(settings, self._config.group("controllers."))
        chains = self._chains(robot)
        own_action = {settings.gripper_joint} if settings.gripper_action else set()
        all_joints = tuple(name for name in self._positions if name not in own_action)
        groups = [chain.joint_names for chain in chains] or [all_joints]
        owned = _joints_of_controllers(given, groups)
        names = [name for joints in owned.values() for name in joints]
        owners_of(owned, self._tree, ())  # raises for a joint that is unknown, or has two owners
        has_gripper = self._has_gripper(names)
        if has_gripper and settings.stroke:
            self._positions[settings.gripper_joint] = settings.gripper_open
        if settings.initial_positions:
            q = checked_array(
                settings.initial_positions, (len(names),), "parameter 'initial_positions'"
            )
            self._positions.update(zip(names, q.tolist(), strict=True))
        else:
            for chain in reversed(chains):  # the first chain decides on joints that are shared
                q = start_configuration(chain)
                self._positions.update(zip(chain.joint_names, q.tolist(), strict=True))

        physics = self._start_physics(robot) if settings.physics else None
        kind = CONTROLLER_KINDS[settings.controller_type]
        command_topics = settings.command_topics(settings.controller_type)
        self._controllers = []
        for joints, topic in zip(owned.values(), command_topics, strict=True):
            q = np.array([self._positions[name] for name in joints])
            servos = physics.joints(joints) if physics else None
            own = [self._tree.joints[name] for name in joints]
            arm = SimulatedArm(own, q, settings, servos=servos)
            topics = SimControllerTopics(self, arm, topic, kind, self._catch_up)
            self._controllers.append(topics)
        self._gripper: SimulatedGripper | None = None
        self._finger_stop: FingerStop | None = None
        if has_gripper:
            self._start_gripper(robot, physics)
        has_state = kind.setpoint is None and settings.publish_controller_state
        if has_state and all(
            each.offer_state(settings.state_topic(each.topic)) for each in self._controllers
        ):
            Timer(_CYCLE, self._publish_controller_states)
        self._states = advertise(self, JointState, "joint_states")
        Timer(1 / settings.state_rate, self._publish_joint_states)
        listening = ", ".join(controller.topic for controller in self._controllers)
        self.get_logger().info(f"ready: {len(names)} joints, listening on {listening}")

    def _start_physics(self, robot: Robot) -> "Physics":
        with explained_imports():
            from ik_node.sim.physics import Physics

        settings = self._config.settings
        physics = Physics(description_of(robot), self._positions, settings)
        fixed_links = [k for k, at in self._tree.frames.placements.items() if at.frame == ROOT]
        PhysicalWorld(self, physics, fixed_links, settings.scene_topic, settings.things_topic)
        return physics

    def _has_gripper(self, owned: Sequence[str]) -> bool:
        """A known arm's parameter file names a gripper, which the description may lack."""
        settings = self._config.settings
        joint = settings.gripper_joint
        if settings.gripper_action and joint in owned:
            raise RequestError(f"{joint!r} belongs to both gripper_action and a controller")
        if (joint or settings.gripper_action) and joint not in self._positions:
            problem = unknown("joint", joint, self._positions)
            self.get_logger().warning(f"no gripper is simulated; gripper_joint: {problem}")
        return joint in self._positions

    def _start_gripper(self, robot: Robot, physics: "Physics | None") -> None:
        settings = self._config.settings
        joint = settings.gripper_joint
        if settings.gripper_action:
            servos = physics.joints([joint]) if physics else None
            self._gripper = SimulatedGripper(
                self._tree.joints[joint], self._positions[joint], servos
            )
            SimGripperAction(self, self._gripper, lambda: self._config.settings)
        if physics or not settings.stroke:
            return
        try:
            self._finger_stop = stop = FingerStop(robot, settings)
        except DescriptionError as error:
            self.get_logger().warning(f"the fingers close through obstacles: {error}")
        else:
            on_markers(self, settings.scene_topic, lambda each: stop.set_obstacles(shapes_of(each)))

    def _stop_fingers(self, stop: FingerStop) -> None:
        joint = self._config.settings.gripper_joint
        if self._gripper:
            self._gripper.stops = stop.stops(self._positions, self._gripper.target)
        for arm in (each.arm for each in self._controllers if joint in each.arm.controller.names):
            i = arm.controller.names.index(joint)
            arm.stops = {i: stop.stops(self._positions, arm.controller.reference[0][i])}

    def _chains(self, robot: Robot) -> list[Chain]:
        """The chains of the tips. There are none if no tip is given, and none is obvious."""
        settings = self._config.settings
        of_chains = NodeSettings(
            base_link=settings.base_link,
            tip_link=settings.tip_link,
            tip_links=settings.tip_links,
            soft_limits=False,  # the usable ones are applied below
        )
        try:
            arm = assemble_without_scene(_within_soft_limits(robot), of_chains)
        except DescriptionError:
            if settings.base_link or settings.tip_link or settings.tip_links or not self._positions:
                raise
            return []
        return list(dict.fromkeys([*arm.tips, arm.chain]))

    def _catch_up(self) -> float:
        """Advance the simulation to the present, and return the present in ROS time."""
        before = self._time.now
        now, monotonic = self._ros_clock.read()
        self._time.read(now, monotonic)
        elapsed = self._time.now - before
        steps = min(1 + int(elapsed / _LONGEST_STEP), _MOST_STEPS)
        for controller in self._controllers:
            controller.arm.behaviour = self._config.settings
        if self._finger_stop:
            self._stop_fingers(self._finger_stop)
        for _ in range(steps):  # in turns, since they may share one physics
            for controller in self._controllers:
                controller.arm.step(elapsed / steps)
            if self._gripper:
                self._gripper.step(elapsed / steps)
        return now

    def _publish_controller_states(self) -> None:
        now = self._catch_up()
        for controller in self._controllers:
            controller.publish_state(now)

    def _publish_joint_states(self) -> None:
        now = self._catch_up()
        if not self._config.settings.publish_states:
            return
        velocities: dict[str, float] = {}
        for controller in self._controllers:
            names = controller.arm.controller.names
            measured = controller.arm.measured
            self._positions.update(zip(names, measured[0].tolist(), strict=True))
            if len(measured) > 1:
                velocities.update(zip(names, measured[1].tolist(), strict=True))
        if self._gripper:
            self._positions[self._config.settings.gripper_joint] = self._gripper.position
            if velocities:
                velocities[self._config.settings.gripper_joint] = self._gripper.velocity
        joints = [joint for joint in self._tree.joints.values() if joint.movable]
        message = JointState(name=[joint.name for joint in joints])
        fill_time(message.header.stamp, now)
        message.position = [float(self._tree.position(joint, self._positions)) for joint in joints]
        if velocities:
            message.velocity = [_velocity(joint, velocities) for joint in joints]
        self._states.publish(message)


def _joints_of_controllers(
    given: Mapping[str, Sequence[str]], groups: Sequence[Sequence[str]]
) -> dict[str, Sequence[str]]:
    """Give joints to the controllers that the parameters give none. There is a group for each tip.

    A single controller gets all the groups. Of several, the first gets the first group and so on,
    without the joints that another already has.
    """
    if len(given) == 1:
        groups = [list(dict.fromkeys(name for group in groups for name in group))]
    owned = dict(given)
    for i, name in enumerate(given):
        if not owned[name] and i < len(groups):
            taken = {joint for joints in owned.values() for joint in joints}
            owned[name] = [joint for joint in groups[i] if joint not in taken]
        if not owned[name]:
            raise RequestError(f"no tip is left for {name}; set controllers.{name}.joints")
    return owned


def _velocity(joint: Joint, velocities: Mapping[str, float]) -> float:
    if joint.mimic:
        return joint.mimic.multiplier * velocities.get(joint.mimic.leader, 0.0)
    return velocities.get(joint.name, 0.0)


def _within_soft_limits(robot: Robot) -> Robot:
    """Narrow the robot to its soft limits, and ignore those that cannot be used."""
    description = description_of(robot)
    soft = description.with_soft_limits().tree.joints
    usable = {name: joint for name, joint in soft.items() if joint.fault is None}
    return Robot(description.with_joints(description.tree.joints | usable))


def main() -> NoReturn:
    run(SimArmNode)
