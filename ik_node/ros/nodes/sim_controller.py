"""The topics and the parameter services of one simulated controller."""

from collections.abc import Callable
from functools import partial
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rcl_interfaces.srv import GetParameters, SetParameters
from rclpy.node import Node
from rclpy.parameter import Parameter
from trajectory_msgs.msg import JointTrajectory

from ik_node.config.controller_kinds import ControllerKind, Setpoint
from ik_node.errors import RequestError
from ik_node.ros.controllers.setpoints import message_type, read_setpoint
from ik_node.ros.convert.messages import fill_time, seconds_of
from ik_node.ros.runtime.control_msgs import controller_state_type
from ik_node.ros.runtime.entities import advertise, subscribe
from ik_node.sim.arm import SimulatedArm
from ik_node.sim.controller import Point, TrajectoryMessage

_LONGEST_DURATION = 2**31 - 1  # s; the most that a Duration message holds
_QUEUE_DEPTH = 10
_REPLACEMENT = "allow_trajectory_replacement"


class SimControllerTopics:
    """Passes commands to a simulated arm, and publishes its `controller_state`.

    `catch_up` advances the simulation to the present, and returns the present in ROS time.
    """

    def __init__(
        self,
        node: Node,
        arm: SimulatedArm,
        topic: str,
        kind: ControllerKind,
        catch_up: Callable[[], float],
    ) -> None:
        self.arm = arm
        self._node = node
        self._catch_up = catch_up
        callback: Callable[[Any], None]
        if kind.setpoint:
            command_type = message_type(kind.setpoint)
            callback = partial(self._on_setpoint, kind.setpoint)
        else:
            command_type = JointTrajectory
            callback = self._on_trajectory
        self.topic: str = subscribe(node, command_type, topic, callback, _QUEUE_DEPTH).topic_name
        name = self.topic.rpartition("/")[0]
        if name != node.get_fully_qualified_name():  # or else the node's own services answer
            node.create_service(GetParameters, f"{name}/get_parameters", self._get_parameters)
            node.create_service(SetParameters, f"{name}/set_parameters", self._set_parameters)
        elif arm.behaviour.trajectory_replacement:
            raise RequestError(f"with trajectory_replacement, no controller may be named {name}")

    def offer_state(self, topic: str) -> bool:
        """Advertise `controller_state`. Returns False if its type is not installed."""
        state_type = controller_state_type()
        if state_type is None:
            return False
        self._state_message = state_type(joint_names=self.arm.controller.names)
        self._state_publisher = advertise(self._node, state_type, topic)
        return True

    def publish_state(self, now: float) -> None:
        """Publish `controller_state`, unless the controller is inactive."""
        if not self.arm.behaviour.active:
            return
        controller = self.arm.controller
        measured = self.arm.measured
        errors = [
            wanted - actual for wanted, actual in zip(controller.reference, measured, strict=False)
        ]
        message = self._state_message
        for point, derivatives in (
            (message.reference, controller.reference),
            (message.feedback, measured),
            (message.error, errors),
            (message.output, controller.output[:1]),
        ):
            rows = [values.tolist() for values in derivatives] + [[], []]
            point.positions, point.velocities, point.accelerations = rows[:3]
        fill_time(message.header.stamp, now)
        fill_time(message.reference.time_from_start, min(controller.progress, _LONGEST_DURATION))
        if hasattr(message, "speed_scaling_factor"):  # Humble's message has none
            message.speed_scaling_factor = controller.speed_scaling
        self._state_publisher.publish(message)

    def _get_parameters(self, request: Any, response: Any) -> Any:
        values = {_REPLACEMENT: self.arm.controller.allow_trajectory_replacement}
        parameters = [Parameter(name, value=values.get(name)) for name in request.names]
        response.values = [parameter.get_parameter_value() for parameter in parameters]
        return response

    def _set_parameters(self, request: Any, response: Any) -> Any:
        controller = self.arm.controller
        has_it = controller.allow_trajectory_replacement is not None
        for parameter in request.parameters:
            known = has_it and parameter.name == _REPLACEMENT
            if known:
                controller.allow_trajectory_replacement = parameter.value.bool_value
            response.results.append(SetParametersResult(successful=known))
        return response

    def _on_trajectory(self, message: JointTrajectory) -> None:
        now = self._catch_up()
        points = [
            Point(
                time=seconds_of(point.time_from_start),
                positions=point.positions,
                velocities=point.velocities,
                accelerations=point.accelerations,
                effort=point.effort,
            )
            for point in message.points
        ]
        stamp = seconds_of(message.header.stamp)
        if stamp:
            # Convert it to the simulation's clock. Zero would mean "no stamp", so avoid that value.
            stamp = (stamp - now + self.arm.now) or 1e-9
        self._report(self.arm.receive_now(TrajectoryMessage(message.joint_names, points, stamp)))

    def _on_setpoint(self, setpoint: Setpoint, message: Any) -> None:
        self._catch_up()
        values, names = read_setpoint(setpoint, message)
        self._report(self.arm.receive_setpoint(setpoint.quantity, values, names))

    def _report(self, fault: str | None) -> None:
        if fault:
            self._node.get_logger().error(f"dropped a command: {fault}", throttle_duration_sec=1.0)
