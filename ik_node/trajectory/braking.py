"""Bringing a moving arm to rest."""

import contextlib
from collections.abc import Iterator
from itertools import chain

from ik_node.refusal import Refusal
from ik_node.trajectory import timing
from ik_node.trajectory.limits import Limits
from ik_node.trajectory.path_timing import slowed
from ik_node.trajectory.trajectory import Trajectory
from ik_node.trajectory.validator import Envelope, TrajectoryValidator

_SLACK = 0.06  # s by which a brake may outlast the trajectory that it replaces
_NEARLY_OVER = 0.15  # s


def brake(
    running: Trajectory, limits: Limits, validator: TrajectoryValidator, on_path: bool
) -> Trajectory | None:
    """The best way to rest from the start of `running`; None if that is to let it run out.

    Slowing down along its path needs no room beyond what has been validated. It is not the
    quickest way, so it comes first only with `on_path`. If an obstacle has appeared too near to
    miss, the first brake that keeps the limits is returned anyway.
    """
    envelope = Envelope.around(running.states[0], limits, limits.velocity)
    quickest, along = _quickest(running, limits), slowed(running, 0.0, limits)
    ways = [along, _running_out(running, limits), quickest] if on_path else [quickest, along]
    colliding = None
    for candidate in chain(*ways):
        if candidate.duration <= running.duration + _SLACK:
            with contextlib.suppress(Refusal):
                validator.check_limits(candidate, envelope)
                colliding = colliding or candidate
                validator.check_collisions(candidate)
                return candidate
    return colliding


def _running_out(running: Trajectory, limits: Limits) -> Iterator[Trajectory]:
    """One that is braking already cannot be slowed further, and should not leave its path."""
    if any(running.duration <= stop.duration + _NEARLY_OVER for stop in _quickest(running, limits)):
        yield running


def _quickest(running: Trajectory, limits: Limits) -> Iterator[Trajectory]:
    """All joints together; else each on its own, which a joint near its limit may need."""
    for together in (True, False):
        with contextlib.suppress(Refusal):
            yield timing.stop(running.states[0], limits.with_headroom(), together)
