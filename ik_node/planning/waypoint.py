"""A `Waypoint` as users write it, and the checked `Leg` that it becomes.

The client imports this module, perhaps without numba. So the solver is imported only to make legs.
"""

import math
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ik_node.cause import NO_CAUSE, Cause
from ik_node.errors import RequestError, unknown
from ik_node.model.poses import Array, checked_array, checked_pose
from ik_node.planning.checkpoints import with_checkpoints

if TYPE_CHECKING:
    from ik_node.solver.tolerance import PoseTolerance

LINE = "line"
JOINT = "joint"
ARC = "arc"
FREE = "free"
KINDS = (LINE, JOINT, ARC, FREE)  # in the order of the message's constants

MAX_WAYPOINTS = 50_000
MAX_DURATION = 3600.0  # s, of a whole path
MAX_MAGNITUDE = 1e9  # m or rad, or those per second; larger numbers would lose all their precision
FREE_ORIENTATION = (0.0, 0.0, 0.0, math.inf, math.inf, math.inf)  # as a tolerance
TIGHTEST_KEPT = 1e-3  # m or rad, on a detour; its rounding and its timing need the room


@dataclass(frozen=True, eq=False)
class Waypoint:
    """A point on a path, and how to get there from the previous waypoint.

    Attributes:
        target: A 4×4 pose of the tool in the base frame. For the kinds "joint" and "free", it may
            be joint values, in the chain's order or by name.
        kind: "line", "arc", "joint" (straight in joint space) or "free" (a joint move that may go
            around obstacles).
        via: The x, y and z of a point that an arc passes through.
        speed: Of the tool point on a line or an arc, in m/s. Zero is as fast as allowed.
        angular_speed: The same for the tool's rotation, in rad/s.
        blend_radius: How far before and after the waypoint the tool may leave the path, in m.
        dwell: How long to rest at the waypoint, in s.
        tolerance: Six numbers, as for `Solver.solve`. A "free" waypoint keeps it on the way too:
            each distance above 0, and the whole orientation unless its three numbers are 0.
    """

    target: ArrayLike | Mapping[str, float]
    kind: str = LINE
    via: ArrayLike | None = None
    speed: float = 0.0
    angular_speed: float = 0.0
    blend_radius: float = 0.0
    dwell: float = 0.0
    tolerance: ArrayLike | None = None


class WaypointError(RequestError):
    """A bad waypoint. `reason` is the message without the waypoint's name."""

    def __init__(self, waypoint: int, reason: str, cause: Cause = NO_CAUSE) -> None:
        super().__init__(f"waypoint {waypoint}: {reason}", replace(cause, waypoint=waypoint))
        self.waypoint = waypoint
        self.reason = reason


@contextmanager
def naming_waypoint(index: int) -> Iterator[None]:
    """Turn a RequestError into a WaypointError."""
    try:
        yield
    except RequestError as error:
        raise WaypointError(index, str(error), error.cause) from None


@dataclass(frozen=True, eq=False)
class Leg:
    """The part of a path that leads to one waypoint. A speed that was not asked for is inf."""

    index: int
    target: Array | dict[str, float]  # a pose, or joint values by name
    tolerance: "PoseTolerance"
    kind: str = LINE
    via: Array | None = None
    speed: float = math.inf
    angular_speed: float = math.inf
    blend_radius: float = 0.0
    dwell: float = 0.0
    # In place of `target`, for a "free" leg whose direct path is known to be blocked: the joint
    # configurations in any of which it may end.
    detour_goals: Sequence[Array] = ()
    # For a "free" leg: six bounds on the tool's error from `target`, which hold all the way.
    kept: tuple[float, ...] | None = None
    long_way: bool = False  # the tool turns the other way round; only for half a turn
    name: str = ""  # for messages, in place of "waypoint <index>"

    @property
    def in_joint_space(self) -> bool:
        return self.kind in (JOINT, FREE)

    @property
    def label(self) -> str:
        return self.name or f"waypoint {self.index}"


def check_count(count: int) -> None:
    if not count:
        raise RequestError("the path has no waypoints")
    if count > MAX_WAYPOINTS:
        raise RequestError(f"{count:,} waypoints are past the limit of {MAX_WAYPOINTS:,}")


def checked_legs(
    waypoints: Sequence[Waypoint],
    joint_names: Sequence[str],
    tolerance_for: Callable[[tuple[float, ...] | None], "PoseTolerance"],
) -> list[Leg]:
    """Check the waypoints. `tolerance_for` combines a waypoint's tolerance with the settings."""
    from ik_node.solver.tolerance import checked_tolerance

    if not isinstance(waypoints, Sequence):
        raise RequestError(f"waypoints must be a list, not {waypoints!r:.80}")
    check_count(len(waypoints))
    legs = []
    for index, waypoint in enumerate(with_checkpoints(waypoints)):
        with naming_waypoint(index):
            if not isinstance(waypoint, Waypoint):
                raise RequestError(f"it must be a Waypoint, not {waypoint!r:.80}")
            own = None if waypoint.tolerance is None else checked_tolerance(waypoint.tolerance)
            leg = _leg(index, checked_waypoint(waypoint, joint_names), tolerance_for(own))
            if leg.kind == FREE and own and (kept := _kept_bounds(own)):
                if isinstance(leg.target, dict):
                    raise RequestError("a tolerance needs a pose as its target, not joint values")
                leg = replace(leg, kept=kept)
            legs.append(leg)
    return legs


