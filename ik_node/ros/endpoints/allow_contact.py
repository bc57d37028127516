"""The service `~/allow_contact`."""

from functools import partial

from ik_node.ros.endpoints.base.scene_service import SceneEndpoint
from ik_node.ros.scene.marker_editor import MarkerEditor
from ik_node.srv import AllowContact


class AllowContactService(SceneEndpoint):
    """Exempts a pair of bodies from collision checks, or ends that exemption."""

    name = "~/allow_contact"
    kind = AllowContact

    async def edit(self, editor: MarkerEditor, request: AllowContact.Request) -> str:
        allow = partial(editor.scene.allow_contact, request.first, request.second, request.allow)
        await self.server.obstacles.edit(allow)
        state = "exempt" if request.allow else "no longer exempt"
        return f"{request.first[:80]!r} and {request.second[:80]!r} are {state}"
