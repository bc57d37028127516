"""Bringing a moving arm to rest."""

import contextlib
from collections.abc import Iterator

import numpy as np

from ik_node.refusal import Refusal
from ik_node.trajectory import timing
from ik_node.trajectory.envelope import Envelope
from ik_node.trajectory.limits import Limits
from ik_node.trajectory.path_braking import brakes_along
from ik_node.trajectory.trajectory import Trajectory
from ik_node.trajectory.validator import PathBlocked, TrajectoryValidator

_MAX_OVERRUN = 0.06  # s by which a brake may outlast the trajectory that it replaces
# A trajectory may run out if it ends within this many quickest stops plus these seconds. Slowing
# down one that already brakes at 90% of a limit takes 3.6 times as long as the quickest stop.
_RUN_OUT_STOPS = 4
_RUN_OUT_SECONDS = 0.15
_ROUNDING = 1e-9  # of a velocity or an acceleration at rest


def brake(
    running: Trajectory,
    limits: Limits,
    validator: TrajectoryValidator,
    on_path: bool,
    blend: float = 0.0,
) -> Trajectory | None:
    """Choose the best brake from the start of `running`. None means to let it run out.

    Slowing down along its path uses only space that has been validated. That is not the quickest
    brake, so it comes first only with `on_path`. If a new obstacle is too near to avoid, the first
    brake that keeps the limits is returned anyway. `blend` is as in `Envelope`.
    """
    limits = limits.for_brakes()
    envelope = Envelope.around(running.states[0], limits, blend=blend)
    quickest = _quickest(running, limits)
    along = _along_path(running, limits, len(validator.controlled.joint_names))
    families = [along, _running_out(running, limits), quickest] if on_path else [quickest, along]
    colliding = None
    for family in families:
        for candidate in family:
            if candidate.duration > running.duration + _MAX_OVERRUN:
                continue
            try:
                validator.check_limits(candidate, envelope)
                colliding = colliding or candidate
                validator.check_collisions(candidate)
            except PathBlocked:
                if family is along:  # the others go further along the same path
                    break
            except Refusal:
                continue
            else:
                return candidate
    return colliding


def _along_path(running: Trajectory, limits: Limits, n: int) -> Iterator[Trajectory]:
    """Yield brakes that keep the `n` controlled joints on their path. A gripper stops by itself."""
    controlled = slice(n)
    auxiliary = slice(n, None)
    for brake in brakes_along(running.of(controlled), limits[controlled]):
        if n == len(running.goal):
            yield brake
            continue
        with contextlib.suppress(Refusal):
            start = running.states[0, :, auxiliary]
            stop = timing.stop(start, limits.braking()[auxiliary], together=False, beside=brake)
            yield brake.beside(stop)


def _running_out(running: Trajectory, limits: Limits) -> Iterator[Trajectory]:
    """Offer the running trajectory as the brake, up to where it next rests, if that is soon.

    It is braking already, so it cannot be slowed further, and should not leave its path. It may go
    on from there, as a path does that began with a brake.
    """
    rest = _until_rest(running)
    for stop in _quickest(running, limits):
        if rest.duration <= _RUN_OUT_STOPS * stop.duration + _RUN_OUT_SECONDS:
            yield rest
            return


def _until_rest(running: Trajectory) -> Trajectory:
    """Cut a trajectory at the first of its inner points at which all joints rest, if any."""
    resting = np.abs(running.states[1:-1, 1:]).max(axis=(1, 2)) < _ROUNDING
    if not resting.any():
        return running
    count = 2 + int(resting.argmax())
    states = running.states[:count].copy()
    states[-1, 1:] = 0.0
    return Trajectory(running.times[:count], states)


def _quickest(running: Trajectory, limits: Limits) -> Iterator[Trajectory]:
    """Stop all joints together, or else each by itself, which a joint near its limit may need."""
    for together in (True, False):
        with contextlib.suppress(Refusal):
            yield timing.stop(running.states[0], limits.braking(), together)
