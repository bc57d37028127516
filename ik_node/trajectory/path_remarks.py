"""Saying in words where a timed path stops, or is slower than was asked."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

from ik_node.planning.checkpoints import with_checkpoints
from ik_node.planning.section import Section
from ik_node.planning.waypoint import Leg
from ik_node.trajectory.section_timing import Slowdown

_NOTICEABLY_SLOW = 0.98  # of the speed that was asked for


def remark_on_stops(sections: Sequence[Section], legs: Sequence[Leg]) -> Iterator[str]:
    """Say so if the tool stops, with no dwell, between two legs that have a speed."""
    stops = []
    for before, after in with_checkpoints(pairwise(sections)):
        around = legs[math.floor(before.progress[-2]) : math.ceil(after.progress[1])]
        have_speeds = all(leg.speed < math.inf for leg in around)
        if have_speeds and not any(leg.dwell for leg in around[:-1]):
            stops.append(max(round(before.progress[-1]) - 1, 0))
    if stops:
        more = f" and {len(stops) - 1:,} more" if len(stops) > 1 else ""
        yield f"the tool stops at {legs[stops[0]].label}{more}, for lack of a blend"


def remark_on_slowdown(
    slowest: Slowdown, sections: Sequence[Section], legs: Sequence[Leg]
) -> Iterator[str]:
    if slowest.share < _NOTICEABLY_SLOW:
        joint = sections[0].joints.joint_names[slowest.joint]
        leg = legs[min(int(slowest.progress), len(legs) - 1)]
        share = f"{slowest.share:.0%}" if slowest.share >= 0.01 else "under 1%"
        yield (
            f"the tool slows to {share} of its speed on the way to {leg.label}, "
            f"for the {slowest.limit} limit of joint {joint!r}"
        )