def checked_waypoint(waypoint: Waypoint, joint_names: Sequence[str]) -> Waypoint:
    """Return a copy in plain numbers, with joint values by name. Its tolerance is not checked."""
    kind = waypoint.kind
    if not isinstance(kind, str) or kind not in KINDS:
        raise RequestError(unknown("kind", kind, KINDS))
    if (kind == ARC) != (waypoint.via is not None):
        raise RequestError("an arc needs a via point, and no other kind takes one")
    via = None
    if waypoint.via is not None:
        via = _not_huge(checked_array(waypoint.via, (3,), "via"), "via")
    speed = _not_negative(waypoint.speed, "speed")
    angular_speed = _not_negative(waypoint.angular_speed, "angular_speed")
    blend_radius = _not_negative(waypoint.blend_radius, "blend_radius")
    dwell = _not_negative(waypoint.dwell, "dwell")
    if dwell > MAX_DURATION:
        raise RequestError(f"a dwell of {dwell:g} s is past the limit of {MAX_DURATION:g} s")
    has_speeds = kind in (LINE, ARC)
    return Waypoint(
        target=_checked_target(waypoint.target, kind, joint_names),
        kind=kind,
        via=via,
        speed=speed if has_speeds else 0.0,
        angular_speed=angular_speed if has_speeds else 0.0,
        blend_radius=blend_radius,
        dwell=dwell,
        tolerance=waypoint.tolerance,
    )


def speed_limit(speed: float) -> float:
    """Convert a waypoint's speed to a leg's: inf where it does not limit anything."""
    return speed if 0 < speed < MAX_MAGNITUDE else math.inf


def _kept_bounds(tolerance: tuple[float, ...]) -> tuple[float, ...] | None:
    """The part of a "free" waypoint's tolerance that holds on the way, if any does.

    A distance of 0 holds only at the end, or the tool could go nowhere. So do three angles of 0.
    """
    if any(0 < bound < TIGHTEST_KEPT for bound in tolerance):
        raise RequestError(f"a 'free' waypoint cannot keep a tolerance below {TIGHTEST_KEPT:g}")
    exact_angle = TIGHTEST_KEPT if any(tolerance[3:]) else math.inf
    distances = [bound or math.inf for bound in tolerance[:3]]
    bounds = (*distances, *(bound or exact_angle for bound in tolerance[3:]))
    return bounds if min(bounds) < math.inf else None


def _leg(index: int, checked: Waypoint, tolerance: "PoseTolerance") -> Leg:
    target = checked.target
    return Leg(
        index=index,
        target=dict(target) if isinstance(target, Mapping) else np.asarray(target),
        tolerance=tolerance,
        kind=checked.kind,
        via=None if checked.via is None else np.asarray(checked.via),
        speed=speed_limit(checked.speed),
        angular_speed=speed_limit(checked.angular_speed),
        blend_radius=min(checked.blend_radius, MAX_MAGNITUDE),
        dwell=checked.dwell,
    )


def _checked_target(target: object, kind: str, names: Sequence[str]) -> Array | dict[str, float]:
    if isinstance(target, Mapping):
        if not target:
            raise RequestError("it names no joint")
        for name in target:
            if name not in names:
                raise RequestError(unknown("joint of the path", name, names))
        names = list(target)
        target = list(target.values())
    elif not _is_flat(target):
        return _not_huge(checked_pose(target, "the target"), "the target")  # type: ignore[arg-type]
    if kind not in (JOINT, FREE):
        raise RequestError(f"the target of a {kind!r} waypoint must be a pose, not joint values")
    values = checked_array(target, (len(names),), "the joint values")  # type: ignore[arg-type]
    return dict(zip(names, _not_huge(values, "the joint values").tolist(), strict=True))


def _is_flat(values: object) -> bool:
    if isinstance(values, np.ndarray) and values.ndim > 1:
        return False
    return isinstance(values, Sequence | np.ndarray) and all(
        isinstance(value, Real) for value in np.array(values, dtype=object, ndmin=1)
    )


def _not_huge(values: Array, what: str) -> Array:
    largest = np.abs(values).max()
    if largest > MAX_MAGNITUDE:
        raise RequestError(f"{what} must be in metres and radians; {largest:g} is far too large")
    return values


def _not_negative(value: float, what: str) -> float:
    if not (isinstance(value, Real) and value >= 0):
        raise RequestError(f"{what} must be 0 or more, not {value!r:.80}")
    return float(value) if value <= sys.float_info.max else math.inf
