"""Publishers for the node's streams of poses and twists."""

from geometry_msgs.msg import PoseArray, PoseStamped, TwistStamped, Vector3

from ik_node.client.connection import Connection
from ik_node.client.monitors import Poses
from ik_node.client.targets import xyz_message
from ik_node.model.poses import Array
from ik_node.ros.convert.messages import pose_message, stamped_pose


class StreamPublishers:
    """Publishes targets that the node follows without planning."""

    def __init__(self, connection: Connection) -> None:
        self._pose = connection.node.create_publisher(PoseStamped, "target_pose")
        self._poses = connection.node.create_publisher(PoseArray, "target_poses")
        self._twist = connection.node.create_publisher(TwistStamped, "target_twist")

    def is_heard(self, tip_count: int) -> bool:
        """Whether the node has subscribed to the poses for this many tips."""
        publisher = self._pose if tip_count == 1 else self._poses
        return bool(publisher.get_subscription_count())

    def send_poses(self, poses: Poses) -> None:
        """Send a target for each tip, in the base link. `target_mode` applies to a single one."""
        if len(poses) == 1:
            self._pose.publish(stamped_pose(poses[0]))
        else:
            self._poses.publish(PoseArray(poses=[pose_message(T) for T in poses]))

    def send_twist(self, twist: Array, frame: str) -> None:
        """Send the tool's linear and angular velocity, along the axes of `frame`."""
        message = TwistStamped()
        message.header.frame_id = frame
        message.twist.linear = xyz_message(Vector3, twist[:3])
        message.twist.angular = xyz_message(Vector3, twist[3:])
        self._twist.publish(message)
