"""Planning a path again without its blends, where they might make it slower.

Near a singularity or a joint limit, the least change of a path may send the joints another way. A
blend can then take longer than a stop. So can a tiny one between a joint move and a line, which has
nothing to gain. Only the timing can tell, so it is given both paths.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ik_node.model.poses import Array
from ik_node.planning.checkpoints import batches
from ik_node.planning.waypoint import Leg
from ik_node.planning.waypoint_path import PathDetails, WaypointPath, details_of
from ik_node.tasks.branch import Branches

_TINY_BLEND = 1e-3  # m
_NEAR_LIMIT = 0.05  # rad or m
_NEAR_SINGULAR = 12.0  # times the floor of σ


def with_unblended(
    path: WaypointPath, plan: Callable[[Array, Sequence[Leg]], WaypointPath]
) -> WaypointPath:
    """Return the path with its `unblended` form, if it needs one. `plan` takes a start and legs."""
    details = details_of(path)
    has_blends = any(leg.blend_radius and not leg.dwell for leg in details.legs[:-1])
    if not (path.success and has_blends and _is_sensitive(details)):
        return path
    other = plan(details.start, [replace(leg, blend_radius=0.0) for leg in details.legs])
    # Its own remarks would say that another tip is not held.
    if not other.success or len(details_of(other).remarks) > len(details.remarks):
        return path
    return WaypointPath(replace(details, unblended=other))


def _is_sensitive(details: PathDetails) -> bool:
    """Whether it has a tiny blend, a joint near its limit, or a line near a singularity."""
    if details.is_diverted:  # from one of the last two
        return True
    for leg, following in pairwise(details.legs):
        if 0 < leg.blend_radius < _TINY_BLEND and leg.in_joint_space != following.in_joint_space:
            return True
    branches = Branches(details.chain)
    is_line = np.array([not leg.in_joint_space for leg in details.legs])
    for section in details.sections:
        for rows in batches(len(section.q)):
            q = section.q[rows]
            is_moving = (q != details.start).any(axis=0)
            if (section.limit_margins(rows)[:, is_moving] < _NEAR_LIMIT).any():
                return True
            on_line = is_line[np.minimum(section.progress[rows].astype(int), len(is_line) - 1)]
            if on_line.any():
                J = branches.weighted_jacobian(q[on_line][:, details.columns])
                sigmas = np.linalg.svd(J, compute_uv=False)[:, branches.rank - 1]
                if sigmas.min() < _NEAR_SINGULAR * branches.floor:
                    return True
    return False
