"""The topics between the node and one controller."""

import math
import time
from collections.abc import Callable, Sequence

import numpy as np
from action_msgs.msg import GoalStatus, GoalStatusArray
from rclpy.node import Node
from trajectory_msgs.msg import JointTrajectory

from ik_node.cause import Cause
from ik_node.config.controller_kinds import CONTROLLER_KINDS, Quantity
from ik_node.config.node_settings import NodeSettings
from ik_node.control.interfaces.forward_velocity import LONGEST_DELAY
from ik_node.control.interfaces.link import ControllerState, Points
from ik_node.errors import RequestError, listing
from ik_node.model.poses import Array
from ik_node.refusal import Refusal
from ik_node.ros.controllers.parameters import ControllerParameters
from ik_node.ros.controllers.setpoints import message_type, setpoint_message
from ik_node.ros.controllers.watchdog import VelocityWatchdog
from ik_node.ros.convert.state_bytes import ControllerReport, read_controller_report
from ik_node.ros.convert.trajectory_bytes import set_stamp, trajectory_bytes
from ik_node.ros.runtime.control_msgs import controller_state_type
from ik_node.ros.runtime.entities import LATCHED, PolledSubscription, advertise, best_effort
from ik_node.status import Status

_RUNNING = (GoalStatus.STATUS_ACCEPTED, GoalStatus.STATUS_EXECUTING, GoalStatus.STATUS_CANCELING)
# A state may wait for one slow tick. If it seems to have waited longer, the system's clock was set.
_LONGEST_WAIT = 0.06  # s
# A busy subscriber may hear that a publisher has gone before it has read the last message.
_DELIVERY_TIME = 0.2  # s


