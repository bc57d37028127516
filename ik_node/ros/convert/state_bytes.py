"""The few fields that we need of joint states and controller states, read from their bytes."""

from functools import partial
from typing import NamedTuple

from ik_node.ros.convert.cdr import Fields, Layouts, Numbers, Read

_POINTS = 4  # in a controller's state: reference, feedback, error and output


class JointPositions(NamedTuple):
    """Of a sensor_msgs/JointState."""

    stamp: int  # ns
    names: tuple[str, ...]
    positions: Numbers


class ControllerReport(NamedTuple):
    """Of a control_msgs/JointTrajectoryControllerState."""

    stamp: int  # ns
    names: tuple[str, ...]
    reference_positions: Numbers
    reference_velocities: Numbers
    feedback_positions: Numbers
    speed_scaling: float | None


def read_joint_positions(data: bytes) -> JointPositions:
    """Raises a RequestError if the bytes are not such a message."""
    return _JOINT_STATES.read(data)


def read_controller_report(data: bytes, has_scaling: bool) -> ControllerReport:
    """Raises a RequestError if the bytes are not such a message.

    Without `has_scaling`, as on Humble, only the first fields are read, which all releases share.
    """
    return _CONTROLLER_STATES[has_scaling].read(data)


def _walk_joint_state(fields: Fields) -> Read[JointPositions]:
    stamp = fields.time()
    fields.string()  # frame_id
    names = fields.strings()
    positions = fields.numbers()
    return lambda data: JointPositions(stamp(data), names, positions(data))


def _walk_controller_state(fields: Fields, has_scaling: bool) -> Read[ControllerReport]:
    stamp = fields.time()
    fields.string()  # frame_id
    names = fields.strings()
    reference, feedback, *_ = [_walk_point(fields) for _ in range(_POINTS)]
    scaling = None
    if has_scaling:
        fields.strings()  # multi_dof_joint_names
        for _ in range(_POINTS):
            _walk_multi_dof_point(fields)
        scaling = fields.fixed_numbers(1)
    return lambda data: ControllerReport(
        stamp=stamp(data),
        names=names,
        reference_positions=reference[0](data),
        reference_velocities=reference[1](data),
        feedback_positions=feedback[0](data),
        speed_scaling=scaling(data)[0] if scaling else None,
    )


def _walk_point(fields: Fields) -> list[Read[Numbers]]:
    """A JointTrajectoryPoint's positions, velocities, accelerations and effort."""
    lists = [fields.numbers() for _ in range(4)]
    fields.time()
    return lists


def _walk_multi_dof_point(fields: Fields) -> None:
    fields.numbers(each=7)  # transforms
    fields.numbers(each=6)  # velocities
    fields.numbers(each=6)  # accelerations
    fields.time()


_JOINT_STATES = Layouts(_walk_joint_state)
_CONTROLLER_STATES = {
    has_scaling: Layouts(partial(_walk_controller_state, has_scaling=has_scaling))
    for has_scaling in (False, True)
}
