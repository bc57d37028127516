"""The narrow phase: distances between two solids, by coal. Hulls first, then meshes if needed."""

import itertools
from typing import Any

import coal
import numpy as np

from ik_node.collision.solids.solids import Solid
from ik_node.model.poses import Array, pose_from_rpy, z_onto

# A distance below this many metres counts as contact. coal is more accurate than that, but it can
# give a tiny positive distance for intersecting shapes that line up exactly.
NOISE = 1e-6
# Bodies that are closer than this many metres count as touching. The path check requires slightly
# less, so that a path can reach every collision-free solution.
MARGIN = 0.0012

_DISTANCE = coal.DistanceRequest()
_DISTANCE.gjk_tolerance = 1e-8
_LOOK_AHEAD = 0.004  # m; between meshes, a longer range costs more than the steps that it saves
_EXTRA_RANGE = 1e-4  # m; keeps a lower bound clear of NOISE, and of rounding at the range's end
_LONGEST_BOUND = 0.01  # m; beyond it, a distance query between meshes beats a collision query

_STEPS = np.array([step for step in itertools.product((0, 1, -1), repeat=3) if any(step)])
_DIRECTIONS = _STEPS / np.linalg.norm(_STEPS, axis=1, keepdims=True)
# Tilted off the axes, since a ray through an edge would count both of its triangles.
_RAYS = [z_onto(direction) for direction in _DIRECTIONS @ pose_from_rpy(0, (1, 2, 3))[:3, :3]]
_CROSSINGS = coal.CollisionRequest()
_CROSSINGS.enable_contact = False
_CROSSINGS.num_max_contacts = 1000
_CROSSINGS.security_margin = 2 * NOISE


def gap(
    a: Solid, T_a: Array, b: Solid, T_b: Array, enough: float, look_ahead: float = _LOOK_AHEAD
) -> float:
    """The distance in metres, or 0 in contact. At or above `enough`, it may be only a lower bound.

    Where the hulls are closer than `enough`, meshes are measured exactly for `look_ahead` metres
    more, so that a path check can take longer steps.
    """
    X_a, X_b = _transform(T_a), _transform(T_b)
    hulls: float = coal.distance(a.hull, X_a, b.hull, X_b, _DISTANCE, coal.DistanceResult())
    if a.mesh is None and b.mesh is None:
        return hulls if hulls > NOISE else 0.0
    if hulls >= enough:
        return hulls
    surfaces = _surface_gap(a.mesh or a.hull, X_a, b.mesh or b.hull, X_b, enough, look_ahead)
    if surfaces and hulls <= NOISE and (_contains(a, X_a, b, X_b) or _contains(b, X_b, a, X_a)):
        return 0.0
    return surfaces


def distance(a: Solid, T_a: Array, b: Solid, T_b: Array, enough: float) -> float:
    """As `gap`, but exact below `enough` for meshes too, which takes longer."""
    bound = gap(a, T_a, b, T_b, min(enough, _LONGEST_BOUND))
    return nearest(a, T_a, b, T_b, enough)[0] if 0 < bound < enough else bound


def nearest(
    a: Solid, T_a: Array, b: Solid, T_b: Array, enough: float
) -> tuple[float, list[float], list[float]]:
    """The distance, a's nearest point, and the direction from there to b.

    Meshes are measured only if their hulls are at most slightly more than `enough` apart, and if
    they are not in contact. Otherwise the result is that of the hulls.
    """
    X_a, X_b = _transform(T_a), _transform(T_b)
    result = coal.DistanceResult()
    distance = coal.distance(a.hull, X_a, b.hull, X_b, _DISTANCE, result)
    point = result.getNearestPoint1()
    direction = np.nan_to_num(result.normal)
    if distance < enough + _LOOK_AHEAD and (a.mesh or b.mesh):
        result = coal.DistanceResult()
        surfaces = coal.distance(a.mesh or a.hull, X_a, b.mesh or b.hull, X_b, _DISTANCE, result)
        if surfaces > NOISE:
            distance = surfaces
            point = result.getNearestPoint1()
            direction = (result.getNearestPoint2() - point) / surfaces
    return distance, point.tolist(), direction.tolist()


def separating_shift(a: Solid, T_a: Array, b: Solid, T_b: Array, resolution: float) -> Array:
    """Roughly the shortest translation of `a` that separates it from `b`, to `resolution` m."""

    def gap_after(shift: Array, enough: float) -> float:
        return gap(a, shifted(T_a, shift), b, T_b, enough)

    result = coal.DistanceResult()
    hulls = coal.distance(a.hull, _transform(T_a), b.hull, _transform(T_b), _DISTANCE, result)
    directions = np.vstack([-np.nan_to_num(result.normal), _DIRECTIONS @ T_b[:3, :3].T])
    # Bisect between a shift that is too short and one that is long enough.
    short, long = 0.0, resolution
    if a.mesh is None and b.mesh is None:  # a concave mesh may separate sooner than its hull
        long -= min(hulls, 0)
    while max(gaps := [gap_after(long * direction, long / 2) for direction in directions]) <= 0:
        short, long = long, 2 * long
    direction = directions[np.argmax(gaps)]
    while long - short > resolution:
        middle = (short + long) / 2
        if gap_after(middle * direction, resolution) > 0:
            long = middle
        else:
            short = middle
    return np.array(long * direction)


def shifted(T: Array, shift: Array) -> Array:
    """A copy of the pose, translated in its parent's axes."""
    T = T.copy()
    T[:3, 3] += shift
    return T


def _transform(T: Array) -> Any:
    return coal.Transform3s(T[:3, :3], T[:3, 3])


def _surface_gap(a: Any, X_a: Any, b: Any, X_b: Any, enough: float, look_ahead: float) -> float:
    """A lower bound on the distance between surfaces, exact below `enough + look_ahead`.

    A collision query is the fastest while little is within its range, but it tests every pair of
    triangles that is. Between fine meshes 1 mm apart, a range of 5 mm can take 100 times as
    long as a distance query. So the range is kept short, and a distance query looks further.
    """
    request = coal.CollisionRequest()
    request.enable_contact = False
    request.break_distance = enough + _EXTRA_RANGE
    request.gjk_tolerance = _DISTANCE.gjk_tolerance
    result = coal.CollisionResult()
    if coal.collide(a, X_a, b, X_b, request, result) or result.distance_lower_bound <= NOISE:
        return 0.0
    bound = float(result.distance_lower_bound)
    if enough <= bound < enough + look_ahead:
        return max(bound, float(coal.distance(a, X_a, b, X_b, _DISTANCE, coal.DistanceResult())))
    return bound


def _contains(outer: Solid, X_outer: Any, inner: Solid, X_inner: Any) -> bool:
    """Whether `inner` lies inside the mesh of `outer`, which coal treats as a hollow surface.

    From inside, every ray hits the mesh, and most cross it an odd number of times. Not all do,
    since real meshes have flaws.
    """
    if outer.mesh is None:
        return False
    point = X_outer.inverseTimes(X_inner).transform(inner.point)
    if (np.abs(point - outer.centre) > outer.half).any():
        return False
    length = 2 * float(np.linalg.norm(outer.half))
    ray = coal.Box(NOISE, NOISE, length)
    origin = coal.Transform3s()
    odd = 0
    for T_ray in _RAYS:
        X_ray = _transform(shifted(T_ray, point + length / 2 * T_ray[:3, 2]))
        crossings = coal.collide(outer.mesh, origin, ray, X_ray, _CROSSINGS, coal.CollisionResult())
        if not crossings:
            return False
        odd += crossings % 2
    return 2 * odd > len(_RAYS)
