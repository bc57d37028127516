"""The library's `plan_path`, and the `WaypointPath` that it returns."""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ik_node.errors import RequestError
from ik_node.model.chain import Chain, joints_of
from ik_node.model.poses import Array, checked_array, pose_distance
from ik_node.planning.joint_limits import all_snapped
from ik_node.planning.path_planner import PATH_TOLERANCE, TOLERANCE_RANGE, PathPlanner
from ik_node.planning.section import Section
from ik_node.planning.tool_path import METRES_PER_RADIAN
from ik_node.planning.tracing import Traced
from ik_node.planning.waypoint import Leg, Waypoint, checked_legs
from ik_node.solver.tolerance import parse_tolerance
from ik_node.status import Status

if TYPE_CHECKING:
    from ik_node.collision import Scene

_NOTICEABLE_TURN = 0.01  # rad


class WaypointPath:
    """A path without time. `q` has closely spaced postures, as far as it could be planned.

    `fraction` is that part's share of the distance from waypoint to waypoint, and
    `failed_waypoint` the index of the one that it does not reach, or None.
    """

    def __init__(
        self, chain: Chain, start: Array, own: list[int], legs: Sequence[Leg], traced: Traced
    ) -> None:
        self._chain, self._own, self._legs, self._sections = chain, own, legs, traced.sections
        self.q: Array = np.vstack([start, *(section.q[1:] for section in traced.sections)])
        self.status, self.message, self.fraction = Status.OK, "solved", 1.0
        self.failed_waypoint: int | None = None
        if failure := traced.failure:
            index = self.failed_waypoint = min(int(failure.place), len(legs) - 1)
            share, lengths = failure.place - index, self._lengths()
            self.fraction = float((lengths[:index].sum() + share * lengths[index]) / lengths.sum())
            where = f"at {math.floor(100 * self.fraction)}% of the path"
            self.status, self.message = failure.status, f"waypoint {index}, {where}: {failure}"

    @property
    def success(self) -> bool:
        return self.status is Status.OK

    def __repr__(self) -> str:
        return f"<WaypointPath {self.status.name}: {self.message}>"

    def _lengths(self) -> Array:
        chain, q = self._chain, self.q[0, self._own]
        pose, lengths = chain.fk(q), []
        for leg in self._legs:
            if isinstance(target := leg.target, dict):
                q = np.array([target.get(*pair) for pair in zip(chain.joint_names, q, strict=True)])
                target = chain.fk(q)
            lengths.append(leg_length(pose, target, leg.via))
            pose = target
        return np.array(lengths)


def leg_length(before: Array, target: Array, via: Array | None) -> float:
    """From one pose to the next, as it counts in `fraction`."""
    metres, radians = pose_distance(before, target)
    if via is not None:
        metres = math.dist(before[:3, 3], via) + math.dist(via, target[:3, 3])
    return math.hypot(metres, METRES_PER_RADIAN * radians) + 1e-12


def parts_of(path: WaypointPath) -> tuple[Chain, Sequence[Leg], list[Section]]:
    return path._chain, path._legs, path._sections


def orientation_given_up(path: WaypointPath) -> Iterator[str]:
    """A remark if `position_priority` leaves the tool turned away from the last waypoint."""
    last = path._legs[-1]
    if path.success and last.tolerance.position_priority and not isinstance(last.target, dict):
        _, radians = pose_distance(path._chain.fk(path.q[-1, path._own]), last.target)
        if last.tolerance.orients and radians > _NOTICEABLE_TURN:
            yield f"the position is met; the orientation ends {radians:.3g} rad off"


def checked_path_tolerance(value: float) -> float:
    low, high = TOLERANCE_RANGE
    if not (isinstance(value, Real) and low <= value <= high):
        raise RequestError(f"path_tolerance must be {low:g} to {high:g} m, not {value!r:.80}")
    return float(value)


def plan_path(
    chain: Chain,
    start: ArrayLike,
    waypoints: Sequence[Waypoint],
    *,
    scene: "Scene | None" = None,
    path_tolerance: float = PATH_TOLERANCE,
    position_priority: bool = False,
    max_joint_travel: float = math.inf,
) -> WaypointPath:
    """Solve the path from the joint values `start` through the waypoints, and check it whole.

    The tool point keeps within `path_tolerance` metres of it, except in blends.
    `max_joint_travel` bounds each joint move. Bad input raises `RequestError`.
    """
    if not isinstance(chain, Chain):
        raise RequestError(f"chain must come from Robot.chain(), not be {chain!r:.80}")
    if scene is not None and not hasattr(scene, "contact"):
        raise RequestError(f"scene must be an ik_node.collision.Scene, not {scene!r:.80}")
    if not (isinstance(max_joint_travel, Real) and max_joint_travel > 0):
        raise RequestError(f"max_joint_travel must be above 0, not {max_joint_travel!r:.80}")
    q = all_snapped(joints_of(chain), checked_array(start, chain.lower.shape, "start"))
    tolerance_for = cache(lambda six: parse_tolerance(1e-5, 1e-5, False, position_priority, six))
    legs = checked_legs(waypoints, chain.joint_names, tolerance_for)
    options = scene, checked_path_tolerance(path_tolerance), max_joint_travel
    traced = PathPlanner(chain, joints_of(chain), *options).plan(q, legs)
    return WaypointPath(chain, q, list(range(len(q))), legs, traced)
