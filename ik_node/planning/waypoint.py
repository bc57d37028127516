"""A waypoint as users write it, and the leg that it is checked into.

The client imports this file, perhaps without numba, so it loads the solver only to make legs.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ik_node.errors import RequestError, unknown
from ik_node.model.poses import Array, checked_array, checked_pose

if TYPE_CHECKING:
    from ik_node.solver.tolerance import PoseTolerance

LINE, JOINT, ARC, FREE = KINDS = ("line", "joint", "arc", "free")
MAX_WAYPOINTS = 50_000
MAX_DURATION = 3600.0  # s, of a whole path
FREE_ORIENTATION = (0.0, 0.0, 0.0, math.inf, math.inf, math.inf)  # as a tolerance
_FURTHEST = 1e9  # m or rad; squares of more would lose all their digits


@dataclass(frozen=True, eq=False)
class Waypoint:
    """A place on a path, and the way there from the waypoint before.

    `target` is a 4×4 pose in the base frame. For the kinds "joint" and "free" it may be joint
    values, in the chain's order or by name. An "arc" passes through the point `via`.
    """

    target: ArrayLike | Mapping[str, float]
    kind: str = LINE
    via: ArrayLike | None = None
    speed: float = 0.0  # m/s of the tool point on a line or an arc; 0 is as fast as allowed
    angular_speed: float = 0.0  # the same for its turning, in rad/s
    blend_radius: float = 0.0  # m
    dwell: float = 0.0  # s to rest there
    tolerance: ArrayLike | None = None  # as for `Solver.solve`


class WaypointError(RequestError):
    def __init__(self, waypoint: int, message: str) -> None:
        super().__init__(f"waypoint {waypoint}: {message}")
        self.waypoint = waypoint


@contextmanager
def naming_waypoint(index: int) -> Iterator[None]:
    try:
        yield
    except RequestError as error:
        raise WaypointError(index, str(error)) from None


@dataclass(frozen=True, eq=False)
class Leg:
    """The way to one waypoint. Its speeds are inf where none was asked for."""

    index: int
    target: Array | dict[str, float]
    tolerance: "PoseTolerance"
    kind: str = LINE
    via: Array | None = None
    speed: float = math.inf
    angular_speed: float = math.inf
    blend_radius: float = 0.0
    dwell: float = 0.0

    @property
    def in_joint_space(self) -> bool:
        return self.kind in (JOINT, FREE)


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
    from ik_node.solver.tolerance import checked_tolerance

    if not isinstance(waypoints, Sequence):
        raise RequestError(f"waypoints must be a list, not {waypoints!r:.80}")
    check_count(len(waypoints))
    legs = []
    for index, waypoint in enumerate(waypoints):
        with naming_waypoint(index):
            if not isinstance(waypoint, Waypoint):
                raise RequestError(f"it must be a Waypoint, not {waypoint!r:.80}")
            six = None if waypoint.tolerance is None else checked_tolerance(waypoint.tolerance)
            if waypoint.kind == FREE and six and any(six) and six != FREE_ORIENTATION:
                raise RequestError(
                    "a 'free' waypoint takes no tolerance, since a detour would not keep it on the "
                    "way; leave it out, or use the kind 'line'"
                )
            legs.append(_leg(index, checked_waypoint(waypoint, joint_names), tolerance_for(six)))
    return legs


def _leg(index: int, checked: Waypoint, tolerance: "PoseTolerance") -> Leg:
    given = checked.target
    target = dict(given) if isinstance(given, Mapping) else np.asarray(given)
    via = None if checked.via is None else np.asarray(checked.via)
    speeds = checked.speed or math.inf, checked.angular_speed or math.inf
    radius = min(checked.blend_radius, _FURTHEST)
    return Leg(index, target, tolerance, checked.kind, via, *speeds, radius, checked.dwell)


def checked_waypoint(waypoint: Waypoint, names: Sequence[str]) -> Waypoint:
    """A copy in plain numbers, with joint values by name. Its tolerance is left unchecked."""
    kind, via = waypoint.kind, None
    if not isinstance(kind, str) or kind not in KINDS:
        raise RequestError(unknown("kind", kind, KINDS))
    if (kind == ARC) != (waypoint.via is not None):
        raise RequestError("an arc needs a via point, and no other kind takes one")
    if waypoint.via is not None:
        via = _near(checked_array(waypoint.via, (3,), "via"), "via")
    speed, turning, radius, dwell = (
        _not_negative(getattr(waypoint, name), name)
        for name in ("speed", "angular_speed", "blend_radius", "dwell")
    )
    if dwell > MAX_DURATION:
        raise RequestError(f"a dwell of {dwell:g} s is past the limit of {MAX_DURATION:g} s")
    if kind in (JOINT, FREE):
        speed = turning = 0.0
    target = _target(waypoint.target, kind, names)
    return Waypoint(target, kind, via, speed, turning, radius, dwell, waypoint.tolerance)


def _target(target: object, kind: str, names: Sequence[str]) -> Array | dict[str, float]:
    if isinstance(target, Mapping):
        if not target:
            raise RequestError("it names no joint")
        for name in (name for name in target if name not in names):
            raise RequestError(unknown("joint of the path", name, names))
        names, target = list(target), list(target.values())
    elif not _is_flat(target):
        return _near(checked_pose(target, "the target"), "the target")  # type: ignore[arg-type]
    if kind not in (JOINT, FREE):
        raise RequestError(f"the target of a {kind!r} waypoint must be a pose, not joint values")
    values = checked_array(target, (len(names),), "the joint values")  # type: ignore[arg-type]
    return dict(zip(names, _near(values, "the joint values").tolist(), strict=True))


def _is_flat(values: object) -> bool:
    return isinstance(values, Sequence | np.ndarray) and all(
        isinstance(value, Real) for value in np.array(values, dtype=object, ndmin=1)
    )


def _near(values: Array, what: str) -> Array:
    if np.abs(values).max() > _FURTHEST:
        raise RequestError(f"{what} must be in metres and radians, and is far too large")
    return values


def _not_negative(value: object, what: str) -> float:
    if not (isinstance(value, Real) and 0 <= float(value) <= math.inf):
        raise RequestError(f"{what} must be 0 or more, not {value!r:.80}")
    return float(value)
