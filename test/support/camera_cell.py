"""The real node with cameras, whose frames this process publishes."""

import time
from itertools import cycle

import numpy as np
from rclpy.qos import qos_profile_sensor_data
from rclpy.time import Time
from sensor_msgs.msg import PointCloud2

from ik_node.ros.convert.point_clouds import cloud_message
from support.robots import DEMO
from support.ros import Cell


def patch(centre, side=0.1):
    """The points of a level square."""
    x, y = np.meshgrid(*[np.arange(-side / 2, side / 2, 0.002)] * 2)
    return np.column_stack([x.ravel(), y.ravel(), np.zeros(x.size)]) + centre


FAR = patch((0, 0, 5))  # out of the arm's reach


class CameraCell(Cell):
    """While it spins, it repeats `frames`: each topic's points and frame, stamped `age` s ago.

    Every second topic is best-effort.
    """

    def __init__(self, topics, period=0.05, **node):
        self.frames = dict.fromkeys(topics, (FAR, "base_link"))
        self.age = 0.0
        self.sent_at = []  # the monotonic times
        self._period = period
        self._cameras = {}
        super().__init__(DEMO, node={"point_cloud_topics": topics, **node})

    def start_arm(self, parameters, **options):
        super().start_arm(parameters, **options)
        for topic, qos in zip(self.frames, cycle([1, qos_profile_sensor_data])):
            self._cameras[topic] = self.node.create_publisher(PointCloud2, topic, qos)
        self.node.create_timer(self._period, self._send_frames)

    def send_frame(self, topic, points, frame, stamp=None):
        message = cloud_message(points, frame)
        message.header.stamp = stamp or Time(seconds=time.time() - self.age).to_msg()
        self.sent_at.append(time.monotonic())
        self._cameras[topic].publish(message)

    def _send_frames(self):
        for topic, frame in self.frames.items():
            self.send_frame(topic, *frame)
