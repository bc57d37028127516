"""Draws a path in the 3D scene: its waypoints, and its preview in colours."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import viser

from ik_node.model.poses import Array
from ik_node.planning.waypoint import Waypoint
from ik_node.view.handles import HandleState
from ik_node.view.meshes import Color
from ik_node.view.path_preview import Preview

_GOOD = HandleState.REACHED.value
_FAILING = HandleState.REFUSED.value
_UNCHECKED = HandleState.HALTED.value
_WAYPOINT = (52, 58, 64)
_FAILURE = (250, 176, 5)  # yellow, since it may lie in front of a red body
_FURTHEST = 1e6  # m; the browser draws in 32 bits
_MANY = 100  # waypoints; more are drawn small, or they would hide the line


class PathDrawing:
    """Draws under `frame`, the scene's node for the base link. `size` is the arm's, in metres."""

    def __init__(self, scene: viser.SceneApi, frame: str, size: float) -> None:
        self._scene = scene
        self._name = f"{frame}/path"
        self._size = size
        self._waypoints: Sequence[Waypoint] = ()
        self._preview: Preview | None = None
        self._handles: list[Any] = []

    def show(self, waypoints: Sequence[Waypoint], preview: Preview | None) -> None:
        if waypoints is self._waypoints and preview is self._preview:
            return
        self._waypoints = waypoints
        self._preview = preview
        while self._handles:
            self._handles.pop().remove()
        points = np.array([np.asarray(waypoint.target)[:3, 3] for waypoint in waypoints])
        self._dots("waypoints", points, _WAYPOINT, 0.018 if len(points) <= _MANY else 0.004)
        if preview:
            self._line("good", preview.good, _GOOD)
            self._line("failing", preview.failing, _FAILING)
            self._line("unchecked", preview.unchecked, _UNCHECKED)
            self._dots("failure", preview.failure, _FAILURE, 0.035)

    def _line(self, name: str, points: Array, color: Color) -> None:
        if len(points) > 1:
            segments = _drawable(np.stack([points[:-1], points[1:]], axis=1))
            self._handles.append(
                self._scene.add_line_segments(
                    f"{self._name}_{name}", segments, color, thickness=0.008 * self._size
                )
            )

    def _dots(self, name: str, points: Array, color: Color, share: float) -> None:
        """Draw dots whose diameter is this share of the arm's size."""
        if len(points):
            self._handles.append(
                self._scene.add_point_cloud(
                    f"{self._name}_{name}",
                    _drawable(points),
                    color,
                    point_size=share * self._size,
                    point_shape="circle",
                    precision="float32",
                )
            )


def _drawable(points: Array) -> Array:
    return np.clip(points, -_FURTHEST, _FURTHEST)
