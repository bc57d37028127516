"""Previews a path with `plan_only`: how far it can be followed, and where and why it fails."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ik_node.client.monitors import NodeState, StatusReport
from ik_node.config.arm import Arm
from ik_node.model.poses import Array
from ik_node.planning.direct import nearest_turn
from ik_node.planning.tool_path import Arc
from ik_node.planning.waypoint import FREE, JOINT, Waypoint, WaypointError
from ik_node.planning.waypoint_path import leg_length
from ik_node.status import Status
from ik_node.view.sent_goal import SentPath, SentSolve
from ik_node.view.session import Session

_MOVED = 1e-3  # rad or m, beyond which the arm is no longer where the preview starts
_TRAJECTORY_SAMPLES = 500  # besides the trajectory's own points
_CURVE_SAMPLES = 17


def _no_points() -> Array:
    return np.zeros((0, 3))


@dataclass(frozen=True, eq=False)
class Preview:
    """The node's answer, and lines to draw: each is N×3 points of the tool in the base link."""

    result: SentPath
    failure: Array = field(default_factory=_no_points)  # one point, or none
    good: Array = field(default_factory=_no_points)  # up to the failure, if there is one
    failing: Array = field(default_factory=_no_points)  # from there to the next waypoint
    unchecked: Array = field(default_factory=_no_points)  # the rest


class _Leg(NamedTuple):
    T_start: Array
    T_end: Array
    via: Array | None


