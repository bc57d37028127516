"""The service `~/clear_point_clouds`."""

from std_srvs.srv import Trigger

from ik_node.ros.endpoints.base.scene_service import SceneEndpoint
from ik_node.ros.scene.marker_editor import MarkerEditor
from ik_node.status import Status


class ClearPointCloudsService(SceneEndpoint):
    """Forgets all that the sensors have seen."""

    name = "~/clear_point_clouds"
    kind = Trigger

    async def edit(self, editor: MarkerEditor, request: Trigger.Request) -> str:
        cameras = self.server.cameras
        with self.server as supervisor:
            cameras.forget(editor.scene)
            if cameras.topics and supervisor.executor.in_motion:  # what is hidden is lost
                supervisor.stop(Status.STOPPED, "the point clouds were cleared")
        return f"point clouds forgotten: {len(cameras.topics)}"
