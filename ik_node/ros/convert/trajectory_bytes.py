"""A JointTrajectory message, written directly as CDR, the format in which DDS sends it.

rclpy takes half a millisecond to build and serialize a stream's command, which is too much at 50
commands a second. In CDR, each number is aligned to its size, and a list begins with its length.
"""

import struct
from collections.abc import Sequence

from ik_node.control.interfaces.link import Point
from ik_node.ros.convert.messages import split_seconds

_LITTLE_ENDIAN_CDR = b"\x00\x01\x00\x00"  # alignment is counted from the end of this prefix
_TIME = struct.Struct("<iI")
_LENGTH = struct.Struct("<I")
_LISTS_IN_A_POINT = 4  # positions, velocities, accelerations and effort


def trajectory_bytes(
    points: Sequence[Point], names: Sequence[str], order: Sequence[int]
) -> bytearray:
    """Serialize a message with a zero stamp. `order` gives each name's column in the points."""
    body = bytearray(_TIME.size)
    _add_string(body, "")  # the header's frame_id
    body += _LENGTH.pack(len(names))
    for name in names:
        _add_string(body, name)
    body += _LENGTH.pack(len(points))

    reordered = list(order) != sorted(order)
    layouts: dict[tuple[int, int], struct.Struct] = {}
    for time, state in points:
        key = (len(body) % 8, len(state))
        if key not in layouts:
            layouts[key] = _point_layout(*key, joints=len(names))
        fields: list[float] = []
        for row in (state[:, order] if reordered else state).tolist():
            fields.append(len(row))
            fields += row
        body += layouts[key].pack(*fields, *split_seconds(time))
    return bytearray(_LITTLE_ENDIAN_CDR) + body


def set_stamp(message: bytearray, stamp: float) -> None:
    """Overwrite the header's stamp, in s, in a serialized message."""
    _TIME.pack_into(message, len(_LITTLE_ENDIAN_CDR), *split_seconds(stamp))


def _add_string(body: bytearray, text: str) -> None:
    """Also pad it, since a length always comes next."""
    encoded = text.encode() + b"\0"
    body += _LENGTH.pack(len(encoded)) + encoded + bytes(-len(encoded) % 4)


def _point_layout(offset: int, rows: int, joints: int) -> struct.Struct:
    """A point that begins at this offset, with `rows` filled lists and then empty ones."""
    layout = "<"
    for _ in range(rows):
        padding = -(offset + _LENGTH.size) % 8
        layout += f"I{padding}x{joints}d"
        offset = 0
    return struct.Struct(f"{layout}{_LENGTH.size * (_LISTS_IN_A_POINT - rows)}xiI")
