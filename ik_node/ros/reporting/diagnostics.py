"""The entries on /diagnostics, named as diagnostic_updater names them."""

import time
from collections.abc import Callable

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from ik_node.config.arm import Arm
from ik_node.errors import listing
from ik_node.motion.states import State
from ik_node.motion.supervisor import Supervisor
from ik_node.msg import MotionState
from ik_node.refusal import Refusal
from ik_node.ros.runtime.entities import advertise
from ik_node.status import Status

_PERIOD = 1.0  # s
_HALTS_ON_REQUEST = (Status.OK, Status.STOPPED, Status.CANCELED)  # which are no errors
_MOST_WARNINGS = 20  # in one message; `ik check` lists them all


class DiagnosticsPublisher:
    """Publishes once a second, and logs each warning that lasts."""

    def __init__(
        self, node: Node, supervisor: Supervisor, motion_state: Callable[[], MotionState]
    ) -> None:
        self._node = node
        self._supervisor = supervisor
        self._motion_state = motion_state
        self._publisher = advertise(node, DiagnosticArray, "/diagnostics")
        self._next_report = 0.0
        self._last_warnings: dict[str, str | None] = {}
        self._logged_warnings: dict[str, str | None] = {}
        for warning in _configuration_warnings(supervisor.arm):
            node.get_logger().warning(warning)

    def publish_if_due(self) -> None:
        if time.monotonic() < self._next_report:
            return
        self._next_report = time.monotonic() + _PERIOD
        warnings = _warnings_by_part(self._supervisor)
        self._log_lasting(warnings)
        if self._publisher.get_subscription_count():
            self._publish(warnings)

    def _publish(self, warnings: dict[str, str | None]) -> None:
        arm = self._supervisor.arm
        state = self._motion_state()
        entries = {"motion": _motion_entry(self._supervisor, state)}
        configuration = ". ".join(_configuration_warnings(arm))
        for part, warning in (warnings | {"configuration": configuration}).items():
            level = DiagnosticStatus.WARN if warning else DiagnosticStatus.OK
            entries[part] = DiagnosticStatus(level=level, message=warning or "OK")
        node_name = self._node.get_fully_qualified_name().lstrip("/")
        for part, entry in entries.items():
            entry.name = f"{node_name}: {part}"
            entry.hardware_id = arm.chain.tip
        self._publisher.publish(DiagnosticArray(header=state.header, status=list(entries.values())))

    def _log_lasting(self, warnings: dict[str, str | None]) -> None:
        """Log a warning once, when it is seen for the second time while there is an arm."""
        supervisor = self._supervisor
        no_arm = supervisor.joint_states.silent(supervisor.now, supervisor.arm.chain.joint_names)
        for part, warning in warnings.items():
            lasting = warning if warning == self._last_warnings.get(part) and not no_arm else None
            if lasting and lasting != self._logged_warnings.get(part):
                self._node.get_logger().warning(lasting)
            self._logged_warnings[part] = lasting
        self._last_warnings = warnings


def _warnings_by_part(supervisor: Supervisor) -> dict[str, str | None]:
    """For each part of the node besides its motion, what is wrong with it."""
    warnings = {"controller": supervisor.executor.controller.warning()}
    if supervisor.arm.scene:
        warnings["collision checks"] = None
        if silent := supervisor.joint_states.silent(supervisor.now, supervisor.arm.off_chain):
            warnings["collision checks"] = (
                f"no joint states for {listing(silent)}; their links are checked for collisions "
                "where they last were, or at zero"
            )
    return warnings


def _configuration_warnings(arm: Arm) -> list[str]:
    """What the node found at its start, such as limits that it ignores."""
    warnings = list(arm.warnings[:_MOST_WARNINGS])
    if len(arm.warnings) > _MOST_WARNINGS:
        warnings.append(f"{len(arm.warnings) - _MOST_WARNINGS} more; see `ik check`")
    return warnings


def _motion_entry(supervisor: Supervisor, state: MotionState) -> DiagnosticStatus:
    status = Status(state.status)
    halted = supervisor.state is State.HALTED
    level = DiagnosticStatus.OK
    message = state.message
    if state.paused and status is Status.OK:
        level = DiagnosticStatus.WARN
    elif (halted or supervisor.state is State.BRAKING) and status not in _HALTS_ON_REQUEST:
        level = DiagnosticStatus.ERROR
        message = f"halted until ~/resume or a goal: {message}"
    elif status is not Status.OK or halted:
        level = DiagnosticStatus.WARN
    else:
        try:
            supervisor.check_ready()
        except Refusal as refusal:
            level = DiagnosticStatus.WARN
            message = f"cannot move: {refusal.message}"
    values = {
        "state": supervisor.state.name,
        "status": status.name,
        "position_error": f"{state.position_error:.6f}",
        "orientation_error": f"{state.orientation_error:.6f}",
        "solve_time": f"{state.solve_time:.6f}",
    }
    pairs = [KeyValue(key=key, value=value) for key, value in values.items()]
    return DiagnosticStatus(level=level, message=message, values=pairs)
