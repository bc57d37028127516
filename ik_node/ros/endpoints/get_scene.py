"""The service `~/get_scene`."""

from functools import partial

from ik_node.collision.scene.scene import state_of
from ik_node.ros.convert.scene_snapshot import obstacle_markers
from ik_node.ros.endpoints.base.endpoint import Call
from ik_node.ros.endpoints.base.service import ServiceEndpoint
from ik_node.ros.runtime.service import ServiceOptions
from ik_node.ros.scene.marker_editor import MarkerEditor
from ik_node.srv import GetScene


class GetSceneService(ServiceEndpoint):
    """Gives the named obstacles as markers, and the revision of the scene."""

    name = "~/get_scene"
    kind = GetScene
    options = ServiceOptions(may_command=False, large_responses=True)
    waits_for_scene = False  # a client calls it without names before each solve

    def new_response(self) -> GetScene.Response:
        """Every answer has `started_at`, since clients notice a restart by it."""
        return GetScene.Response(started_at=self.server.started_at)

    async def handle(self, call: Call) -> None:
        obstacles = self.server.obstacles
        fill = partial(_fill, obstacles.checked_editor(), call.request.names, call.response)
        if call.request.names:
            await obstacles.edit(fill)
        else:
            fill()
        call.response.success = True


def _fill(editor: MarkerEditor, names: list[str], response: GetScene.Response) -> None:
    state = state_of(editor.scene)
    known = state.world.obstacles
    bodies = [known[name] for name in dict.fromkeys(names) if name in known]
    response.revision = state.edits
    response.obstacles.markers = list(obstacle_markers(editor, state.world, bodies, {}).values())
