"""The services ~/edit_scene, ~/attach and ~/allow_contact."""

from collections.abc import Awaitable, Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from visualization_msgs.msg import MarkerArray

from ik_node.errors import RequestError
from ik_node.ros.motion_server import MotionServer
from ik_node.ros.obstacle_topic import free_markers, load_of_array
from ik_node.ros.threaded_service import ThreadedService
from ik_node.srv import AllowContact, Attach, EditScene

if TYPE_CHECKING:
    from ik_node.collision import Scene

Handler = Callable[["Scene", Any], Awaitable[str]]  # gives the message of a success


class SceneServices:
    """Their edits take turns with the arrays on ~/obstacles, on the same thread."""

    def __init__(self, server: MotionServer) -> None:
        self._server = server
        handlers: list[tuple[Any, str, Handler]] = [
            (EditScene, "~/edit_scene", self._edit),
            (Attach, "~/attach", self._attach),
            (AllowContact, "~/allow_contact", self._allow),
        ]
        self._services = [
            ThreadedService(server.node, kind, name, lambda r: r, partial(self._answer, kind, how))
            for kind, name, how in handlers
        ]
        if scene := server.supervisor.arm.scene:
            from ik_node.ros.scene_publisher import ScenePublisher  # which needs coal

            ScenePublisher(server.node, scene)

    def close(self) -> None:
        for service in self._services:
            service.close()

    async def _answer(self, kind: Any, handler: Handler, request: Any) -> Any:
        server = self._server
        try:
            if (scene := server.supervisor.arm.scene) is None:
                raise RequestError("the node has no scene without avoid_collisions")
            message = await handler(scene, request)
        except Exception as error:
            return kind.Response(success=False, message=server.refusal_for(error).message)
        await server.scheduler.next_tick()  # in which a running motion is checked against the edit
        return kind.Response(success=True, message=message)

    async def _edit(self, scene: "Scene", request: EditScene.Request) -> str:
        job = partial(self._apply_whole, scene, request.obstacles)
        await self._server.obstacles.edit(job, load_of_array(request.obstacles))
        return f"obstacles in the scene: {len(scene.obstacles)}"

    def _apply_whole(self, scene: "Scene", markers: MarkerArray) -> None:
        from ik_node.ros.obstacles import apply_markers  # which needs coal

        server = self._server
        try:
            apply_markers(scene, markers, server.frames.locate, server.settings.clearance, True)
        finally:
            free_markers(markers)

    async def _attach(self, scene: "Scene", request: Attach.Request) -> str:
        server, name = self._server, request.name
        positions, link = self._positions(), request.link or server.supervisor.arm.chain.tip
        if request.detach:
            await server.obstacles.edit(partial(scene.detach, name, positions))
            return f"{name!r} is detached"
        near = {"touch_links": request.touch_links, "supports": request.supports}
        await server.obstacles.edit(partial(scene.attach, name, link, positions, **near))
        return f"{name!r} is attached to {link[:80]!r}"

    def _positions(self) -> dict[str, float]:
        """The driven joints count as commanded, since motions are checked so. Measured on an arm
        that lags or sags, a part on its table would seem to be inside it."""
        with self._server as supervisor:
            driven = supervisor.arm.driven.joint_names
            supervisor.joint_states.check(supervisor.now, driven)
            commanded = zip(driven, supervisor.executor.commanded().tolist(), strict=False)
            return supervisor.joint_states.positions | dict(commanded)

    async def _allow(self, scene: "Scene", request: AllowContact.Request) -> str:
        a, b = request.first, request.second
        await self._server.obstacles.edit(partial(scene.allow_contact, a, b, request.allow))
        return f"{a[:80]!r} and {b[:80]!r} are {'' if request.allow else 'no longer '}exempt"
