"""PointCloud2 as drivers lay it out. rclpy serializes each message."""

import numpy as np
import pytest
from rclpy.serialization import serialize_message
from sensor_msgs.msg import PointCloud2, PointField

from ik_node import RequestError
from ik_node.ros.convert.point_clouds import cloud_message, read_cloud

POINTS = np.random.default_rng(0).uniform(-1, 1, (4, 5, 3)).astype(np.float32)


def message(kind="<f4", offsets=(0, 4, 8), step=16, row_padding=0, points=POINTS):
    layout = np.dtype(
        {"names": list("xyz"), "formats": [kind] * 3, "offsets": offsets, "itemsize": step}
    )
    height, width, _ = points.shape
    records = np.zeros((height, width), layout)
    for axis, name in enumerate("xyz"):
        records[name] = points[..., axis]
    datatype = PointField.FLOAT32 if kind[1:] == "f4" else PointField.FLOAT64
    cloud = PointCloud2(height=height, width=width, point_step=step, is_bigendian=kind[0] == ">")
    cloud.header.frame_id = "optical"
    cloud.header.stamp.sec = 7
    cloud.fields = [
        PointField(name="rgb", offset=step - 1, datatype=PointField.UINT8, count=1),
        *(
            PointField(name=n, offset=o, datatype=datatype, count=1)
            for n, o in zip("xyz", offsets, strict=True)
        ),
    ]
    cloud.row_step = width * step + row_padding
    cloud.data = b"".join(row.tobytes() + bytes(row_padding) for row in records)
    return cloud


@pytest.mark.parametrize(
    "layout",
    [
        {},
        {"kind": ">f4"},
        {"kind": "<f8", "offsets": (8, 16, 24), "step": 33},
        {"kind": ">f8", "offsets": (16, 0, 8), "step": 25},
        {"offsets": (1, 9, 5), "step": 14},
        {"row_padding": 6},
        {"points": POINTS.reshape(1, -1, 3)},
        {"points": POINTS[:0]},
    ],
    ids=lambda layout: str(list(layout)),
)
def test_every_layout_is_read(layout):
    cloud = read_cloud(serialize_message(message(**layout)))
    assert (cloud.stamp, cloud.frame) == (7 * 10**9, "optical")
    assert (cloud.points.reshape(-1, 3) == layout.get("points", POINTS).reshape(-1, 3)).all()


def test_our_own_message_is_laid_out_as_usual():
    ours = cloud_message(POINTS, "optical")
    usual = message(step=12)
    assert (ours.data, ours.row_step, ours.fields) == (usual.data, usual.row_step, usual.fields[1:])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda cloud: cloud.fields.pop(), "no field 'z', only 'rgb', 'x'"),
        (lambda cloud: setattr(cloud.fields[1], "datatype", PointField.INT16), "FLOAT32"),
        (lambda cloud: setattr(cloud.fields[3], "offset", 13), "point_step"),
        (lambda cloud: setattr(cloud, "height", 5), "do not fit"),
        (lambda cloud: setattr(cloud, "height", 3), "do not fit"),
        (lambda cloud: setattr(cloud, "width", 2**32 - 1), "do not fit"),
        (lambda cloud: setattr(cloud, "row_step", 0), "do not fit"),
    ],
)
def test_a_broken_cloud_is_refused_with_its_cause(change, words):
    cloud = message()
    change(cloud)
    with pytest.raises(RequestError, match=words):
        read_cloud(serialize_message(cloud))
