"""The bounds that a trajectory must keep to, and the compiled test of that."""

from dataclasses import dataclass

import numpy as np

from ik_node.model.poses import Array
from ik_node.simd.compiled import FLOAT, entry, packed, reads
from ik_node.simd.memory import layout, view
from ik_node.trajectory.kernels import segment_within
from ik_node.trajectory.limits import Limits, OneJoint
from ik_node.trajectory.trajectory import Trajectory

ORDERS = ("position", "velocity", "acceleration", "jerk")

_ROUNDING = 1e-9
_KEPT = -1
_JOINT = layout(OneJoint)


@dataclass(frozen=True, eq=False)
class Envelope:
    """The lowest and the highest state that a trajectory may pass through."""

    low: Array
    high: Array
    jerk: Array
    # s for which the running command is a controller's own blend, whose jerk has no bound.
    blend: float = 0.0

    @classmethod
    def around(
        cls,
        start: Array,
        limits: Limits,
        velocity_scale: float = 1.0,
        earlier_scale: float = 1.0,
        blend: float = 0.0,
    ) -> "Envelope":
        """Widen the limits for a start that is past one. It may come back, but go no further.

        After `velocity_scale` has been lowered, a start may have the speed of the `earlier_scale`,
        or gain speed up to that before its acceleration can be undone. A start that is taken from
        a brake may have more acceleration than plans are given.
        """
        low, high = np.empty((2, *start.shape))
        load_widened()(start, limits.rows, velocity_scale, earlier_scale, low, high)
        return cls(low, high, limits.jerk, blend)

    def first_excess(self, trajectory: Trajectory, jerk_from: float) -> tuple[int, str] | None:
        """Find a joint that leaves the envelope, even if only between two points, and its limit.

        The jerk counts from the time `jerk_from` on.
        """
        joint, order = load_first_excess()(
            trajectory.times, trajectory.states, self.low, self.high, self.jerk, jerk_from
        )
        return None if joint == _KEPT else (joint, ORDERS[order])


@entry(reads(2), packed(2), FLOAT, FLOAT, packed(2), packed(2))
def load_widened(
    start: Array, rows: Array, scale: float, earlier_scale: float, low: Array, high: Array
) -> None:
    """The kernel of `Envelope.around`."""
    for i in range(len(rows)):
        joint = view(rows, 0, _JOINT)[i]
        p = start[0, i]
        v = start[1, i]
        a = start[2, i]
        coasting = v + a * abs(a) / (2 * joint.plan_jerk)
        needed = 1.01 * max(abs(v), abs(coasting))
        high[0, i] = max(joint.upper, p)
        high[1, i] = max(scale * joint.velocity, min(earlier_scale * joint.velocity, needed))
        high[2, i] = min(max(1.01 * abs(a), joint.plan_acceleration), joint.acceleration)
        low[0, i] = min(joint.lower, p)
        low[1, i] = -high[1, i]
        low[2, i] = -high[2, i]


@entry(reads(1), reads(3), reads(2), reads(2), reads(1), FLOAT)
def load_first_excess(
    times: Array, states: Array, low: Array, high: Array, jerk: Array, jerk_from: float
) -> tuple[int, int]:
    """The joint and the order, with the lowest order first. A NaN counts as an excess."""
    for order in range(4):
        for joint in range(states.shape[2]):
            least = -jerk[joint] if order == 3 else low[order, joint] - _ROUNDING
            most = jerk[joint] if order == 3 else high[order, joint] + _ROUNDING
            for i in range(len(times) - 1):
                counts = order < 3 or times[i] >= jerk_from
                if counts and not segment_within(times, states, i, joint, order, least, most):
                    return joint, order
    return _KEPT, 0
