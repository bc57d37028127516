"""Marker arrays of a given size."""

import numpy as np
from geometry_msgs.msg import Point
from rclpy.serialization import serialize_message
from visualization_msgs.msg import Marker, MarkerArray

from ik_node.collision.scene.draft import MAX_OBSTACLES


def cube(ns, number, position, size):
    marker = Marker(ns=ns, id=number, type=Marker.CUBE)
    marker.pose.position.x, marker.pose.position.y, marker.pose.position.z = map(float, position)
    marker.scale.x, marker.scale.y, marker.scale.z = map(float, size)
    return marker


def points_of(triangles):
    return [
        Point(x=x, y=y, z=z) for x, y, z in np.reshape(triangles, (-1, 3)).astype(float).tolist()
    ]


def clutter(count, seed=0):
    """Small cubes above the demo arm's reach. Their ids repeat, so that the scene has room."""
    places = np.random.default_rng(seed).uniform((-1, -1, 1.5), (1, 1, 2), (count, 3))
    cubes = [cube("clutter", i % (MAX_OBSTACLES - 1), p, [0.02] * 3) for i, p in enumerate(places)]
    return MarkerArray(markers=cubes)


def with_points(array, size):
    """Filled up with points, the slowest thing to read, to just under `size` bytes."""
    room = size - len(serialize_message(array)) - 64
    array.markers[0].points = [Point()] * (room // 24)
    return array
