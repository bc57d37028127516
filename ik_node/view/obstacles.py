"""The node's obstacles, as it publishes them."""

from visualization_msgs.msg import Marker, MarkerArray

from ik_node.client.demo_client import DemoClient
from ik_node.collision.shapes.geometry import Shape
from ik_node.ros.convert.scene_markers import shape_of


class Obstacles:
    """`shapes` has them by name. One that has not changed stays the same object.

    `checked` says whether the node checks collisions: only then does it publish a scene.
    """

    def __init__(self, client: DemoClient) -> None:
        self.shapes: dict[str, Shape] = {}
        self.checked = False
        self._markers: dict[str, Marker] = {}
        client.on_scene(self._on_scene)

    def _on_scene(self, array: MarkerArray) -> None:
        markers = {marker.ns: marker for marker in array.markers if marker.action == Marker.ADD}
        self.shapes = {
            name: self.shapes[name] if marker == self._markers.get(name) else shape_of(marker)
            for name, marker in markers.items()
        }
        self._markers = markers
        self.checked = True
