"""The topics of the world around the simulated arm."""

import json
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING

from rclpy.node import Node
from std_msgs.msg import String
from visualization_msgs.msg import Marker, MarkerArray

from ik_node.collision.shapes.geometry import Shape
from ik_node.errors import IKError
from ik_node.ros.convert.marker_details import details_of
from ik_node.ros.convert.scene_markers import FIGURES, marker_of, shape_of
from ik_node.ros.runtime.entities import LATCHED, advertise, subscribe
from ik_node.ros.runtime.loop import Timer
from ik_node.sim.surroundings import Surroundings

if TYPE_CHECKING:
    from ik_node.sim.physics import Physics

_PERIOD = 0.1  # s, of `~/parts` and `~/contacts`


def on_markers(node: Node, topic: str, callback: Callable[[dict[str, Marker]], None]) -> None:
    """Call back with the shapes' markers in each latched array, by their users' names."""

    def on_array(array: MarkerArray) -> None:
        try:
            callback(named_markers(array))
        except (IKError, ValueError, KeyError) as error:
            node.get_logger().warning(f"the obstacles stay as they were: {error}")

    subscribe(node, MarkerArray, topic, on_array, LATCHED)


def named_markers(array: MarkerArray) -> dict[str, Marker]:
    """The node calls an obstacle `<name>/0` if a client has added it as `<name>`."""
    shapes = [each for each in array.markers if each.action == Marker.ADD and each.type in FIGURES]
    return {f"{each.ns}/{each.id}".removesuffix("/0").removesuffix("/0"): each for each in shapes}


def shapes_of(markers: dict[str, Marker]) -> dict[str, Shape]:
    return {name: shape_of(marker) for name, marker in markers.items()}


class PhysicalWorld:
    """Gives the obstacles and the things to the physics, and publishes what becomes of them."""

    def __init__(
        self,
        node: Node,
        physics: "Physics",
        fixed_links: Collection[str],
        scene_topic: str,
        things_topic: str,
    ) -> None:
        self._physics = physics
        self._surroundings = Surroundings(fixed_links)
        self._parts = advertise(node, MarkerArray, "~/parts", LATCHED)
        self._contacts = advertise(node, String, "~/contacts", 100)
        self._had_parts = False
        on_markers(node, scene_topic, self._on_scene)
        if things_topic:
            on_markers(node, things_topic, self._on_things)
        Timer(_PERIOD, self._publish)

    def _on_scene(self, markers: dict[str, Marker]) -> None:
        details = {name: details_of(marker) for name, marker in markers.items()}
        held = [name for name, each in details.items() if each and each.grasp is not None]
        self._surroundings.set_obstacles(shapes_of(markers), held)
        self._update()

    def _on_things(self, markers: dict[str, Marker]) -> None:
        fixed = {name: marker for name, marker in markers.items() if marker.frame_locked}
        loose = {name: marker for name, marker in markers.items() if name not in fixed}
        self._surroundings.set_things(shapes_of(fixed), shapes_of(loose))
        self._update()

    def _update(self) -> None:
        self._physics.set_obstacles(self._surroundings.fixed, self._surroundings.loose)

    def _publish(self) -> None:
        parts = self._physics.parts()
        if parts or self._had_parts:
            self._parts.publish(MarkerArray(markers=[marker_of(*each) for each in parts.items()]))
        self._had_parts = bool(parts)
        for pair in self._physics.take_new_contacts():
            self._contacts.publish(String(data=json.dumps(pair)))
