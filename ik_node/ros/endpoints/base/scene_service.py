"""The base class of the services that change or save the scene."""

from abc import abstractmethod
from typing import Any

from ik_node.ros.endpoints.base.endpoint import Call
from ik_node.ros.endpoints.base.service import ServiceEndpoint
from ik_node.ros.runtime.service import ServiceOptions
from ik_node.ros.scene.marker_editor import MarkerEditor


class SceneEndpoint(ServiceEndpoint):
    """A subclass writes `edit`. The answer is sent once the change has taken effect."""

    options = ServiceOptions(may_command=False)
    waits_for_scene = False  # its edit is queued behind the earlier ones

    @abstractmethod
    async def edit(self, editor: MarkerEditor, request: Any) -> str:
        """Make the change through `server.obstacles.edit`, and return a message for the user."""

    async def handle(self, call: Call) -> None:
        editor = self.server.obstacles.checked_editor()
        call.response.message = await self.edit(editor, call.request)
        await self.server.next_tick()  # in which a running motion is checked against the change
        call.response.success = True
