"""We read from a serialized state what rclpy wrote into it."""

import pytest
from geometry_msgs.msg import Point, Pose, PoseArray, PoseStamped, Quaternion, Transform, Twist
from hypothesis import given
from hypothesis import strategies as st
from rclpy.serialization import serialize_message
from sensor_msgs.msg import JointState

from ik_node.errors import RequestError
from ik_node.ros.convert.cdr import Layouts
from ik_node.ros.convert.stamped import walk_pose_array, walk_pose_stamped
from ik_node.ros.convert.state_bytes import read_controller_report, read_joint_positions
from ik_node.ros.runtime.control_msgs import controller_state_type

TEXT = st.text(st.characters(min_codepoint=1, codec="utf-8"), max_size=9)
NAMES = st.lists(TEXT, max_size=4)
NUMBERS = st.lists(st.floats(allow_nan=False), max_size=3)
STAMPS = st.integers(0, 2 * 10**18)


def with_header(message, stamp, frame):
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, 10**9)
    message.header.frame_id = frame
    return message


@given(STAMPS, TEXT, NAMES, NUMBERS, NUMBERS)
def test_joint_states(stamp, frame, names, positions, velocities):
    message = JointState(name=names, position=positions, velocity=velocities)
    data = serialize_message(with_header(message, stamp, frame))
    assert read_joint_positions(data) == (stamp, tuple(names), tuple(positions))


@given(STAMPS, TEXT, NAMES, st.lists(NUMBERS, min_size=6, max_size=6), NAMES, st.floats(0, 2))
def test_controller_states(stamp, frame, names, lists, other_names, factor):
    message = controller_state_type()(
        joint_names=names, multi_dof_joint_names=other_names, speed_scaling_factor=factor
    )
    reference = message.reference
    reference.positions, reference.velocities, reference.accelerations, reference.effort = lists[:4]
    reference.time_from_start.sec = 3
    message.feedback.positions = lists[4]
    message.output.velocities = lists[5]
    message.multi_dof_feedback.transforms = [Transform() for _ in other_names]
    message.multi_dof_output.accelerations = [Twist() for _ in names]
    data = serialize_message(with_header(message, stamp, frame))
    report = read_controller_report(data, has_scaling=True)
    assert report == (stamp, *map(tuple, (names, lists[0], lists[1], lists[4])), factor)


def test_publishers_whose_messages_have_one_length_are_told_apart():
    for i, names in enumerate([("left",), ("left",), ("west",), ("left",), ("west",)]):
        data = serialize_message(with_header(JointState(name=names, position=[i / 2]), i, ""))
        assert read_joint_positions(data) == (i, names, (i / 2,))


def test_a_message_that_is_cut_short_is_refused():
    data = serialize_message(JointState(name=["a", "b"], position=[1.0, 2.0]))
    assert read_joint_positions(data).positions == (1.0, 2.0)  # so its layout is known
    end_of_positions = data.index(b"\0\0\0\0\0\0\0\x40") + 8
    for length in range(end_of_positions):
        with pytest.raises(RequestError, match="ends before"):
            read_joint_positions(data[:length])


@given(STAMPS, TEXT, st.lists(st.lists(st.floats(allow_nan=False), min_size=7, max_size=7)))
def test_stamped_poses(stamp, frame, rows):
    poses = [
        Pose(position=Point(x=x, y=y, z=z), orientation=Quaternion(x=i, y=j, z=k, w=w))
        for x, y, z, i, j, k, w in rows
    ]
    expected = tuple(map(tuple, rows))
    data = serialize_message(with_header(PoseArray(poses=poses), stamp, frame))
    assert Layouts(walk_pose_array).read(data) == (frame, stamp, expected, True)
    for pose, values in zip(poses[:1], expected, strict=False):
        data = serialize_message(with_header(PoseStamped(pose=pose), stamp, frame))
        assert Layouts(walk_pose_stamped).read(data) == (frame, stamp, (values,), False)
