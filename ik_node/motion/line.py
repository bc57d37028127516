"""Straight lines of the tool point, with the orientation turning evenly."""

import math
from dataclasses import replace

import numpy as np
from transforms3d.axangles import axangle2mat

from ik_node.model.poses import Array
from ik_node.motion import timing
from ik_node.motion.limits import Limits
from ik_node.motion.trajectory import Trajectory, at_rest
from ik_node.refusal import Refusal
from ik_node.solver.differential import DifferentialIK, pose_error
from ik_node.solver.tolerance import PoseTolerance
from ik_node.status import Status

_METRES_APART, _RADIANS_APART, _MOST_POINTS = 0.005, 0.02, 2000
_LARGEST_JOINT_STEP = 0.25  # between neighbouring points; more is a spin through a singularity
_INSET = 3e-5  # from the limits, as room for rounding
_OFF_LINE = np.repeat([2e-4, 2e-3], 3)  # allowed halfway between points


def trace(
    branch: DifferentialIK, start: Array, target: Array, goal: PoseTolerance
) -> tuple[Array, Refusal | None]:
    """Evenly spaced postures along the line as far as it can go, and why it goes no further."""
    chain = branch.chain
    T_start = chain.fk(start)
    offset, turn = np.split(pose_error(T_start, target), 2)
    metres, radians = math.hypot(*offset), math.hypot(*turn)
    count = 4 + int(min(max(metres / _METRES_APART, radians / _RADIANS_APART), _MOST_POINTS))

    def pose(share: float) -> Array:
        T = T_start.copy()
        T[:3, 3] += share * (target[:3, 3] - T[:3, 3])
        if radians > 1e-12:
            T[:3, :3] = T[:3, :3] @ axangle2mat(turn, share * radians)
        return T

    # Slack would let the tool wander off the line, so on the way an axis is either met or free.
    free = goal.firm().slack
    on_line = PoseTolerance(free, (1e-8,) * 6, goal.position_priority or free != goal.slack)
    loose = replace(goal, precision=tuple(max(p, 1e-5) for p in goal.precision))
    postures = [start]
    for i in range(1, count + 1):
        descent = branch.descend(pose(i / count), postures[-1], on_line)
        status, reason = descent.status, descent.message
        if loose.reached(descent.error):
            if np.abs(descent.q - postures[-1]).max() <= _LARGEST_JOINT_STEP:
                postures.append(descent.q)
                continue
            status, reason = Status.SINGULAR, "it passes a singularity"
        elif status is Status.OK:
            status, reason = Status.ORIENTATION_UNREACHABLE, "the orientation cannot be held"
        break
    else:
        status = Status.OK

    if len(postures) > 2:  # where the joints bend sharply, the path between the points strays
        between = _path(np.array(postures), chain.lower, chain.upper).sample(
            np.arange(len(postures) - 1) + 0.5
        )[:, 0]
        judged = (np.array(free) == 0) & ((np.arange(6) < 3) | (not on_line.position_priority))
        for i, q in enumerate(between):
            if (np.abs(pose_error(chain.fk(q), pose((i + 0.5) / count))) > _OFF_LINE)[judged].any():
                postures, status, reason = (
                    postures[: i + 1],
                    Status.SINGULAR,
                    "it bends too sharply",
                )
                break
    if status is Status.OK:
        return np.array(postures), None
    share = (len(postures) - 1) / count
    message = f"the straight line fails after {share:.0%} ({share * metres:.3f} m): {reason}"
    return np.array(postures), Refusal(status, message)


def timed(postures: Array, limits: Limits) -> Trajectory:
    """From rest to rest through the postures, at the pace that the hardest stretch allows."""
    path = _path(postures, limits.lower, limits.upper)
    _, slope, bend = np.abs(path.sample(np.arange(0, path.duration, 0.25))).max(axis=0) + 1e-9
    # A joint accelerates by bend·ṡ² + slope·s̈: the bend gets up to half, the pace the rest.
    speed = min((limits.velocity / slope).min(), np.sqrt(limits.acceleration / bend / 2).min())
    acceleration = ((limits.acceleration - bend * speed**2) / slope).min()
    jerk = (limits.jerk / slope).min() / 2
    pace = Limits(*np.c_[[0.0, path.duration, speed, acceleration, jerk]])
    clock = timing.move(np.zeros((3, 1)), pace.upper, pace)
    cornered = (np.minimum(postures - limits.lower, limits.upper - postures) < _INSET).any()
    step = min((0.25 if cornered else 1) / speed, 0.1)
    plan = path.retimed(clock, max(0.01, step, clock.duration / _MOST_POINTS))
    plan.states[-1] = at_rest(postures[-1])
    return plan


def _path(postures: Array, lower: Array, upper: Array) -> Trajectory:
    """A smooth curve through at least three postures, with their index for its time."""
    inset = np.minimum(_INSET, (upper - lower) / 2)
    points = postures.copy()
    points[1:-1] = np.clip(points[1:-1], lower + inset, upper - inset)
    slope = np.gradient(points, axis=0, edge_order=2)
    bend = np.pad(np.diff(points, 2, axis=0), ((1, 1), (0, 0)), mode="edge")
    # Where a joint meets its limit the path has a corner, which the curve must not overshoot.
    steps = np.pad(np.diff(points, axis=0), ((1, 1), (0, 0)), mode="edge")
    before, after = np.abs(steps[:-1]), np.abs(steps[1:])
    near = np.minimum(points - lower, upper - points) <= 2 * np.maximum(before, after) + inset
    monotone = np.sign(steps[1:]) * np.minimum(before, after) * (steps[:-1] * steps[1:] > 0)
    slope, bend = np.where(near, monotone, slope), np.where(near, 0.0, bend)
    return Trajectory(np.arange(len(points), dtype=float), np.stack([points, slope, bend], axis=1))
