"""The services that edit, read and save the scene."""

import time
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any

from visualization_msgs.msg import MarkerArray

from ik_node.collision.scene.scene import state_of
from ik_node.config.scene_file import save_scene
from ik_node.errors import RequestError, listing
from ik_node.ros.convert.scene_snapshot import obstacle_markers
from ik_node.ros.endpoints.obstacle_topic import NO_SCENE, free_markers, load_of_array
from ik_node.ros.endpoints.scene_publisher import ScenePublisher
from ik_node.ros.motion_server import MotionServer
from ik_node.ros.runtime.scheduler import WorkQueue
from ik_node.ros.runtime.threaded_service import ThreadedService
from ik_node.ros.scene.arrival import Arrival
from ik_node.ros.scene.marker_editor import MarkerEditor
from ik_node.srv import AllowContact, Attach, EditScene, GetScene, SaveScene

Handler = Callable[[MarkerEditor, Any], Awaitable[str]]  # gives the message of a success


class SceneServices:
    """Their edits take turns with the arrays on ~/obstacles, on the same thread."""

    def __init__(self, server: MotionServer) -> None:
        self._server = server
        self._started_at = time.time_ns()
        self._saving = WorkQueue(server.node)
        handlers: list[tuple[Any, str, Handler]] = [
            (EditScene, "~/edit_scene", self._edit),
            (Attach, "~/attach", self._attach),
            (AllowContact, "~/allow_contact", self._allow),
            (SaveScene, "~/save_scene", self._save),
        ]
        self._services = [
            ThreadedService(server.node, kind, name, lambda r: r, partial(self._answer, kind, how))
            for kind, name, how in handlers
        ]
        self._services.append(
            ThreadedService(server.node, GetScene, "~/get_scene", lambda r: r, self._get)
        )
        if editor := server.obstacles.editor:
            ScenePublisher(server.node, editor, self._started_at)

    def close(self) -> None:
        for service in self._services:
            service.close()

    def _editor(self) -> MarkerEditor:
        if self._server.obstacles.editor is None:
            raise RequestError(NO_SCENE)
        return self._server.obstacles.editor

    async def _answer(self, kind: Any, handler: Handler, request: Any) -> Any:
        server = self._server
        try:
            message = await handler(self._editor(), request)
        except Exception as error:
            return kind.Response(success=False, message=server.refusal_for(error).message)
        await server.scheduler.next_tick()  # in which a running motion is checked against the edit
        return kind.Response(success=True, message=message)

    async def _edit(self, editor: MarkerEditor, request: EditScene.Request) -> str:
        job = partial(_apply_whole, editor, request.obstacles, Arrival())
        await self._server.obstacles.edit(job, load_of_array(request.obstacles))
        return f"obstacles in the scene: {len(editor.scene.obstacles)}"

    async def _attach(self, editor: MarkerEditor, request: Attach.Request) -> str:
        name = request.name
        link = request.link or self._server.supervisor.arm.chain.tip
        positions = self._positions()

        def attach_or_detach() -> None:
            if request.detach:
                editor.scene.detach(name, positions)
            else:
                near = {"touch_links": request.touch_links, "supports": request.supports}
                editor.scene.attach(name, link, positions, **near)
            editor.note_edit(name)

        await self._server.obstacles.edit(attach_or_detach)
        if request.detach:
            return f"{name!r} is detached"
        return f"{name!r} is attached to {link[:80]!r}"

    def _positions(self) -> dict[str, float]:
        """Controlled joints count as commanded, since motions are checked so. Measured on an arm
        that lags or sags, a part on its table would seem to be inside it."""
        with self._server as supervisor:
            controlled = supervisor.arm.controlled.joint_names
            supervisor.joint_states.check(supervisor.now, controlled)
            commanded = zip(controlled, supervisor.executor.commanded().tolist(), strict=False)
            return supervisor.joint_states.positions | dict(commanded)

    async def _allow(self, editor: MarkerEditor, request: AllowContact.Request) -> str:
        a, b = request.first, request.second
        await self._server.obstacles.edit(partial(editor.scene.allow_contact, a, b, request.allow))
        return f"{a[:80]!r} and {b[:80]!r} are {'' if request.allow else 'no longer '}exempt"

    async def _save(self, editor: MarkerEditor, request: SaveScene.Request) -> str:
        world, waiting, following = await self._server.obstacles.edit(
            lambda: (state_of(editor.scene).world, editor.waiting, set(editor.following))
        )
        if waiting:
            raise RequestError(
                f"nothing is saved, since {listing(waiting)} cannot be placed yet; "
                "publish the missing transforms, or delete those markers"
            )
        await self._saving.run(partial(save_scene, world, request.path))
        message = f"obstacles saved in {request.path!r}: {len(world.obstacles)}"
        if moving := [name for name, body in world.obstacles.items() if body in following]:
            message += f"; a file follows no TF frame, so it has {listing(moving)} as placed now"
        return message

    async def _get(self, request: GetScene.Request) -> GetScene.Response:
        """`started_at` is filled in whatever else happens, since clients tell a restart by it."""
        response = GetScene.Response(started_at=self._started_at)
        try:
            editor = self._editor()
            if request.names:
                await self._server.obstacles.edit(partial(_fill, editor, request.names, response))
            else:  # a client asks so before each solve, and need not wait for the thread
                _fill(editor, [], response)
            response.success = True
        except Exception as error:
            response.message = self._server.refusal_for(error).message
        return response


def _apply_whole(editor: MarkerEditor, markers: MarkerArray, arrival: Arrival) -> None:
    try:
        editor.apply(markers, arrival, whole=True)
    finally:
        free_markers(markers)


def _fill(editor: MarkerEditor, names: list[str], response: GetScene.Response) -> None:
    state = state_of(editor.scene)
    known = state.world.obstacles
    bodies = [known[name] for name in dict.fromkeys(names) if name in known]
    response.revision = state.edits
    response.obstacles.markers = list(obstacle_markers(editor, state.world, bodies, {}).values())
