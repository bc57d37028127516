"""Joint states and controller states, read directly from CDR, the format in which DDS sends them.

They come hundreds of times a second, and we need few of their fields. rclpy builds an object for
each field, which would be a sixth of the node's work in a stream. In CDR, each number is aligned to
its size, and a list or a string begins with its length.
"""

import struct
from typing import NamedTuple

from ik_node.errors import RequestError

_PREFIX = 4  # bytes that name the format; alignment is counted from their end
_POINTS = 4  # in a controller's state: reference, feedback, error and output

Numbers = tuple[float, ...]


class JointPositions(NamedTuple):
    """Of a sensor_msgs/JointState."""

    stamp: int  # ns
    names: list[str]
    positions: Numbers


class ControllerReport(NamedTuple):
    """Of a control_msgs/JointTrajectoryControllerState."""

    stamp: int  # ns
    names: list[str]
    reference_positions: Numbers
    reference_velocities: Numbers
    feedback_positions: Numbers
    speed_scaling: float | None


def read_joint_positions(data: bytes) -> JointPositions:
    """Raises a RequestError if the bytes are not such a message."""
    fields = _Fields(data)
    return JointPositions(stamp=fields.header(), names=fields.strings(), positions=fields.numbers())


def read_controller_report(data: bytes, has_scaling: bool) -> ControllerReport:
    """Raises a RequestError if the bytes are not such a message.

    Without `has_scaling`, as on Humble, only the first fields are read, which all releases share.
    """
    fields = _Fields(data)
    stamp = fields.header()
    names = fields.strings()
    reference, feedback, *_ = [fields.joint_point() for _ in range(_POINTS)]
    speed_scaling = None
    if has_scaling:
        fields.strings()  # multi_dof_joint_names
        for _ in range(_POINTS):
            fields.skip_multi_dof_point()
        speed_scaling = fields.number()
    return ControllerReport(
        stamp=stamp,
        names=names,
        reference_positions=reference[0],
        reference_velocities=reference[1],
        feedback_positions=feedback[0],
        speed_scaling=speed_scaling,
    )


class _Fields:
    """Each method reads the next field."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._byte_order = "<" if data[1:2] == b"\x01" else ">"
        self._offset = _PREFIX

    def header(self) -> int:
        """Read a std_msgs/Header, and return its stamp."""
        stamp = self.time()
        self._string()
        return stamp

    def time(self) -> int:
        seconds, nanoseconds = self._unpack("iI", alignment=4)
        return int(seconds * 10**9 + nanoseconds)

    def strings(self) -> list[str]:
        return [self._string() for _ in range(self._length())]

    def numbers(self, each: int = 1) -> Numbers:
        """Read a list whose elements are `each` float64."""
        count = each * self._length()
        return self._unpack(f"{count}d", alignment=8) if count else ()

    def number(self) -> float:
        return self._unpack("d", alignment=8)[0]

    def joint_point(self) -> list[Numbers]:
        """Read a JointTrajectoryPoint: its positions, velocities, accelerations and effort."""
        lists = [self.numbers() for _ in range(4)]
        self.time()
        return lists

    def skip_multi_dof_point(self) -> None:
        self.numbers(each=7)  # transforms
        self.numbers(each=6)  # velocities
        self.numbers(each=6)  # accelerations
        self.time()

    def _string(self) -> str:
        length = self._length()  # with the zero that ends it
        self._offset += length
        return self._data[self._offset - length : self._offset - 1].decode(errors="replace")

    def _length(self) -> int:
        return int(self._unpack("I", alignment=4)[0])

    def _unpack(self, layout: str, alignment: int) -> Numbers:
        layout = self._byte_order + layout
        self._offset += (_PREFIX - self._offset) % alignment
        try:
            values = struct.unpack_from(layout, self._data, self._offset)
        except struct.error:
            raise RequestError("a message ends before its last field") from None
        self._offset += struct.calcsize(layout)
        return values
