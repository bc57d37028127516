"""The limit on a path's duration, and lower bounds that show quickly when a path is past it.

Planning and timing a path of hours takes minutes. So one bound is checked before planning, from the
waypoints alone, and a tighter one before timing, from the planned joint motion.
"""

import math
from collections.abc import Sequence

import numpy as np

from ik_node.model.chain import Chain
from ik_node.model.poses import Array
from ik_node.planning.checkpoints import batches, with_checkpoints
from ik_node.planning.curve import PEAK, must_stop
from ik_node.planning.section import Section
from ik_node.planning.tool_path import METRES_PER_RADIAN
from ik_node.planning.waypoint import LINE, MAX_DURATION, Leg
from ik_node.refusal import Refusal
from ik_node.solver.problem import mid_range, reach
from ik_node.status import Status
from ik_node.trajectory.limits import Limits

_MARGIN = 0.9  # on both bounds, for the sampled levers and the tolerances of the timing
_LEVER_SAMPLES = 200
_SLOWEST = 1e-30  # m/s or rad/s, which keeps a division finite


def check_duration(seconds: float) -> None:
    """Raise a Refusal if a path that takes at least this long is past the limit."""
    if seconds > MAX_DURATION:
        raise Refusal(
            Status.TOO_FAR,
            f"the path would take over {MAX_DURATION:g} s, which is the limit; "
            "split it up, or let it go faster",
        )


def least_duration_of_sections(sections: Sequence[Section], limits: Limits) -> float:
    """Bound the time for these sections from below. Each goes from rest to rest."""
    total = 0.0
    for section in sections:
        q = section.q
        travel = sum(np.abs(q[1:][rows] - q[:-1][rows]).sum(axis=0) for rows in batches(len(q) - 1))
        displacement = np.abs(q[-1] - q[0])
        ramps = _rest_to_rest(displacement, limits.plan_acceleration, limits.jerk)
        total += float(np.maximum(travel / limits.velocity, ramps).max())
    return _MARGIN * total


def least_duration_of_legs(
    chain: Chain, legs: Sequence[Leg], tolerance: float, limits: Limits, max_tool_speed: float
) -> float:
    """Bound the time for these legs from below, on any branch. `limits` are the chain's.

    It counts only the legs before a target that is far out of reach, since that is the better
    reason for a refusal. Joint values as targets, and the leg to the first waypoint, count nothing.
    """
    poses = _poses(legs)
    from_middle = np.linalg.norm(poses[:, :3, 3] - chain.fk(mid_range(chain))[:3, 3], axis=1)
    unreachable = np.flatnonzero(from_middle > 2 * reach(chain) + tolerance)
    count = unreachable[0] if len(unreachable) else len(legs)
    dwells = sum(leg.dwell for leg in legs[:count])
    if count < 2:
        return dwells
    moves = _Moves(legs[:count], poses[:count], tolerance)

    # If joint j moves by Δq_j, the tool moves by at most Σ levers[j]·|Δq_j|, and likewise turns.
    levers, turn_ratios = _levers(chain)
    top_speed = min(float(levers @ limits.velocity), max_tool_speed or math.inf)
    speeds = np.clip(moves.speeds, _SLOWEST, max(top_speed, _SLOWEST))
    top_angular_speed = max(float(turn_ratios @ limits.velocity), _SLOWEST)
    angular_speeds = np.clip(moves.angular_speeds, _SLOWEST, top_angular_speed)
    times = np.maximum(moves.distances / speeds, moves.angles / angular_speeds)
    if levers.any():
        acceleration = levers @ limits.plan_acceleration
        jerk = levers[levers > 0] @ limits.jerk[levers > 0]
        ramps = _rest_to_rest(moves.distances, acceleration, jerk)
        times = np.where(moves.rest_to_rest, np.maximum(times, ramps), times)
    return dwells + _MARGIN * float(times.sum())


