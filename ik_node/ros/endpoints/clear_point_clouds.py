"""The service `~/clear_point_clouds`."""

from std_srvs.srv import Trigger

from ik_node.ros.endpoints.base.scene_service import SceneEndpoint
from ik_node.ros.motion_server import MotionServer
from ik_node.ros.scene.marker_editor import MarkerEditor
from ik_node.status import Status


class ClearPointCloudsService(SceneEndpoint):
    """Forgets all that the sensors have seen."""

    name = "~/clear_point_clouds"
    kind = Trigger

    async def edit(self, editor: MarkerEditor, request: Trigger.Request) -> str:
        clear_point_clouds(self.server)
        return f"point clouds forgotten: {len(self.server.cameras.topics)}"


def clear_point_clouds(server: MotionServer) -> None:
    """Forget the maps, and stop a motion that relies on them. Raises without a scene."""
    scene = server.obstacles.checked_editor().scene
    with server as supervisor:
        server.cameras.forget(scene)
        if server.cameras.topics and supervisor.executor.in_motion:  # what is hidden is lost
            supervisor.stop(Status.STOPPED, "the point clouds were cleared")
