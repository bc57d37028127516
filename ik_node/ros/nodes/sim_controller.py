"""The topics of one simulated controller."""

from collections.abc import Callable

from rclpy.node import Node
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory

from ik_node.ros.convert.messages import fill_time, seconds_of
from ik_node.ros.runtime.control_msgs import controller_state_type
from ik_node.ros.runtime.entities import advertise, subscribe
from ik_node.sim.arm import SimulatedArm
from ik_node.sim.controller import Message, Point

_LONGEST_TIME = 2**31 - 1  # s, in a message


class SimControllerTopics:
    """`catch_up` brings the arm up to now, and returns that in ROS time."""

    def __init__(
        self,
        node: Node,
        arm: SimulatedArm,
        topic: str,
        positions: bool,
        catch_up: Callable[[], float],
    ) -> None:
        self._node, self.arm, self._catch_up = node, arm, catch_up
        kind = Float64MultiArray if positions else JointTrajectory
        callback = self._on_positions if positions else self._on_trajectory
        self.topic: str = subscribe(node, kind, topic, callback, 10).topic_name

    def offer_state(self, topic: str) -> bool:
        """False if its type is not installed."""
        if kind := controller_state_type():
            self._controller_state = kind(joint_names=self.arm.controller.names)
            self._controller_states = advertise(self._node, kind, topic)
        return bool(kind)

    def _on_trajectory(self, message: JointTrajectory) -> None:
        now, stamp = self._catch_up(), seconds_of(message.header.stamp)
        points = [
            Point(
                seconds_of(p.time_from_start), p.positions, p.velocities, p.accelerations, p.effort
            )
            for p in message.points
        ]
        # The simulation's own clock leaves out jumps, and is not 0 for a stamp that is not.
        stamp = stamp and (stamp - now + self.arm.now or 1e-9)
        self._report(self.arm.receive_now(Message(message.joint_names, points, stamp)))

    def _on_positions(self, message: Float64MultiArray) -> None:
        self._catch_up()
        self._report(self.arm.receive_positions(message.data))

    def _report(self, fault: str | None) -> None:
        if fault:
            self._node.get_logger().error(f"dropped a command: {fault}", throttle_duration_sec=1.0)

    def publish_state(self, now: float) -> None:
        controller, message = self.arm.controller, self._controller_state
        if not self.arm.behaviour.active:
            return
        measured = self.arm.measured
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
