"""The view's main loop. viser's thread only queues the user's actions, which are run here."""

import contextlib
import io
import queue
import socket
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import viser
from transforms3d.euler import mat2euler

from ik_node.cli.demo_config import DemoConfig
from ik_node.cli.output import print_line, warn
from ik_node.cli.simulation import simulate
from ik_node.errors import RequestError
from ik_node.model.poses import Array, pose_from_quaternion, pose_from_rpy
from ik_node.ros.client import ScriptClient, connect
from ik_node.ros.handle import Handle, HandleState, StatusReport
from ik_node.status import Status
from ik_node.view import panel
from ik_node.view.obstacles import watch_obstacles
from ik_node.view.scene_view import SceneView, move

_PERIOD = 1 / 30  # s between redraws
_WHILE_DRAGGING = "while dragging"
_TYPING_DELAY = 0.4  # s after the last key, so that typing "0.3" does not first send "0"


def view(config: DemoConfig, host: str, port: int) -> int:
    with (
        contextlib.suppress(KeyboardInterrupt),
        _serve(host, port) as server,
        simulate(config) as simulation,
        connect("ik_view") as client,
    ):
        scene_view = SceneView(server.scene, config.arm.description)
        if scene_view.load_errors:
            warn(f"some links are drawn plainly: {scene_view.load_errors[0]}")
        page = _Page(server, config, scene_view, client, simulation.wait_for(client))
        print_line(f"Another terminal reaches the node after: {'; '.join(simulation.shell_lines)}")
        address = f"[{host}]" if ":" in host else host
        print_line(
            f"Open http://{address}:{server.get_port()} and drag the handle. Ctrl-C ends it."
        )
        while True:
            simulation.check()
            client.spin(_PERIOD)
            page.refresh()
    return 0


@contextlib.contextmanager
def _serve(host: str, port: int) -> Iterator[viser.ViserServer]:
    # viser tries the next port when one is taken, but hangs on an address that it cannot bind.
    try:
        if not host or not 0 <= port < 65000:
            raise OSError("give a host, and a port below 65000")
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        socket.create_server((host, 0), family=family).close()
    except (OSError, TypeError) as error:
        raise RequestError(f"cannot listen on {host!r}, port {port}: {error}") from None
    with contextlib.redirect_stdout(io.StringIO()):  # its banner would come before there is an arm
        server = viser.ViserServer(host=host, port=port, label="ik_node", verbose=False)
    try:
        yield server
    finally:
        with contextlib.redirect_stdout(io.StringIO()):
            server.stop()


class _Page:
    def __init__(
        self,
        server: viser.ViserServer,
        config: DemoConfig,
        scene_view: SceneView,
        client: ScriptClient,
        report: StatusReport,
    ) -> None:
        self._server, self._arm, self._scene_view, self._client = (
            server,
            config.arm,
            scene_view,
            client,
        )
        self._handle = Handle(client.follow, report)
        self._obstacles = watch_obstacles(config, client)
        self._actions: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._typed: tuple[float, Array] | None = None
        self._shown: Array | None = None
        self._build_scene(server.scene, scene_view.size)
        self._build_panel(server.gui)
        self.refresh()

    def _build_scene(self, scene: viser.SceneApi, size: float) -> None:
        base = self._scene_view.frames[self._arm.chain.base].name
        self._gizmo = scene.add_transform_controls(
            f"{base}/target", scale=0.27 * size, line_width=3.5, depth_test=False
        )
        self._ball = scene.add_icosphere(
            f"{base}/target/ball", radius=0.03 * size, opacity=0.85, cast_shadow=False
        )

        @self._gizmo.on_update
        async def _(event: viser.TransformControlsEvent) -> None:  # async keeps them in order
            w, x, y, z = event.target.wxyz
            pose = pose_from_quaternion(event.target.position, (x, y, z, w))
            self._actions.put(partial(self._on_drag, event.phase, pose))

        self._scene_view.aim_camera(self._server.initial_camera, self._client.joints)

    def _build_panel(self, gui: viser.GuiApi) -> None:
        gui.configure_theme(
            control_width="large",
            show_logo=False,
            show_share_button=False,
            brand_color=HandleState.MOVING.value,
        )
        gui.add_html(panel.heading(self._arm))
        self._status = gui.add_html("")
        self._button(gui.add_button("Stop", color="red"), self._client.stop)
        self._button(resume := gui.add_button("Resume", visible=False), self._client.resume)
        self._resume = resume
        with gui.add_folder("Target"):
            self._position: Any = gui.add_vector3("Position (m)", (0, 0, 0), step=0.001)
            self._angles: Any = gui.add_vector3("RPY (°)", (0, 0, 0), step=0.1)
            self._follows = gui.add_dropdown("Arm moves", (_WHILE_DRAGGING, "on release"))
            self._button(gui.add_button("Back to the tool", color="gray"), self._handle.to_tool)
        with gui.add_folder("Joints"):
            self._joints = gui.add_html("")

        async def on_typing(event: viser.GuiEvent[Any]) -> None:
            if event.client is not None:  # and not our own update
                pose = pose_from_rpy(self._position.value, np.radians(self._angles.value).tolist())
                self._actions.put(partial(self._on_typing, pose))

        self._position.on_update(on_typing)
        self._angles.on_update(on_typing)

    def _button(self, button: viser.GuiButtonHandle, action: Callable[[], None]) -> None:
        button.on_click(lambda _: self._actions.put(action))

    def _on_drag(self, phase: str, pose: Array) -> None:
        self._shown = None  # the browser has moved it
        if phase == "start":
            self._handle.grab(pose)
        elif phase == "update":
            self._handle.drag(pose, time.monotonic())
        else:
            self._handle.release(time.monotonic())

    def _on_typing(self, pose: Array) -> None:
        self._typed = time.monotonic(), pose

    def refresh(self) -> None:
        handle, report, now = self._handle, self._client.report, time.monotonic()
        handle.follows = self._follows.value == _WHILE_DRAGGING
        while not self._actions.empty():
            self._actions.get()()
        typed = None
        if self._typed and now - self._typed[0] > _TYPING_DELAY:
            typed, self._typed, self._shown = self._typed[1], None, None
            handle.drag(typed, now)
            handle.release(now)
        if report:
            handle.observe(report, now)
        state = handle.state if report else HandleState.HALTED
        with self._server.atomic():
            self._scene_view.show_joints(self._client.joints)
            known = set(report.obstacles if report else ())  # draw no more than the node avoids
            self._scene_view.show_obstacles(
                {k: v for k, v in self._obstacles().items() if k in known}
            )
            touching = report and report.status in (Status.IN_COLLISION, Status.PATH_BLOCKED)
            self._scene_view.show_touching(report.message if report and touching else "")
            self._show_handle(fields=handle.pose is not typed)
            self._ball.color = state.value
            self._resume.visible = state is HandleState.HALTED
            self._status.content = panel.status(report, state)
            self._joints.content = panel.joints(self._arm.joints, self._client.joints)

    def _show_handle(self, fields: bool) -> None:
        """Redraw the handle if it has moved, without overwriting the user's drag or typing."""
        pose = self._handle.pose
        if self._typed or (self._shown is not None and np.allclose(pose, self._shown, 0, 1e-5)):
            return
        self._shown = pose
        if not self._handle.held:
            move(self._gizmo, pose)
        if fields:
            self._position.value = tuple(np.round(pose[:3, 3], 3) + 0.0)
            angles = np.round(np.degrees(mat2euler(pose[:3, :3])), 1) + 0.0
            self._angles.value = tuple(np.where(angles == -180, 180.0, angles))
