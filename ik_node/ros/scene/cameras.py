"""The topics of `point_cloud_topics`. Each has a thread, which takes its newest frame."""

import asyncio
import math
import threading
import time
from collections.abc import Callable
from functools import partial

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import PointCloud2

from ik_node.collision.scene.scene import Scene, checker_of, clear_maps
from ik_node.collision.sensing.update import MAX_SENSORS, UPDATE_KERNELS
from ik_node.config.arm import Arm
from ik_node.config.node_settings import NodeSettings
from ik_node.errors import IKError, RequestError
from ik_node.model.poses import Array
from ik_node.refusal import Refusal
from ik_node.ros.convert.point_clouds import read_cloud
from ik_node.ros.runtime.entities import consume_raw, full_topic_name
from ik_node.ros.runtime.loop import spawn
from ik_node.ros.scene.obstacle_frames import ObstacleFrames
from ik_node.ros.scene.obstacle_topic import NO_SCENE
from ik_node.status import Status

_LOOKING_PERIOD = 0.2  # s between looks for a silent topic's publishers
_LONGEST_WAIT = 0.2  # s for the joint states and the transform of a frame's stamp

_NO_FRAMES = "is the camera running? Large frames may need a reliable publisher"


class Cameras:
    """Keeps the sensors' maps up to date, and knows whether they can be trusted.

    Args:
        settings: Gives the node's parameters as they are now.
        now: Gives the time on the motion clock. Any thread may call it.
        report: Gets a topic, and what is wrong with a frame on it.
        on_recovered: Is called for the next good frame after that.
    """

    def __init__(
        self,
        node: Node,
        arm: Arm,
        frames: ObstacleFrames,
        settings: Callable[[], NodeSettings],
        now: Callable[[], float],
        report: Callable[[str, Exception], None],
        on_recovered: Callable[[], None],
    ) -> None:
        self.topics = settings().point_cloud_topics
        self._node = node
        self._arm = arm
        self._frames = frames
        self._settings = settings
        self._now = now
        self._on_loop = asyncio.get_running_loop().call_soon_threadsafe
        self._report = report
        self._on_recovered = on_recovered
        self._seen_at = dict.fromkeys(self.topics, -math.inf)  # of each one's last good frame
        self._problems: dict[str, str] = {}  # with the frames since then
        self._updating = threading.Lock()  # so that a map and its time change together
        if not self.topics:
            return
        if arm.scene is None:
            raise RequestError(f"point_cloud_topics cannot be used, since {NO_SCENE}")
        if not len(set(self.topics)) == len(self.topics) <= MAX_SENSORS:
            raise RequestError(f"point_cloud_topics must be at most {MAX_SENSORS} different topics")
        for load in UPDATE_KERNELS:
            load()
        for topic, pose in zip(self.topics, settings().sensor_poses(), strict=True):
            on_frame = partial(self._on_frame, arm.scene, topic, pose)
            spawn(self._subscribe(topic, full_topic_name(node, topic), on_frame))

    def check(self) -> None:
        """Raise a Refusal unless every sensor has given a good frame lately."""
        for topic, seen_at in self._seen_at.items():
            silence = self._now() - seen_at
            if silence > self._settings().point_cloud_timeout:
                since = f"for {silence:.1f} s" if silence < math.inf else "yet"
                problem = self._problems.get(topic, _NO_FRAMES)
                message = f"no usable point cloud on {topic!r} {since}; {problem}"
                raise Refusal(Status.NOT_READY, message)

    def forget(self, scene: Scene) -> None:
        """Clear the maps. No motion starts until each sensor has filled its own again."""
        with self._updating:
            self._seen_at.update(dict.fromkeys(self.topics, -math.inf))
            clear_maps(scene)

    async def _subscribe(
        self, topic: str, full_name: str, on_frame: Callable[[bytes], None]
    ) -> None:
        """Subscribe as reliably as the topic's publisher allows, whenever one appears.

        A frame comes in many fragments. Without retries, Fast DDS loses some of every large one.
        """
        subscribed: set[ReliabilityPolicy] = set()
        while True:
            if self._now() > self._seen_at[topic] + _LOOKING_PERIOD:
                publishers = self._node.get_publishers_info_by_topic(full_name)
                for kind in {each.qos_profile.reliability for each in publishers} - subscribed:
                    subscribed.add(kind)
                    qos = QoSProfile(depth=1, reliability=kind)
                    consume_raw(self._node, PointCloud2, topic, on_frame, qos)
            await asyncio.sleep(_LOOKING_PERIOD)

    def _on_frame(self, scene: Scene, topic: str, T_base_sensor: Array | None, data: bytes) -> None:
        try:
            self._update(scene, topic, T_base_sensor, data)
        except (IKError, Refusal) as error:
            status = error.status if isinstance(error, Refusal) else Status.INVALID_REQUEST
            self._problems[topic] = str(error)
            refusal = Refusal(status, f"a frame on {topic!r} is ignored: {error}")
            self._on_loop(self._report, topic, refusal)
        else:
            if self._problems.pop(topic, None):
                self._on_loop(self._on_recovered)

    def _update(self, scene: Scene, topic: str, T_base_sensor: Array | None, data: bytes) -> None:
        settings = self._settings()
        cloud = read_cloud(data)
        if not cloud.frame and T_base_sensor is None:
            raise RequestError("the cloud has no frame_id")
        if not any((abs(row) > 0).any() for row in cloud.points):
            raise RequestError("the cloud has no measurement at all; is the camera covered?")
        now = self._node.get_clock().now().nanoseconds
        stamp = cloud.stamp or now
        if abs(age := 1e-9 * (now - stamp)) > settings.point_cloud_timeout:
            raise Refusal(
                Status.STALE_TARGET,
                f"the cloud's stamp is {abs(age):.1f} s {'old' if age > 0 else 'ahead'}; do the "
                "camera's clock and the node's agree?",
            )
        deadline = time.monotonic() + _LONGEST_WAIT
        pose, positions = self._frames.locate_sensor(cloud.frame, T_base_sensor, stamp, deadline)
        options = settings.cloud_options()
        with self._updating:
            scene.update_point_cloud(topic, cloud.points, pose, positions=positions, **options)
            self._seen_at[topic] = self._now()
        _ = checker_of(scene, self._arm.controlled)  # so that the event loop need not make it
