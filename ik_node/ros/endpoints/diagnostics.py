"""The entries on /diagnostics, named as diagnostic_updater names them."""

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

from ik_node.config.arm import Arm
from ik_node.errors import listing
from ik_node.motion.states import State
from ik_node.motion.supervisor import Supervisor
from ik_node.msg import MotionState
from ik_node.refusal import Refusal
from ik_node.status import Status

_ON_REQUEST = (Status.OK, Status.STOPPED, Status.CANCELED)
_MOST_WARNINGS = 20  # in one message; `ik check` lists them all


def warnings_of(supervisor: Supervisor) -> dict[str, str | None]:
    """For each part of the node besides its motion, what is wrong with it."""
    warnings = {"controller": supervisor.executor.controller.warning()}
    if supervisor.arm.scene:
        silent = supervisor.joint_states.silent(supervisor.now, supervisor.arm.off_chain)
        warnings["collision checks"] = (
            f"no joint states for {listing(silent)}; their links are checked for collisions "
            "where they last were, or at zero"
            if silent
            else None
        )
    return warnings


def configuration_warnings(arm: Arm) -> list[str]:
    """What the node found at its start, such as limits that it ignores."""
    more = len(arm.warnings) - _MOST_WARNINGS
    return [*arm.warnings[:_MOST_WARNINGS], *[f"{more} more; see `ik check`"] * (more > 0)]


def diagnose(
    node: str, supervisor: Supervisor, state: MotionState, warnings: dict[str, str | None]
) -> list[DiagnosticStatus]:
    statuses = {"motion": _motion(supervisor, state)}
    configuration = {"configuration": ". ".join(configuration_warnings(supervisor.arm))}
    for part, warning in (warnings | configuration).items():
        level = DiagnosticStatus.WARN if warning else DiagnosticStatus.OK
        statuses[part] = DiagnosticStatus(level=level, message=warning or "OK")
    for part, status in statuses.items():
        status.name, status.hardware_id = f"{node}: {part}", supervisor.arm.chain.tip
    return list(statuses.values())


def _motion(supervisor: Supervisor, state: MotionState) -> DiagnosticStatus:
    status, halted = Status(state.status), supervisor.state is State.HALTED
    level, message = DiagnosticStatus.OK, state.message
    if (halted or supervisor.state.braking) and status not in _ON_REQUEST:
        level, message = DiagnosticStatus.ERROR, f"halted until ~/resume or a goal: {message}"
    elif status is not Status.OK or halted:
        level = DiagnosticStatus.WARN
    else:
        try:
            supervisor.check_ready()
        except Refusal as refusal:
            level, message = DiagnosticStatus.WARN, f"cannot move: {refusal.message}"
    values = {
        "state": supervisor.state.reported,
        "status": status.name,
        "position_error": f"{state.position_error:.6f}",
        "orientation_error": f"{state.orientation_error:.6f}",
        "solve_time": f"{state.solve_time:.6f}",
    }
    pairs = [KeyValue(key=key, value=value) for key, value in values.items()]
    return DiagnosticStatus(level=level, message=message, values=pairs)
