"""The node's obstacles, as it publishes them."""

from visualization_msgs.msg import Marker, MarkerArray

from ik_node.client.connection import Connection
from ik_node.client.ros_node import LATCHED, Subscription
from ik_node.collision.shapes.geometry import Shape
from ik_node.ros.convert.scene_markers import shape_of


class ViewObstacles:
    """Keeps the latest scene.

    Attributes:
        shapes: By name. Each scene replaces the mapping, but an unchanged shape stays the same
            object.
        checked: Whether the node checks collisions. Only then does it publish a scene.
    """

    def __init__(self, connection: Connection) -> None:
        self.shapes: dict[str, Shape] = {}
        self.checked = False
        self._markers: dict[str, Marker] = {}
        subscription = Subscription(MarkerArray, "ik_node/scene", self._on_scene, LATCHED)
        connection.node.subscribe(subscription)

    def _on_scene(self, array: MarkerArray) -> None:
        markers = {marker.ns: marker for marker in array.markers if marker.action == Marker.ADD}
        self.shapes = {
            name: self.shapes[name] if marker == self._markers.get(name) else shape_of(marker)
            for name, marker in markers.items()
        }
        self._markers = markers
        self.checked = True
