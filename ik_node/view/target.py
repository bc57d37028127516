"""One target in the page: the handle in the scene, and the controls for it in the panel."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
import viser

from ik_node.errors import RequestError
from ik_node.model.poses import Array, pose_from_quaternion
from ik_node.ros.handle import Handle, HandleState, SentGoal
from ik_node.view.pose_form import PoseForm, pose_of, texts_of
from ik_node.view.scene_view import move
from ik_node.view.server import ViewServer

_WHILE_DRAGGING = "while dragging"


class TargetView:
    """Draws a `Handle`, and passes the user's actions on to it.

    `frame` is the scene's node for the base link, and `size` the arm's in metres. `send_goal`
    sends a typed pose. `defer` queues an action for the main thread.
    """

    def __init__(
        self,
        server: ViewServer,
        frame: str,
        size: float,
        handle: Handle,
        send_goal: Callable[[Array], SentGoal],
        defer: Callable[[Callable[[], None]], None],
    ) -> None:
        self._handle, self._send_goal = handle, send_goal
        self._drawn_at: Array | None = None
        self._texts, self._error = texts_of(handle.pose), ""
        self._typed: Array | None = None
        self._gizmo = server.scene.add_transform_controls(
            f"{frame}/target", scale=0.27 * size, line_width=3.5, depth_test=False
        )
        self._ball = server.scene.add_icosphere(
            f"{frame}/target/ball", radius=0.03 * size, opacity=0.85, cast_shadow=False
        )

        @self._gizmo.on_update
        async def _(event: viser.TransformControlsEvent) -> None:  # async keeps them in order
            w, x, y, z = event.target.wxyz
            pose = pose_from_quaternion(event.target.position, (x, y, z, w))
            defer(partial(self._on_drag, event.phase, pose))

        self._form = PoseForm(server, "pose", lambda texts: defer(partial(self._on_submit, texts)))
        self._follows = server.gui.add_dropdown("Arm moves", (_WHILE_DRAGGING, "on release"))
        back = server.gui.add_button("Back to the tool", color="gray")
        back.on_click(lambda _: defer(self._on_back))
        self.reset_fields()

    def refresh(self, color: tuple[int, int, int]) -> None:
        handle = self._handle
        self._ball.color = color
        if not handle.held and (
            self._drawn_at is None or not np.allclose(handle.pose, self._drawn_at, 0, 1e-5)
        ):
            self._drawn_at = handle.pose
            move(self._gizmo, handle.pose)
        # A typed pose keeps its own texts, or the next one would start from rounded ones.
        if handle.pose is not self._typed and (texts := texts_of(handle.pose)) != self._texts:
            self._texts = texts
            self._form.show(texts, self._error)

    def reset_fields(self) -> None:
        """Drop the user's edits, and show the handle's pose."""
        self._texts, self._error = texts_of(self._handle.pose), ""
        self._form.show(self._texts, reset=True)

    def _on_drag(self, phase: str, pose: Array) -> None:
        handle, self._drawn_at = self._handle, None  # the browser has moved it
        if phase == "start":
            handle.follows = self._follows.value == _WHILE_DRAGGING
            handle.grab(pose)
            self.reset_fields()
        elif phase == "update":
            handle.drag(pose, time.monotonic())
        else:
            handle.release(time.monotonic())

    def _on_submit(self, texts: list[str]) -> None:
        if self._handle.state is HandleState.HALTED:  # the panel says why
            self.reset_fields()
            return
        try:
            pose = pose_of(texts)
        except RequestError as error:
            self._error = str(error)
        else:
            self._handle.show_goal(pose, self._send_goal(pose))
            self._typed, self._texts, self._error = pose, texts, ""
        self._form.show(self._texts, self._error)

    def _on_back(self) -> None:
        self._handle.to_tool()
        self.reset_fields()
