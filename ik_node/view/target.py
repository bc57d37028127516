"""One tip's target in the page: its handle in the scene, and its fields in the panel."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
import viser

from ik_node.client.monitors import Poses
from ik_node.model.poses import Array, pose_from_quaternion
from ik_node.view.handles import Handles, HandleState
from ik_node.view.meshes import Color
from ik_node.view.pose_form import PoseForm, texts_of
from ik_node.view.scene_view import place
from ik_node.view.sent_goal import SentGoal
from ik_node.view.server import ViewServer


class TargetView:
    """Draws the handle of one tip, and passes the user's actions on to it.

    Args:
        server: The view's server.
        frame: The scene's node for the base link.
        size: The arm's size, in metres.
        handles: The handles of all tips.
        tip: The index of this one.
        send_goal: Sends the poses of all tips, when one is typed.
        defer: Queues an action for the main thread.
    """

    def __init__(
        self,
        server: ViewServer,
        frame: str,
        size: float,
        handles: Handles,
        tip: int,
        send_goal: Callable[[Poses], SentGoal],
        defer: Callable[[Callable[[], None]], None],
    ) -> None:
        self._handles = handles
        self._tip = tip
        self._send_goal = send_goal
        self._drawn_at: Array | None = None
        self._texts = texts_of(self._pose)
        self._typed: Array | None = None
        scale = (0.27 if len(handles.poses) == 1 else 0.14) * size  # neighbours must not overlap
        self._gizmo = server.scene.add_transform_controls(
            f"{frame}/target{tip}", scale=scale, line_width=3.5, depth_test=False
        )
        self._ball = server.scene.add_icosphere(
            f"{frame}/target{tip}/ball", radius=0.03 * size, opacity=0.85, cast_shadow=False
        )

        @self._gizmo.on_update
        async def _(event: viser.TransformControlsEvent) -> None:  # async keeps them in order
            w, x, y, z = event.target.wxyz
            pose = pose_from_quaternion(event.target.position, (x, y, z, w))
            # viser also reports an "end" when a page is closed or reloaded in mid-drag.
            connected = event.client_id in server.get_clients()
            defer(partial(self._on_drag, event.phase if connected else "lost", pose))

        self._form = PoseForm(
            server, f"pose{tip or ''}", lambda *typed: defer(partial(self._on_submit, *typed))
        )
        self.reset_fields()

    @property
    def _pose(self) -> Array:
        return self._handles.poses[self._tip]

    def refresh(self, color: Color) -> None:
        pose = self._pose
        self._ball.color = color
        is_drawn = self._drawn_at is not None and np.allclose(
            pose, self._drawn_at, rtol=0, atol=1e-5
        )
        if not is_drawn and self._tip not in self._handles.held:
            self._drawn_at = pose
            place(self._gizmo, pose)
        # A typed pose keeps its own texts, or the next one would start from rounded ones.
        if pose is not self._typed and (texts := texts_of(pose)) != self._texts:
            self._texts = texts
            self._form.show(texts)

    def reset_fields(self) -> None:
        """Drop the user's edits, and show the handle's pose."""
        self._texts = texts_of(self._pose)
        self._form.show(self._texts, reset=True)

    def _on_drag(self, phase: str, pose: Array) -> None:
        self._drawn_at = None  # the browser has moved it
        if phase == "start":
            self._handles.grab(self._tip, pose)
            self.reset_fields()
        elif phase == "update":
            self._handles.drag(self._tip, pose, time.monotonic())
        elif phase == "end":
            self._handles.release(self._tip, time.monotonic())
        else:
            self._handles.abandon(self._tip)

    def _on_submit(self, pose: Array, texts: list[str]) -> None:
        if self._handles.state is HandleState.HALTED:  # the status says why
            self.reset_fields()
            return
        poses = self._handles.with_pose(self._tip, pose)
        self._handles.show_goal(poses, self._send_goal(poses))
        self._typed = pose
        self._texts = texts
        self._form.show(texts)
