"""The node `sim_arm`: any URDF behind a simulated controller."""

from dataclasses import dataclass

from rclpy.node import Node
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory

from ik_node.errors import DescriptionError, RequestError, unknown
from ik_node.model.poses import checked_array
from ik_node.model.robot import Robot, description_of
from ik_node.motion.clock import MotionClock
from ik_node.motion.settings import setting
from ik_node.ros.control_msgs import controller_state_type
from ik_node.ros.description import get_description
from ik_node.ros.entities import advertise, every, read_clocks, subscribe
from ik_node.ros.messages import fill_time, seconds_of
from ik_node.ros.parameters import Parameters
from ik_node.ros.settings import ArmSettings
from ik_node.ros.spin import run
from ik_node.sim.arm import Behaviour, SimulatedArm, bent_posture
from ik_node.sim.controller import Message, Point

_LONGEST_STEP = 0.005  # s
_LONGEST_TIME = 2**31 - 1  # s, in a message
_CYCLE = 0.01  # s between controller states, as at ros2_control's default update rate


@dataclass(frozen=True)
class SimSettings(Behaviour, ArmSettings):
    controller_type: str = setting("trajectory", "As the node's.", ("trajectory", "position"))
    initial_positions: tuple[float, ...] = setting(
        (), "Of the controller's joints; if empty, zero, or a bent posture where that is singular."
    )
    state_rate: float = setting(100.0, "Of `joint_states`, in Hz.", (1.0, 1e3))
    publish_states: bool = setting(True, "False makes the joint states fall silent.", live=True)
    publish_controller_state: bool = setting(True, "False makes it a controller that has none.")


class SimArmNode(Node):
    def __init__(self) -> None:
        super().__init__("sim_arm")
        self._config = Parameters(self, SimSettings)
        self._time = MotionClock(self.get_parameter("use_sim_time").value)
        get_description(self, self._config.settings, self._start)

    def _start(self, robot: Robot) -> None:
        settings, self._tree = self._config.settings, description_of(robot).tree
        self._positions = {joint.name: joint.rest for joint in self._tree.variables}
        try:
            chain = robot.chain(settings.base_link or None, settings.tip_link or None)
        except DescriptionError:
            if settings.base_link or settings.tip_link or not self._positions:
                raise
            owned = tuple(self._positions)  # no one chain stands out
        else:
            owned = chain.joint_names
            if not settings.initial_positions:
                self._positions.update(zip(owned, bent_posture(chain).tolist(), strict=True))
        self._owned = settings.controller_joints or owned
        for name in self._owned:
            if name not in self._positions:
                raise RequestError(f"controller_joints: {unknown('joint', name, self._positions)}")
        start = settings.initial_positions or [self._positions[name] for name in self._owned]
        q = checked_array(start, (len(self._owned),), "parameter 'initial_positions'")
        self._arm = SimulatedArm([self._tree.joints[name] for name in self._owned], q, settings)

        topic = settings.trajectory_topic
        if settings.controller_type == "position":
            subscribe(self, Float64MultiArray, topic, self._on_positions, 10)
        else:
            topic = subscribe(self, JointTrajectory, topic, self._on_trajectory, 10).topic_name
            if settings.publish_controller_state and (kind := controller_state_type()):
                self._controller_state = kind(joint_names=list(self._owned))
                self._controller_states = advertise(self, kind, settings.state_topic(topic))
                every(self, _CYCLE, self._publish_controller_state)
        self._states = advertise(self, JointState, "joint_states")
        every(self, 1 / settings.state_rate, self._publish_joint_states)
        self.get_logger().info(f"ready: {len(self._owned)} joints, listening on {topic}")

    def _catch_up(self) -> float:
        """Bring the arm up to now, which it returns in ROS time."""
        (now, monotonic), before = read_clocks(self), self._time.now
        self._time.read(now, monotonic)
        self._arm.behaviour = self._config.settings
        steps = min(1 + int((self._time.now - before) / _LONGEST_STEP), 200)
        for _ in range(steps):
            self._arm.step((self._time.now - before) / steps)
        return now

    def _on_trajectory(self, message: JointTrajectory) -> None:
        now, stamp = self._catch_up(), seconds_of(message.header.stamp)
        points = [
            Point(
                seconds_of(p.time_from_start), p.positions, p.velocities, p.accelerations, p.effort
            )
            for p in message.points
        ]
        # The simulation's own clock leaves out jumps, and is not 0 for a stamp that is not.
        stamp = stamp and (stamp - now + self._arm.now or 1e-9)
        self._report(self._arm.receive_now(Message(message.joint_names, points, stamp)))

    def _on_positions(self, message: Float64MultiArray) -> None:
        self._catch_up()
        self._report(self._arm.receive_positions(message.data))

    def _report(self, fault: str | None) -> None:
        if fault:
            self.get_logger().error(f"dropped a command: {fault}", throttle_duration_sec=1.0)

    def _publish_controller_state(self) -> None:
        now, controller, message = self._catch_up(), self._arm.controller, self._controller_state
        if not self._arm.behaviour.active:
            return
        measured = self._arm.measured
        errors = [
            wanted - actual for wanted, actual in zip(controller.reference, measured, strict=False)
        ]
        for point, state in (
            (message.reference, controller.reference),
            (message.feedback, measured),
            (message.error, errors),
            (message.output, controller.output[:1]),
        ):
            rows = [values.tolist() for values in state] + [[], []]
            point.positions, point.velocities, point.accelerations = rows[:3]
        fill_time(message.header.stamp, now)
        fill_time(message.reference.time_from_start, min(controller.progress, _LONGEST_TIME))
        if hasattr(message, "speed_scaling_factor"):  # Humble's has none
            message.speed_scaling_factor = controller.speed_scaling
        self._controller_states.publish(message)

    def _publish_joint_states(self) -> None:
        now = self._catch_up()
        if not self._config.settings.publish_states:
            return
        q, *velocities = self._arm.measured
        self._positions.update(zip(self._owned, q.tolist(), strict=True))
        joints = [joint for joint in self._tree.joints.values() if joint.movable]
        message = JointState(name=[joint.name for joint in joints])
        fill_time(message.header.stamp, now)
        message.position = [float(self._tree.position(joint, self._positions)) for joint in joints]
        if velocities:
            rates = dict(zip(self._owned, velocities[0].tolist(), strict=True))
            message.velocity = [
                j.mimic.multiplier * rates.get(j.mimic.leader, 0.0)
                if j.mimic
                else rates.get(j.name, 0.0)
                for j in joints
            ]
        self._states.publish(message)


def main() -> int:
    return run(SimArmNode)


if __name__ == "__main__":
    raise SystemExit(main())
