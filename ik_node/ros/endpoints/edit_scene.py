"""The service `~/edit_scene`."""

from ik_node.ros.endpoints.base.scene_service import SceneEndpoint
from ik_node.ros.scene.arrival import Arrival
from ik_node.ros.scene.marker_editor import MarkerEditor
from ik_node.ros.scene.obstacle_topic import free_markers, load_of_array
from ik_node.srv import EditScene


class EditSceneService(SceneEndpoint):
    """Applies all the markers of an array, or none of them."""

    name = "~/edit_scene"
    kind = EditScene

    async def edit(self, editor: MarkerEditor, request: EditScene.Request) -> str:
        arrival = Arrival()

        def apply() -> None:
            try:
                editor.apply(request.obstacles, arrival, whole=True)
            finally:
                free_markers(request.obstacles)

        await self.server.obstacles.edit(apply, load_of_array(request.obstacles))
        return f"obstacles in the scene: {len(editor.scene.obstacles)}"