class PathPreview:
    """Plans again when the waypoints, the arm or the scene change, one request at a time.

    `fields` are further fields of the goal of `follow_path`.

    Attributes:
        preview: None until the node has answered for the present `waypoints`.
    """

    def __init__(self, session: Session, arm: Arm, fields: Mapping[str, Any]) -> None:
        self.waypoints: Sequence[Waypoint] = ()
        self.preview: Preview | None = None
        self._session = session
        self._arm = arm
        self._fields = fields
        # What the latest request was made for.
        self._planned_waypoints: Sequence[Waypoint] = ()
        self._planned_start = self._measured()
        self._planned_scene: object = None
        self._requests: list[SentPath] = []  # the whole path, and then the part before its failure
        self._blocked_end: SentSolve | None = None  # of a joint move that an obstacle blocks

    def set(self, waypoints: Sequence[Waypoint]) -> None:
        self.waypoints = waypoints
        self.preview = None

    def run(self) -> SentPath:
        return self._session.commands.follow_path(self.waypoints, **self._fields)

    def update(self, report: StatusReport | None, scene: object) -> None:
        """Take an answer, or ask again. `scene` is a new object whenever the obstacles change."""
        if self._requests:
            if not (self._blocked_end or self._requests[-1]).running:
                self._on_answer()
            return
        is_at_rest = report is not None and report.state in (NodeState.IDLE, NodeState.HALTED)
        if self.waypoints and is_at_rest and self._is_outdated(scene):
            self._planned_waypoints = self.waypoints
            self._planned_start = self._measured()
            self._planned_scene = scene
            self._plan(self.waypoints)

    def _is_outdated(self, scene: object) -> bool:
        if self._planned_waypoints is not self.waypoints or self._planned_scene is not scene:
            return True
        return bool(np.abs(self._measured() - self._planned_start).max() > _MOVED)

    def _plan(self, waypoints: Sequence[Waypoint]) -> None:
        request = self._session.commands.follow_path(waypoints, plan_only=True, **self._fields)
        self._requests.append(request)

    def _on_answer(self) -> None:
        whole = self._requests[0]
        last = self._requests[-1]
        if self._planned_waypoints is self.waypoints:
            if whole.failed_waypoint and last is whole:  # a refusal comes without a trajectory
                self._plan(self.waypoints[: whole.failed_waypoint])
                return
            if self._is_blocked_joint_move(whole) and self._blocked_end is None:
                self._blocked_end = self._solve_failed_waypoint()
                return
            self.preview = self._preview(whole, self._tool_points(last))
        self._requests.clear()
        self._blocked_end = None

    def _is_joint_move(self, index: int | None) -> bool:
        return index is not None and self.waypoints[index].kind in (JOINT, FREE)

    def _is_blocked_joint_move(self, result: SentPath) -> bool:
        return result.status is Status.PATH_BLOCKED and self._is_joint_move(result.failed_waypoint)

    def _solve_failed_waypoint(self) -> SentSolve:
        index = self._requests[0].failed_waypoint
        assert index is not None
        seed = dict(zip(self._arm.chain.joint_names, self._start_of_failed_leg(), strict=True))
        position_priority = self._fields["position_priority"]
        return self._session.commands.solve_nearest(self.waypoints[index], seed, position_priority)

    def _start_of_failed_leg(self) -> Array:
        """The chain's joint values at the last waypoint that is reached."""
        trajectory = self._requests[-1].trajectory
        q = self._planned_start if trajectory is None else trajectory.goal
        return q[self._arm.controlled.columns(self._arm.chain)]

    def _preview(self, result: SentPath, planned_points: Array) -> Preview:
        index = result.failed_waypoint
        if index is None:
            return Preview(result, good=planned_points)
        legs = self._legs()
        lengths = np.array([leg_length(*leg) for leg in legs])
        into_leg = result.fraction * lengths.sum() - lengths[:index].sum()
        share = np.clip(into_leg / lengths[index], 0, 1)
        points_along = partial(_points_along, legs[index])
        if self._blocked_end and self._blocked_end.positions:
            points_along = partial(self._points_of_joint_move, self._blocked_end.positions)
        failing = points_along(share, 1)
        has_bad_target = self._is_joint_move(index) and not self._is_blocked_joint_move(result)
        later_legs = [_points_along(leg, 0, 1) for leg in legs[index + 1 :]]
        return Preview(
            result,
            failure=failing[-1:] if has_bad_target else failing[:1],
            good=np.vstack([planned_points, points_along(0, share)]),
            failing=failing,
            unchecked=np.vstack([_no_points(), *later_legs]),
        )

    def _points_of_joint_move(self, end: Mapping[str, float], first: float, last: float) -> Array:
        """Points of the failed leg, between two values of its path parameter from 0 to 1."""
        chain = self._arm.chain
        q_start = self._start_of_failed_leg()
        q_end = np.array([end[name] for name in chain.joint_names])
        q_end = nearest_turn(chain.lower, q_end, q_start)
        shares = np.linspace(first, last, _CURVE_SAMPLES)[:, None]
        return chain.fk(q_start + shares * (q_end - q_start))[:, :3, 3]

    def _legs(self) -> list[_Leg]:
        chain = self._arm.chain
        T_start = chain.fk(self._planned_start[self._arm.controlled.columns(chain)])
        legs = []
        for waypoint in self.waypoints:
            T_end = np.asarray(waypoint.target)
            via = None if waypoint.via is None else np.asarray(waypoint.via)
            legs.append(_Leg(T_start, T_end, via))
            T_start = T_end
        return legs

    def _tool_points(self, planned: SentPath) -> Array:
        trajectory = planned.trajectory
        if trajectory is None:
            return _no_points()
        samples = np.linspace(0, trajectory.duration, _TRAJECTORY_SAMPLES)
        times = np.union1d(trajectory.times, samples)
        q = trajectory.sample(times)[:, 0, self._arm.controlled.columns(self._arm.chain)]
        return self._arm.chain.fk(q)[:, :3, 3]

    def _measured(self) -> Array:
        return self._session.joints.of(self._arm.controlled.joint_names)


def _points_along(leg: _Leg, first: float, last: float) -> Array:
    """Points of a line or an arc, between two values of its path parameter from 0 to 1."""
    start = leg.T_start[:3, 3]
    end = leg.T_end[:3, 3]
    if leg.via is not None:
        with contextlib.suppress(WaypointError):  # three points on a line are drawn as one
            return Arc(start, leg.via, end, 0).at(np.linspace(first, last, _CURVE_SAMPLES)[:, None])
    return np.asarray(start + np.array([[first], [last]]) * (end - start))
