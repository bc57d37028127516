"""The service `~/save_scene`."""

import asyncio

from ik_node.collision.scene.scene import state_of
from ik_node.config.scene_file import save_scene
from ik_node.errors import RequestError, listing
from ik_node.ros.endpoints.base.scene_service import SceneEndpoint
from ik_node.ros.runtime.service import ServiceOptions
from ik_node.ros.scene.marker_editor import MarkerEditor
from ik_node.srv import SaveScene


class SaveSceneService(SceneEndpoint):
    """Writes the obstacles as a parameter file."""

    name = "~/save_scene"
    kind = SaveScene
    options = ServiceOptions(concurrency=1, may_command=False)  # two calls may name the same file

    async def edit(self, editor: MarkerEditor, request: SaveScene.Request) -> str:
        world, waiting, following = await self.server.obstacles.edit(
            lambda: (state_of(editor.scene).world, editor.waiting, set(editor.following))
        )
        if waiting:
            raise RequestError(
                f"nothing is saved, since {listing(waiting)} cannot be placed yet; "
                "publish the missing transforms, or delete those markers"
            )
        await asyncio.to_thread(save_scene, world, request.path)
        message = f"obstacles saved in {request.path!r}: {len(world.obstacles)}"
        if moving := [name for name, body in world.obstacles.items() if body in following]:
            message += f"; a file follows no TF frame, so it has {listing(moving)} as placed now"
        return message
