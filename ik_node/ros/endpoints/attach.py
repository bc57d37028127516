"""The service `~/attach`."""

from ik_node.ros.endpoints.base.scene_service import SceneEndpoint
from ik_node.ros.scene.marker_editor import MarkerEditor
from ik_node.srv import Attach


class AttachService(SceneEndpoint):
    """Makes an obstacle move with a link, or detaches it again."""

    name = "~/attach"
    kind = Attach

    async def edit(self, editor: MarkerEditor, request: Attach.Request) -> str:
        name = request.name
        link = request.link or self.server.arm.chain.tip
        positions = self.server.present_positions()

        def attach_or_detach() -> None:
            if request.detach:
                editor.scene.detach(name, positions)
            else:
                editor.scene.attach(
                    name,
                    link,
                    positions,
                    touch_links=request.touch_links,
                    supports=request.supports,
                    max_tilt=request.max_tilt or None,
                )
            editor.note_edit(name)

        await self.server.obstacles.edit(attach_or_detach)
        if request.detach:
            return f"{name!r} is detached"
        return f"{name!r} is attached to {link[:80]!r}"