class ControllerTopics:
    """Implements `ControllerLink` with ROS topics. It delivers no state until `assign` is called.

    `now` reads the motion clock. `check_node` raises a Refusal while no motion may start.
    """

    def __init__(
        self,
        node: Node,
        topic: str,
        settings: NodeSettings,
        now: Callable[[], float],
        check_node: Callable[[], None],
    ) -> None:
        self.now = now
        self._check_node = check_node
        self._reported_joints: tuple[str, ...] = ()
        self.assign((), ())
        self._setpoint = CONTROLLER_KINDS[settings.controller_type].setpoint
        command_type = message_type(self._setpoint) if self._setpoint else JointTrajectory
        self._publisher = advertise(node, command_type, topic)
        self.topic: str = self._publisher.topic_name
        self._watchdog: VelocityWatchdog | None = None
        if self._setpoint and self._setpoint.quantity is Quantity.VELOCITY:
            # By this time the interface has given the motion up, and sends only zeros itself.
            timeout = 2 / settings.update_rate + LONGEST_DELAY
            self._watchdog = VelocityWatchdog(self._publish_values, timeout)
        self._states = None
        self._goals = None
        self._reports_scaling = False
        self._other_goal = False
        self._has_delivered = False  # a state has come from the present publishers
        self._unreadable: str | None = None  # what is wrong with the last state
        self._lacking: list[str] = []  # those of our joints that the last state lacks
        if self._setpoint:
            return
        controller = self.topic.rpartition("/")[0]
        self._parameters = ControllerParameters(node, controller)
        status_topic = f"{controller}/follow_joint_trajectory/_action/status"
        self._goals = PolledSubscription(node, GoalStatusArray, status_topic, LATCHED)
        if state_type := controller_state_type():
            topic = settings.state_topic(self.topic)
            self._states = PolledSubscription(node, state_type, topic, best_effort(1), raw=True)
            self._reports_scaling = hasattr(state_type, "speed_scaling_factor")

    def assign(self, names: Sequence[str], columns: Sequence[str]) -> None:
        """Set its joints: `names` in the controller's order, and `columns` in the arm's."""
        self._names = names
        self._columns = columns
        self._order = [columns.index(name) for name in names]

    def reported_joints(self) -> tuple[str, ...]:
        """Return the joints that its latest state names. Use it only before `assign`."""
        if self._states and (taken := self._states.take()) and (report := self._read(taken[0])):
            self._reported_joints = report.names
        return self._reported_joints

    def check(self) -> None:
        self._check_node()
        if not self._publisher.get_subscription_count():
            message = (
                f"nobody listens on {self.topic}; start the controller, or set trajectory_topic "
                "or controller_names, and controller_type"
            )
            raise Refusal(Status.NOT_READY, message)
        if self._lacking and self._states and self._states.publishers():
            message = (
                f"the controller on {self._states.topic} lacks {listing(self._lacking)}; "
                "set trajectory_topic, or controller_state_topic"
            )
            raise Refusal(Status.NOT_READY, message, Cause(joint=self._lacking[0]))

    def take_state(self) -> ControllerState | None:
        if not self._names or self._states is None or (taken := self._states.take()) is None:
            return None
        data, received = taken
        if (report := self._read(data)) is None:
            return None
        self._has_delivered = True
        names = report.names
        self._lacking = [name for name in self._columns if name not in names]
        rows = (
            report.reference_positions,
            report.reference_velocities or [0.0] * len(names),
            report.feedback_positions,
        )
        self._unreadable = None
        if not all(len(row) == len(names) and all(map(math.isfinite, row)) for row in rows):
            self._unreadable = "lacks a finite reference and feedback for each joint"
        if self._lacking or self._unreadable:
            return None
        columns = [names.index(name) for name in self._columns]
        values = np.array([[row[column] for column in columns] for row in rows])
        factor = report.speed_scaling
        age = time.time() - received
        return ControllerState(
            stamp=1e-9 * report.stamp,
            reference=values[:2],
            feedback=values[2],
            speed_scaling=factor if factor is not None and 0 <= factor < math.inf else None,
            age=age if 0 < age < _LONGEST_WAIT else 0.0,
        )

    def _read(self, data: bytes) -> ControllerReport | None:
        try:
            return read_controller_report(data, self._reports_scaling)
        except RequestError:
            self._unreadable = "has the fields of another release"
            return None

    def why_no_state(self) -> str | None:
        if self._states is None:
            return "controller_state cannot be read, since control_msgs is not installed"
        topic = self._states.topic
        if not (publishers := self._states.publishers()):
            self._has_delivered = False
            return f"nobody publishes {topic}; if it has another name, set controller_state_topic"
        if not (self._has_delivered or any(map(self._states.can_read, publishers))):
            return f"{topic} cannot be read, since it has the fields of another release"
        return self._unreadable and f"{topic} cannot be read, since it {self._unreadable}"

    def other_goal_running(self) -> bool:
        if self._goals is None:
            return False
        if taken := self._goals.take():
            self._other_goal = any(goal.status in _RUNNING for goal in taken[0].status_list)
        if self._other_goal and not self._goals.publishers():  # it ended with its controller
            self._other_goal = False
        return self._other_goal

    def get_parameter(self, name: str, on_value: Callable[[float | None], None]) -> None:
        self._parameters.get(name, on_value)

    def set_parameter(self, name: str, value: bool, on_success: Callable[[], None]) -> None:
        self._parameters.set(name, value, on_success)

    def prepare(self, runs: Sequence[Points]) -> Callable[[float], None]:
        """Serialize the message now, since any work after the stamp makes the command late."""
        data = trajectory_bytes(runs, self._names, self._order)

        def publish(stamp: float) -> None:
            set_stamp(data, stamp)
            self._publisher.publish(bytes(data))

        return publish

    def publish_setpoint(self, values: Array) -> None:
        publish = self._watchdog.publish if self._watchdog else self._publish_values
        publish(values[self._order].tolist())

    def close(self) -> None:
        """Leave no velocity controller moving."""
        if self._watchdog:
            self._watchdog.stop()
            time.sleep(_DELIVERY_TIME)

    def _publish_values(self, values: list[float]) -> None:
        assert self._setpoint is not None
        self._publisher.publish(setpoint_message(self._setpoint, self._names, values))
