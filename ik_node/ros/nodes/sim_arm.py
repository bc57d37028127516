"""The node `sim_arm`: any URDF behind simulated controllers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
from rclpy.node import Node
from sensor_msgs.msg import JointState

from ik_node.config.arm import owners_of
from ik_node.config.assembly import assemble_without_scene, controller_joints
from ik_node.config.controller_kinds import CONTROLLER_KINDS, DEFAULT_KIND
from ik_node.config.motion_settings import setting
from ik_node.config.node_settings import ArmSettings, NodeSettings
from ik_node.errors import DescriptionError, RequestError
from ik_node.model.poses import checked_array
from ik_node.model.robot import Robot, description_of
from ik_node.motion.clock import MotionClock
from ik_node.ros.convert.messages import fill_time
from ik_node.ros.nodes.description import get_description
from ik_node.ros.nodes.sim_controller import SimControllerTopics
from ik_node.ros.runtime.entities import advertise, read_clocks
from ik_node.ros.runtime.loop import Timer
from ik_node.ros.runtime.parameters import Parameters
from ik_node.ros.runtime.spin import run
from ik_node.sim.arm import Behaviour, SimulatedArm, bent_posture

_LONGEST_STEP = 0.005  # s
_CYCLE = 0.01  # s between controller states, as at ros2_control's default update rate


@dataclass(frozen=True)
class SimSettings(Behaviour, ArmSettings):
    controller_type: str = setting(DEFAULT_KIND, "As the node's.", tuple(CONTROLLER_KINDS))
    initial_positions: tuple[float, ...] = setting(
        (), "Of the controllers' joints; if empty, zero, or a bent posture where that is singular."
    )
    state_rate: float = setting(100.0, "Of `joint_states`, in Hz.", (1.0, 1e3))
    publish_states: bool = setting(True, "False makes the joint states fall silent.", live=True)
    publish_controller_state: bool = setting(True, "False makes it a controller that has none.")


class SimArmNode(Node):
    def __init__(self) -> None:
        super().__init__("sim_arm")
        self._config = Parameters(self, SimSettings, groups=("controllers.",))
        self._time = MotionClock(self.get_parameter("use_sim_time").value)
        get_description(self, self._config.settings, self._start)

    def _start(self, robot: Robot) -> None:
        settings, self._tree = self._config.settings, description_of(robot).tree
        self._positions = {joint.name: joint.rest for joint in self._tree.variables}
        owned = self._joints_of_controllers(robot)
        names = [name for joints in owned.values() for name in joints]
        owners_of(owned, self._tree, ())
        if settings.initial_positions:
            q = checked_array(
                settings.initial_positions, (len(names),), "parameter 'initial_positions'"
            )
            self._positions.update(zip(names, q.tolist(), strict=True))

        kind = CONTROLLER_KINDS[settings.controller_type]
        command_topics = settings.command_topics(settings.controller_type)
        self._controllers = []
        for joints, topic in zip(owned.values(), command_topics, strict=True):
            q = np.array([self._positions[name] for name in joints])
            arm = SimulatedArm([self._tree.joints[name] for name in joints], q, settings)
            topics = SimControllerTopics(self, arm, topic, kind, self._catch_up)
            self._controllers.append(topics)
        has_state = kind.setpoint is None and settings.publish_controller_state
        if has_state and all(
            c.offer_state(settings.state_topic(c.topic)) for c in self._controllers
        ):
            Timer(_CYCLE, self._publish_controller_states)
        self._states = advertise(self, JointState, "joint_states")
        Timer(1 / settings.state_rate, self._publish_joint_states)
        listening = ", ".join(controller.topic for controller in self._controllers)
        self.get_logger().info(f"ready: {len(names)} joints, listening on {listening}")

    def _joints_of_controllers(self, robot: Robot) -> dict[str, Sequence[str]]:
        """One controller has all the tips' joints. Of several, each has one tip's, in their order,
        less those that another has. The tips are also given a posture to start in."""
        settings = self._config.settings
        given = controller_joints(settings, self._config.group("controllers."))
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
            groups = [tuple(self._positions)]  # no one chain stands out
        else:
            chains = list(dict.fromkeys([*arm.tips, arm.chain]))
            groups = [each.joint_names for each in chains]
            for each in reversed(chains) if not settings.initial_positions else ():
                self._positions.update(
                    zip(each.joint_names, bent_posture(each).tolist(), strict=True)
                )
        if len(given) == 1:
            groups = [tuple(dict.fromkeys(name for group in groups for name in group))]
        owned: dict[str, Sequence[str]] = dict(given)
        for name, group in zip(given, [*groups, *[()] * len(given)], strict=False):
            taken = {joint for joints in owned.values() for joint in joints}
            owned[name] = given[name] or [joint for joint in group if joint not in taken]
            if not owned[name]:
                raise RequestError(f"no tip is left for {name}; set controllers.{name}.joints")
        return owned

    def _catch_up(self) -> float:
        """Bring the arm up to now, which it returns in ROS time."""
        (now, monotonic), before = read_clocks(self), self._time.now
        self._time.read(now, monotonic)
        steps = min(1 + int((self._time.now - before) / _LONGEST_STEP), 200)
        for controller in self._controllers:
            controller.arm.behaviour = self._config.settings
            for _ in range(steps):
                controller.arm.step((self._time.now - before) / steps)
        return now

    def _publish_controller_states(self) -> None:
        now = self._catch_up()
        for controller in self._controllers:
            controller.publish_state(now)

    def _publish_joint_states(self) -> None:
        now = self._catch_up()
        if not self._config.settings.publish_states:
            return
        rates: dict[str, float] = {}
        for arm in (controller.arm for controller in self._controllers):
            for known, values in zip((self._positions, rates), arm.measured, strict=False):
                known.update(zip(arm.controller.names, values.tolist(), strict=True))
        joints = [joint for joint in self._tree.joints.values() if joint.movable]
        message = JointState(name=[joint.name for joint in joints])
        fill_time(message.header.stamp, now)
        message.position = [float(self._tree.position(joint, self._positions)) for joint in joints]
        if rates:
            message.velocity = [
                j.mimic.multiplier * rates.get(j.mimic.leader, 0.0)
                if j.mimic
                else rates.get(j.name, 0.0)
                for j in joints
            ]
        self._states.publish(message)


def _within_soft_limits(robot: Robot) -> Robot:
    """For the posture to start in. Soft limits that cannot be used are no concern of the arm's."""
    description = description_of(robot)
    soft = description.with_soft_limits().tree.joints
    usable = {name: joint for name, joint in soft.items() if joint.fault is None}
    return Robot(description.with_joints(description.tree.joints | usable))


def main() -> NoReturn:
    run(SimArmNode)
