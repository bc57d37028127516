"""`~/scene`: all the obstacles that the node believes in, for RViz and the browser view."""

import asyncio

from rclpy.node import Node
from rclpy.serialization import serialize_message
from visualization_msgs.msg import Marker, MarkerArray

from ik_node.collision.scene.body import Body
from ik_node.collision.scene.scene import state_of
from ik_node.collision.scene.state import SceneState
from ik_node.ros.convert.scene_snapshot import first_marker, obstacle_markers
from ik_node.ros.runtime.entities import LATCHED, advertise
from ik_node.ros.runtime.loop import spawn
from ik_node.ros.scene.marker_editor import MarkerEditor

_PERIOD = 0.1  # s between looks at the scene


class ScenePublisher:
    """Each message is the whole scene, after a DELETEALL. A thread makes it, since that is slow."""

    def __init__(self, node: Node, editor: MarkerEditor, started_at: int) -> None:
        self._editor = editor
        self._started_at = started_at
        self._publisher = advertise(node, MarkerArray, "~/scene", LATCHED)
        self._published = -1  # the number of edits; a sensor's frames do not count
        self._markers: dict[Body, Marker] = {}
        spawn(self._publish_changes())

    async def _publish_changes(self) -> None:
        while True:
            state = state_of(self._editor.scene)
            if state.edits != self._published:
                self._published = state.edits
                self._publisher.publish(await asyncio.to_thread(self._serialized, state))
            await asyncio.sleep(_PERIOD)

    def _serialized(self, state: SceneState) -> bytes:
        bodies = state.world.obstacles.values()
        self._markers = obstacle_markers(self._editor, state.world, bodies, self._markers)
        markers = [first_marker(state, self._started_at), *self._markers.values()]
        return bytes(serialize_message(MarkerArray(markers=markers)))
