"""The node serializes its commands itself. rclpy must read them back."""

from itertools import groupby

import numpy as np
import pytest
from rclpy.serialization import deserialize_message
from trajectory_msgs.msg import JointTrajectory

from ik_node.control.interfaces.link import Points
from ik_node.ros.convert.trajectory_bytes import set_stamp, trajectory_bytes


@pytest.mark.parametrize("name_length", [3, 4, 7, 8])
@pytest.mark.parametrize("rows", [(3, 3, 3), (2, 3, 3), (1,), (1, 2, 1), (2, 2, 1, 1, 3)], ids=str)
@pytest.mark.parametrize("order", [[0, 1, 2], [2, 0, 1]], ids=str)
def test_rclpy_reads_what_was_written(name_length, rows, order):
    names = ["a" * name_length, "coudé", "wrist"]
    rng = np.random.default_rng(0)
    points = [(i - 0.75, rng.normal(size=(count, 3))) for i, count in enumerate(rows)]
    runs = [
        Points(*map(np.array, zip(*run, strict=True)))
        for _, run in groupby(points, key=lambda point: len(point[1]))
    ]
    data = trajectory_bytes(runs, names, order)
    set_stamp(data, 1_700_000_000.5)

    message = deserialize_message(bytes(data), JointTrajectory)
    assert (message.header.stamp.sec, message.header.stamp.nanosec) == (1_700_000_000, 500_000_000)
    assert message.header.frame_id == ""
    assert message.joint_names == names
    for i, (point, (_, state)) in enumerate(zip(message.points, points, strict=True)):
        lists = [point.positions, point.velocities, point.accelerations, point.effort]
        expected = state[:, order].tolist() + [[]] * (4 - len(state))
        assert [list(values) for values in lists] == expected
        assert (point.time_from_start.sec, point.time_from_start.nanosec) == (i - 1, 250_000_000)
