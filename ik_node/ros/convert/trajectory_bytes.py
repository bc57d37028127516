"""A JointTrajectory message, written directly as CDR, the format in which DDS sends it.

rclpy takes half a millisecond to build and serialize a stream's command, which is too much at 50
commands a second. In CDR, each number is aligned to its size, and a list begins with its length.
"""

import struct
from collections.abc import Sequence
from functools import cache

import numpy as np

from ik_node.control.interfaces.link import Points
from ik_node.model.poses import Array
from ik_node.ros.convert.messages import split_seconds

_LITTLE_ENDIAN_CDR = b"\x00\x01\x00\x00"  # alignment is counted from the end of this prefix
_TIME = struct.Struct("<iI")
_LENGTH = struct.Struct("<I")
_LISTS_IN_A_POINT = 4  # positions, velocities, accelerations and effort


def trajectory_bytes(
    runs: Sequence[Points], names: Sequence[str], order: Sequence[int]
) -> bytearray:
    """Serialize a message with a zero stamp. `order` gives each name's column in the points."""
    body = bytearray(_header_and_names(tuple(names)))
    body += _LENGTH.pack(sum(len(run.times) for run in runs))
    for run in runs:
        _add_points(body, run.times, run.states.take(order, axis=2))
    return bytearray(_LITTLE_ENDIAN_CDR) + body


def set_stamp(message: bytearray, stamp: float) -> None:
    """Overwrite the header's stamp, in s, in a serialized message."""
    _TIME.pack_into(message, len(_LITTLE_ENDIAN_CDR), *split_seconds(stamp))


@cache
def _header_and_names(names: tuple[str, ...]) -> bytes:
    body = bytearray(_TIME.size)
    _add_string(body, "")  # the header's frame_id
    body += _LENGTH.pack(len(names))
    for name in names:
        _add_string(body, name)
    return bytes(body)


def _add_string(body: bytearray, text: str) -> None:
    """Also pad it, since a length always comes next."""
    encoded = text.encode() + b"\0"
    body += _LENGTH.pack(len(encoded)) + encoded + bytes(-len(encoded) % 4)


def _add_points(body: bytearray, times: Array, states: Array) -> None:
    """From the first positions on, all points have one layout, so they are written as one array.

    A row of it holds a point's lists and its time, and then the length of the next one's positions.
    """
    count, lists, joints = states.shape
    body += _LENGTH.pack(joints)
    body += bytes(-len(body) % 8)
    # In words of four bytes. A filled list is followed by a length, and by padding before the next.
    time_at = lists * (2 * joints + 2) - 2 + _LISTS_IN_A_POINT - lists
    next_length_at = time_at + 2
    words = np.zeros((count, next_length_at + 2 - next_length_at % 2), "<u4")
    for i in range(lists):
        at = i * (2 * joints + 2)
        words[:, at : at + 2 * joints].view("<f8")[:] = states[:, i]
        if i:
            words[:, at - 2] = joints
    nanoseconds = np.rint(1e9 * times).astype(np.int64)
    words[:, time_at], words[:, time_at + 1] = np.divmod(nanoseconds, 10**9)
    words[:, next_length_at] = joints
    body += words.tobytes()[: -4 * (words.shape[1] - next_length_at)]
