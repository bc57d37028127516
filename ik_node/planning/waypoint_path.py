"""The `WaypointPath` that the path planner returns."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ik_node.cause import NO_CAUSE
from ik_node.model.chain import Chain
from ik_node.model.poses import Array, pose_distance
from ik_node.planning.checkpoints import with_checkpoints
from ik_node.planning.partial_path import PathFailure
from ik_node.planning.section import Section
from ik_node.planning.tool_path import METRES_PER_RADIAN
from ik_node.planning.waypoint import Leg
from ik_node.status import Status

_NOTICEABLE_ROTATION = 0.01  # rad


@dataclass(frozen=True, eq=False)
class PathDetails:
    """All that is known of a path. The package works on this, and users get a `WaypointPath`."""

    chain: Chain
    columns: list[int]  # of the chain's joints in a joint configuration
    tolerance: float  # m
    start: Array
    legs: Sequence[Leg]
    sections: list[Section]
    failure: PathFailure | None
    remarks: Sequence[str] = ()  # beside those that `remarks_on` finds by itself
    is_diverted: bool = False  # as for a `PartialPath`
    unblended: "WaypointPath | None" = None  # the same with no blends, if that may be quicker


class WaypointPath:
    """A path through waypoints, without time. `plan_path` returns one.

    Attributes:
        q: N×n closely spaced joint values, as far as the path could be planned.
        status: `Status.OK`, or the kind of failure.
        message: The result in words, for people.
        cause: The waypoint, and the bodies or the joint, that a failure is about.
        fraction: The share of the distance from waypoint to waypoint that could be planned.
        failed_waypoint: The index of the first waypoint that is not reached, or None.
    """

    def __init__(self, details: PathDetails) -> None:
        self._details = details
        rows = [section.q[1:] for section in with_checkpoints(details.sections)]
        self.q: Array = np.concatenate([details.start[None], *rows])
        self.status = Status.OK
        self.message = "solved"
        self.cause = NO_CAUSE
        self.fraction = 1.0
        self.failed_waypoint: int | None = None
        if failure := details.failure:
            index = min(int(failure.progress), len(details.legs) - 1)
            lengths = _leg_lengths(details)
            planned = lengths[:index].sum() + (failure.progress - index) * lengths[index]
            self.fraction = float(planned / lengths.sum())
            self.failed_waypoint = index
            self.status = failure.status
            self.cause = replace(failure.cause, waypoint=index)
            leg = details.legs[index]
            where = f", at {math.floor(100 * self.fraction)}% of the path"
            if leg.in_joint_space and failure.status is not Status.PATH_BLOCKED:
                where = ""  # the waypoint itself is at fault, and no point on the path to it
            self.message = f"{leg.label}{where}: {failure}"

    @property
    def success(self) -> bool:
        """Whether the whole path could be planned."""
        return self.status is Status.OK

    def __repr__(self) -> str:
        return f"<WaypointPath {self.status.name}: {self.message}>"


def details_of(path: WaypointPath) -> PathDetails:
    return path._details


def remarks_on(path: WaypointPath) -> list[str]:
    """Say what nobody would expect from the waypoints."""
    details = details_of(path)
    return [*details.remarks, *_remark_on_swings(details), *_remark_on_orientation(path)]


def _remark_on_swings(details: PathDetails) -> Iterator[str]:
    swings = [swing for section in details.sections for swing in section.swings]
    if swings:
        largest = max(swings, key=lambda swing: swing.angle)
        joint = details.sections[0].joints.joint_names[largest.joint]
        leg = details.legs[min(int(largest.progress), len(details.legs) - 1)]
        yield (
            f"joint {joint!r} turns by {largest.angle:.1f} rad near a singularity "
            f"on the way to {leg.label}"
        )


def _remark_on_orientation(path: WaypointPath) -> Iterator[str]:
    """Say so if `position_priority` leaves the tool rotated away from the last waypoint."""
    details = details_of(path)
    last = details.legs[-1]
    if path.success and last.tolerance.position_priority and not isinstance(last.target, dict):
        _, radians = pose_distance(details.chain.fk(path.q[-1, details.columns]), last.target)
        if last.tolerance.orients and radians > _NOTICEABLE_ROTATION:
            yield f"the position is met; the orientation ends {radians:.3g} rad off"


def leg_length(before: Array, target: Array, via: Array | None) -> float:
    """Return the length from one pose to the next, as it counts in `fraction`."""
    metres, radians = pose_distance(before, target)
    if via is not None:
        metres = math.dist(before[:3, 3], via) + math.dist(via, target[:3, 3])
    return math.hypot(metres, METRES_PER_RADIAN * radians) + 1e-12


def _leg_lengths(details: PathDetails) -> Array:
    chain = details.chain
    q = details.start[details.columns]
    pose = chain.fk(q)
    lengths = []
    for leg in with_checkpoints(details.legs):
        target = leg.target
        if isinstance(target, dict):
            q = np.array([target.get(*pair) for pair in zip(chain.joint_names, q, strict=True)])
            target = chain.fk(q)
        lengths.append(leg_length(pose, target, leg.via))
        pose = target
    return np.array(lengths)
