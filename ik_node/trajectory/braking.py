"""Bringing a moving arm to rest."""

import contextlib
from collections.abc import Iterator

from ik_node.refusal import Refusal
from ik_node.trajectory import timing
from ik_node.trajectory.limits import Limits
from ik_node.trajectory.path_braking import brakes_along
from ik_node.trajectory.trajectory import Trajectory
from ik_node.trajectory.validator import Envelope, PathBlocked, TrajectoryValidator

_SLACK = 0.06  # s by which a brake may outlast the trajectory that it replaces
# A trajectory is left to run out if it ends within so many quickest stops, and these seconds.
# Slowing one that already brakes at 90% of a limit takes 3.6 times as long as the quickest.
_NEARLY_OVER = 4, 0.15


def brake(
    running: Trajectory,
    limits: Limits,
    validator: TrajectoryValidator,
    on_path: bool,
    blend: float = 0.0,
) -> Trajectory | None:
    """The best way to rest from the start of `running`; None if that is to let it run out.

    Slowing down along its path needs no room beyond what has been validated. It is not the
    quickest way, so it comes first only with `on_path`. If an obstacle has appeared too near to
    miss, the first brake that keeps the limits is returned anyway. `blend` is as in `Envelope`.
    """
    limits = limits.for_brakes()
    envelope = Envelope.around(running.states[0], limits, limits.velocity, blend)
    quickest = _quickest(running, limits)
    along = _along(running, limits, len(validator.controlled.joint_names))
    ways = [along, _running_out(running, limits), quickest] if on_path else [quickest, along]
    colliding = None
    for way in ways:
        for candidate in way:
            if candidate.duration > running.duration + _SLACK:
                continue
            try:
                validator.check_limits(candidate, envelope)
                colliding = colliding or candidate
                validator.check_collisions(candidate)
            except PathBlocked:
                if way is along:  # the rest go further the same way
                    break
            except Refusal:
                continue
            else:
                return candidate
    return colliding


def _along(running: Trajectory, limits: Limits, controlled: int) -> Iterator[Trajectory]:
    """Brakes that keep the controlled joints on their path. A gripper stops in its own time."""
    own, others = slice(controlled), slice(controlled, None)
    path = running.of(own)
    for brake in brakes_along(path, limits[own]):
        if controlled == len(running.goal):
            yield brake
            continue
        with contextlib.suppress(Refusal):
            start = running.states[0, :, others]
            yield brake.beside(timing.stop(start, limits.braking()[others], False, brake))


def _running_out(running: Trajectory, limits: Limits) -> Iterator[Trajectory]:
    """Offer the running trajectory as the brake, if it is nearly over.

    It is braking already, so it cannot be slowed further, and should not leave its path.
    """
    stops, seconds = _NEARLY_OVER
    if any(running.duration <= stops * s.duration + seconds for s in _quickest(running, limits)):
        yield running


def _quickest(running: Trajectory, limits: Limits) -> Iterator[Trajectory]:
    """All joints together; else each on its own, which a joint near its limit may need."""
    for together in (True, False):
        with contextlib.suppress(Refusal):
            yield timing.stop(running.states[0], limits.braking(), together)
