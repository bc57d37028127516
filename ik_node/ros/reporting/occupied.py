"""`~/occupied`: what the sensors have seen, for RViz and the browser view."""

import asyncio

import numpy as np
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2

from ik_node.collision.scene.scene import Scene, state_of
from ik_node.collision.scene.world import World
from ik_node.collision.sensing.voxel_map import centres
from ik_node.ros.convert.point_clouds import cloud_message
from ik_node.ros.runtime.entities import advertise

_PERIOD = 0.2  # s


async def publish_occupied(node: Node, scene: Scene) -> None:
    """Publish the centres of all voxels, for as long as the node runs and anyone listens."""
    publisher = advertise(node, PointCloud2, "~/occupied", 1)

    def publish(world: World) -> None:
        points = np.vstack(
            [np.empty((0, 3)), *(centres(each.rows) for each in world.maps.values())]
        )
        message = cloud_message(points, world.tree.root)
        message.header.stamp = node.get_clock().now().to_msg()
        publisher.publish(message)

    while True:
        if publisher.get_subscription_count():
            await asyncio.to_thread(publish, state_of(scene).world)
        await asyncio.sleep(_PERIOD)
