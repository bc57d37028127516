"""Reading and writing `sensor_msgs/PointCloud2`."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sensor_msgs.msg import PointCloud2, PointField

from ik_node.errors import RequestError, listing
from ik_node.ros.convert.cdr import Fields

MAX_BYTES = 256 * 2**20
_MOST_FIELDS = 1000
_TYPES = {PointField.FLOAT32: "f4", PointField.FLOAT64: "f8"}


class Cloud(NamedTuple):
    stamp: int  # in nanoseconds
    frame: str
    points: NDArray[Any]  # H×W×3


def read_cloud(data: bytes) -> Cloud:
    """Read a serialized message. rclpy would hold the GIL for long, while it copied the points.

    Raises:
        RequestError: It is too large, has no usable x, y and z, or its sizes contradict each other.
    """
    if len(data) > MAX_BYTES:
        raise RequestError(
            f"a cloud of {len(data) >> 20} MiB is past the limit of {MAX_BYTES >> 20}"
        )
    message = Fields(data)
    stamp = message.time()(data)
    frame = message.string()
    height = message.integer("I")
    width = message.integer("I")
    count = message.integer("I")
    if count > _MOST_FIELDS:
        raise RequestError(f"a cloud of {count:,} fields is past the limit of {_MOST_FIELDS:,}")
    fields = {}
    for _ in range(count):
        name = message.string()
        fields[name] = (message.integer("I"), message.integer("B"))
        message.integer("I")  # how many values it has
    byte_order = ">" if message.integer("B") else "<"
    point_step = message.integer("I")
    row_step = message.integer("I")
    values = message.octets()
    if not width * height:
        return Cloud(stamp, frame, np.empty((0, 0, 3), np.float32))

    row_size = width * point_step
    if height == 1:  # many publishers then leave it unset
        row_step = max(row_step, row_size)
    if row_step < row_size or not 0 <= height * row_step - len(values) <= row_step - row_size:
        raise RequestError(
            f"{height}×{width} points of {point_step} bytes, in rows of {row_step}, do not fit the "
            f"cloud's {len(values):,} bytes of data"
        )
    columns = []
    for axis in "xyz":
        offset, kind = _coordinate(fields, axis, point_step)
        strides = (row_step, point_step)
        columns.append(np.ndarray((height, width), byte_order + kind, values, offset, strides))
    return Cloud(stamp, frame, _side_by_side(columns, [fields[axis][0] for axis in "xyz"]))


def _coordinate(fields: dict[str, tuple[int, int]], axis: str, point_step: int) -> tuple[int, str]:
    """The offset and the NumPy type of a field."""
    if axis not in fields:
        raise RequestError(f"the cloud has no field {axis!r}, only {listing(fields) or 'none'}")
    offset, datatype = fields[axis]
    if datatype not in _TYPES:
        raise RequestError(f"the cloud's field {axis!r} must be FLOAT32 or FLOAT64, in metres")
    if offset + np.dtype(_TYPES[datatype]).itemsize > point_step:
        raise RequestError(f"the cloud's field {axis!r} ends after its point_step of {point_step}")
    return offset, _TYPES[datatype]


def _side_by_side(columns: list[NDArray[Any]], offsets: list[int]) -> NDArray[Any]:
    """Stack x, y and z. As nearly every driver lays them out, that needs no copy."""
    x, y, z = columns
    if x.dtype == y.dtype == z.dtype and (np.diff(offsets) == x.itemsize).all():
        strides = (*x.strides, x.itemsize)
        return np.lib.stride_tricks.as_strided(x, (*x.shape, 3), strides, writeable=False)
    return np.stack(columns, axis=-1)


def cloud_message(points: NDArray[Any], frame: str) -> PointCloud2:
    """A message for N×3 or H×W×3 points, with no stamp."""
    rows = points if points.ndim == 3 else points[None]
    height, width, _ = rows.shape
    message = PointCloud2(height=height, width=width, point_step=12, row_step=12 * width)
    message.header.frame_id = frame
    message.fields = [
        PointField(name=axis, offset=4 * i, datatype=PointField.FLOAT32, count=1)
        for i, axis in enumerate("xyz")
    ]
    message.data.frombytes(rows.astype("<f4").tobytes())
    return message
