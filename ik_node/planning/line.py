"""Straight lines of the tool point, with the orientation turning evenly."""

import math
from dataclasses import replace

import numpy as np
from transforms3d.axangles import axangle2mat

from ik_node.model.poses import Array
from ik_node.planning.spline import midpoints, spline_through
from ik_node.refusal import Refusal
from ik_node.solver.tolerance import PoseTolerance
from ik_node.status import Status
from ik_node.tasks.branch import pose_error
from ik_node.tasks.differential import DifferentialIK

_METRES_APART, _RADIANS_APART, _MOST_POINTS = 0.005, 0.02, 2000
_LARGEST_JOINT_STEP = 0.25  # rad between neighbouring points; more is a spin through a singularity
_OFF_LINE = np.repeat([2e-4, 2e-3], 3)  # m and rad allowed halfway between points


def straight_line(
    ik: DifferentialIK, start: Array, target: Array, tolerance: PoseTolerance
) -> tuple[Array, Refusal | None]:
    """Evenly spaced postures along the line as far as it can go, and why it goes no further."""
    (chain,) = ik.chains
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
    free = tolerance.firm().slack
    priority = tolerance.position_priority or free != tolerance.slack
    on_line = PoseTolerance(free, (1e-8,) * 6, priority)
    loose = replace(tolerance, precision=tuple(max(p, 1e-5) for p in tolerance.precision))
    postures = [start]
    for i in range(1, count + 1):
        descent = ik.descend(pose(i / count), postures[-1], on_line)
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
        judged = (np.array(free) == 0) & ((np.arange(6) < 3) | (not priority))
        spline = spline_through(np.array(postures), chain.lower, chain.upper)
        for i, q in enumerate(midpoints(spline)):
            if (np.abs(pose_error(chain.fk(q), pose((i + 0.5) / count))) > _OFF_LINE)[judged].any():
                del postures[i + 1 :]
                status, reason = Status.SINGULAR, "it bends too sharply"
                break
    if status is Status.OK:
        return np.array(postures), None
    share = (len(postures) - 1) / count
    message = f"the straight line fails after {share:.0%} ({share * metres:.3f} m): {reason}"
    return np.array(postures), Refusal(status, message)
