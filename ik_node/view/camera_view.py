"""What `--camera` adds to the view: the voxels that the node knows, and a ball to drag."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
import viser
from sensor_msgs.msg import PointCloud2

from ik_node.cli.demo.camera import Things
from ik_node.client.ros_node import Subscription, best_effort
from ik_node.collision.shapes.geometry import Shape
from ik_node.view.session import Session

_SEEN = (21, 170, 191)


class CameraView:
    """`defer` has the main thread run an action. `size` is the robot's, in metres."""

    def __init__(
        self,
        scene: viser.SceneApi,
        session: Session,
        things: Things,
        size: float,
        defer: Callable[[Callable[[], None]], None],
    ) -> None:
        self._things = things
        self._points = self._drawn = np.empty((0, 3), np.float32)
        self._voxels = scene.add_point_cloud(
            "/seen", self._points, _SEEN, point_size=0.012, point_shape="rounded"
        )
        occupied = Subscription(PointCloud2, "ik_node/occupied", self._on_occupied, best_effort())
        session.connection.node.subscribe(occupied)
        handle = scene.add_transform_controls(
            "/ball", scale=size / 5, disable_rotations=True, position=things.parking
        )

        async def on_drag(_: object) -> None:  # viser runs only async callbacks in order
            defer(partial(things.move_ball, np.array(handle.position)))

        handle.on_update(on_drag)

    @property
    def shapes(self) -> Mapping[str, Shape]:
        """The things that the camera looks at."""
        return self._things.shapes

    def refresh(self) -> None:
        if self._points is not self._drawn:
            self._voxels.points = self._drawn = self._points

    def _on_occupied(self, message: PointCloud2) -> None:
        self._points = np.frombuffer(message.data, "<f4").reshape(-1, 3)
