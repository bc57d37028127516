"""The service `~/clear_point_clouds`."""

from functools import partial

from std_srvs.srv import Trigger

from ik_node.ros.endpoints.base.scene_service import SceneEndpoint
from ik_node.ros.scene.marker_editor import MarkerEditor


class ClearPointCloudsService(SceneEndpoint):
    """Forgets all that the sensors have seen."""

    name = "~/clear_point_clouds"
    kind = Trigger

    async def edit(self, editor: MarkerEditor, request: Trigger.Request) -> str:
        cameras = self.server.cameras
        await self.server.obstacles.edit(partial(cameras.forget, editor.scene))
        return f"point clouds forgotten: {len(cameras.topics)}"
