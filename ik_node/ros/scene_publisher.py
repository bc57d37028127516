"""`~/scene`: all the obstacles that the node believes in, for RViz and the browser view."""

from functools import partial

from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.node import Node
from rclpy.serialization import serialize_message
from visualization_msgs.msg import Marker, MarkerArray

from ik_node.collision.scene import Scene, state_of
from ik_node.collision.skeleton import Body
from ik_node.collision.world import World
from ik_node.ros.entities import LATCHED, advertise, every
from ik_node.ros.scene_markers import marker_of
from ik_node.ros.scheduler import WorkQueue

_PERIOD = 0.1  # s between looks at the scene


class ScenePublisher:
    """Each message is the whole scene, after a DELETEALL. A thread makes it, since that is slow."""

    def __init__(self, node: Node, scene: Scene) -> None:
        self._scene, self._queue = scene, WorkQueue(node)
        self._publisher = advertise(node, MarkerArray, "~/scene", LATCHED)
        self._published: World | None = None
        self._markers: dict[Body, Marker] = {}
        # While a callback waits, so does its whole group: the default one has the node's tick.
        timer = every(node, _PERIOD, self._publish_changes)
        timer.callback_group = MutuallyExclusiveCallbackGroup()
        timer.callback_group.add_entity(timer)

    async def _publish_changes(self) -> None:
        if (world := state_of(self._scene).world) is not self._published:
            self._published = world
            self._publisher.publish(await self._queue.run(partial(self._serialized, world)))

    def _serialized(self, world: World) -> bytes:
        self._markers = {
            body: self._markers.get(body) or marker_of(name, body.shape, name in world.grasps)
            for name, body in world.obstacles.items()
        }
        markers = [Marker(action=Marker.DELETEALL), *self._markers.values()]
        return bytes(serialize_message(MarkerArray(markers=markers)))