class _Moves:
    """For each leg but the first: what the tool must at least do, whatever blends cut off."""

    def __init__(self, legs: Sequence[Leg], poses: Array, tolerance: float) -> None:
        table = np.array([_numbers(leg) for leg in with_checkpoints(legs)])
        is_line, radii, dwells, speeds, angular_speeds, slack, is_oriented = table.T
        self.speeds = speeds[1:]
        self.angular_speeds = angular_speeds[1:]
        chords = np.nan_to_num(np.diff(poses[:, :3, 3], axis=0))
        distances = np.linalg.norm(chords, axis=1)
        traces = np.einsum("kij,kij->k", poses[:-1, :3, :3], poses[1:, :3, :3])
        angles = np.nan_to_num(np.arccos(np.clip((traces - 1) / 2, -1, 1)))

        # Between lines, the blends on a leg shrink to fit it, and cut off at most 2·g(0) of that.
        blended = radii[:-1] + radii[1:]
        between_lines = is_line[:-1] * is_line[1:] * np.append(is_line[2:], 1) > 0
        fitted = np.minimum(blended, np.hypot(distances, METRES_PER_RADIAN * angles))
        cut_off = np.where(between_lines, 2 * PEAK * fitted, blended) + 2 * tolerance
        self.distances = np.maximum(distances - cut_off - slack[:-1] - slack[1:], 0.0)
        least_angles = np.maximum(angles - cut_off / METRES_PER_RADIAN, 0.0)
        self.angles = least_angles * is_oriented[:-1] * is_oriented[1:]

        # The direction of a line is known if it is long beside the tolerance and its rotation.
        is_straight = (is_line[1:] > 0) & (slack[:-1] + slack[1:] < tolerance)
        is_straight &= distances > np.maximum(20 * tolerance, 10 * METRES_PER_RADIAN * angles)
        directions = chords / np.where(is_straight, distances, np.inf)[:, None]
        sharpness = _MARGIN * np.linalg.norm(np.diff(directions, axis=0), axis=1)
        stops = dwells > 0
        sharp = must_stop(sharpness, radii[1:-1], tolerance)
        stops[1:-1] |= is_straight[:-1] & is_straight[1:] & sharp
        self.rest_to_rest = stops[:-1] & stops[1:]


def _numbers(leg: Leg) -> tuple[float, ...]:
    tolerance = leg.tolerance
    is_oriented = not (any(tolerance.slack[3:]) or tolerance.position_priority)
    return (
        leg.kind == LINE,
        leg.blend_radius,
        leg.dwell,
        leg.speed,
        leg.angular_speed,
        min(tolerance.farthest, 1e9),
        is_oriented and max(tolerance.precision[3:]) < 1e-4,
    )


def _poses(legs: Sequence[Leg]) -> Array:
    """Return the N×4×4 targets, with NaN for joint values."""
    unknown = np.full((4, 4), np.nan)
    poses = np.empty((len(legs), 4, 4))
    for rows in batches(len(legs)):
        poses[rows] = [
            unknown if isinstance(leg.target, dict) else leg.target for leg in legs[rows]
        ]
    return poses


def _levers(chain: Chain) -> tuple[Array, Array]:
    """Return the most metres, and the most radians, that the tool moves per unit of each joint."""
    middle = mid_range(chain)
    lower = np.where(np.isfinite(chain.lower), chain.lower, middle - math.pi)
    upper = np.where(np.isfinite(chain.upper), chain.upper, middle + math.pi)
    J = chain.jacobian(np.random.default_rng(0).uniform(lower, upper, (_LEVER_SAMPLES, len(lower))))
    linear = np.linalg.norm(J[:, :3], axis=1).max(axis=0)
    angular = np.linalg.norm(J[:, 3:], axis=1).max(axis=0)
    return linear, angular


def _rest_to_rest(distance: Array, acceleration: Array | float, jerk: Array | float) -> Array:
    """Bound the time to cover a distance from rest to rest, under each of the two limits alone."""
    return np.asarray(
        np.maximum(2 * np.sqrt(distance / acceleration), np.cbrt(32 * distance / jerk))
    )
