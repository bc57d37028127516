"""Previewing a path by `plan_only`: how far it can be followed, and where and why it fails."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ik_node.client.demo_client import DemoClient
from ik_node.client.handle import SentPath, StatusReport
from ik_node.config.arm import Arm
from ik_node.model.poses import Array
from ik_node.planning.tool_path import Arc
from ik_node.planning.waypoint import Waypoint, WaypointError
from ik_node.planning.waypoint_path import leg_length

_MOVED = 1e-3  # rad or m, after which the arm is no longer where the preview began
_SAMPLES = 500  # along a trajectory, beside its own points
_ALONG_A_LEG = np.linspace(0, 1, 17)


def _no_points() -> Array:
    return np.zeros((0, 3))


@dataclass(frozen=True, eq=False)
class Preview:
    """The lines are N×3 points of the tool, in the base link. `failing` begins at the failure."""

    result: SentPath
    good: Array = field(default_factory=_no_points)
    failing: Array = field(default_factory=_no_points)
    unchecked: Array = field(default_factory=_no_points)


class PathPreview:
    """Keeps `preview` up with the waypoints, the arm and the scene, by one request at a time."""

    def __init__(self, client: DemoClient, arm: Arm, fields: Mapping[str, Any]) -> None:
        """`fields` are those of the goal of `follow_path`."""
        self._client = client
        self._arm = arm
        self._fields = fields
        self.waypoints: Sequence[Waypoint] = ()
        self.preview: Preview | None = None  # until the node has answered for these waypoints
        self._start = self._joints()
        self._scene: object = None
        self._asked: Sequence[Waypoint] = ()
        self._requests: list[SentPath] = []  # the whole path, and then the part before its failure

    def set(self, waypoints: Sequence[Waypoint]) -> None:
        self.waypoints, self.preview = waypoints, None

    def run(self) -> SentPath:
        return self._client.send_path(self.waypoints, **self._fields)

    def update(self, report: StatusReport | None, scene: object) -> None:
        """`scene` is another object whenever the obstacles have changed."""
        if self._requests:
            if not self._requests[-1].running:
                self._on_answer()
        elif self.waypoints and report and report.state in ("IDLE", "HALTED"):
            moved = np.abs(self._joints() - self._start).max() > _MOVED
            if moved or self._asked is not self.waypoints or scene is not self._scene:
                self._start, self._scene, self._asked = self._joints(), scene, self.waypoints
                self._ask(self.waypoints)

    def _ask(self, waypoints: Sequence[Waypoint]) -> None:
        self._requests.append(self._client.send_path(waypoints, plan_only=True, **self._fields))

    def _on_answer(self) -> None:
        whole, last = self._requests[0], self._requests[-1]
        if self._asked is self.waypoints:
            if whole.failed_waypoint and last is whole:  # a refusal comes without a trajectory
                self._ask(self.waypoints[: whole.failed_waypoint])
                return
            self.preview = self._preview(whole, self._tool_points(last))
        self._requests.clear()

    def _preview(self, result: SentPath, good: Array) -> Preview:
        if (index := result.failed_waypoint) is None:
            return Preview(result, good)
        chain = self._arm.chain
        poses = [chain.fk(self._start[self._arm.controlled.columns(chain)])]
        poses += [np.asarray(waypoint.target) for waypoint in self.waypoints]
        vias = [None if w.via is None else np.asarray(w.via) for w in self.waypoints]
        legs = list(zip(poses, poses[1:], vias, strict=False))
        lengths = np.array([leg_length(*leg) for leg in legs])
        share = np.clip(
            (result.fraction * lengths.sum() - lengths[:index].sum()) / lengths[index], 0, 1
        )
        return Preview(
            result,
            np.vstack([good, _outline(*legs[index], 0, share)]),
            _outline(*legs[index], share, 1),
            np.vstack([_no_points(), *(_outline(*leg, 0, 1) for leg in legs[index + 1 :])]),
        )

    def _tool_points(self, planned: SentPath) -> Array:
        if (trajectory := planned.trajectory) is None:
            return _no_points()
        times = np.union1d(trajectory.times, np.linspace(0, trajectory.duration, _SAMPLES))
        q = trajectory.sample(times)[:, 0, self._arm.controlled.columns(self._arm.chain)]
        return self._arm.chain.fk(q)[:, :3, 3]

    def _joints(self) -> Array:
        return self._client.positions(self._arm.controlled)


def _outline(before: Array, target: Array, via: Array | None, first: float, last: float) -> Array:
    """Points of a line or an arc, between two shares of it."""
    start, end = before[:3, 3], target[:3, 3]
    if via is not None:
        with contextlib.suppress(WaypointError):  # three points in line
            return Arc(start, via, end, 0).at(first + (last - first) * _ALONG_A_LEG[:, None])
    return np.asarray(start + np.array([[first], [last]]) * (end - start))
