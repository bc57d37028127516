"""All publishers of joint states share one queue, which the node reads only on its tick."""

from sensor_msgs.msg import JointState

from ik_node.ros.joint_states import JointStatesTopic
from support.ros import Client


def test_a_fast_publisher_does_not_crowd_out_a_slow_one():
    with Client() as client:
        topic = JointStatesTopic(client.node)
        gripper, arm = (client.node.create_publisher(JointState, "joint_states", 100) for _ in "ab")
        client.wait(lambda: gripper.get_subscription_count() and arm.get_subscription_count())
        gripper.publish(JointState(name=["finger"], position=[0.04]))
        for step in range(50):  # one slow tick of a driver at 1 kHz
            arm.publish(JointState(name=["elbow"], position=[float(step)]))

        latest = {}

        def heard_the_last():
            for message, _ in topic.take():
                latest.update(zip(message.names, message.positions, strict=True))
            return latest.get("elbow") == 49

        client.wait(heard_the_last)
        assert latest["finger"] == 0.04
