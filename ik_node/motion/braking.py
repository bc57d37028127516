"""Ways to bring a moving arm to rest."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ik_node.model.poses import Array
from ik_node.motion import blend, timing
from ik_node.motion.gate import Envelope, Gate, top_speed
from ik_node.motion.limits import Limits
from ik_node.motion.progress import SAG
from ik_node.motion.trajectory import Trajectory, at_rest
from ik_node.refusal import Refusal

_RAMPS = 0.1 * 1.35 ** np.arange(15)
_SHORT_ENOUGH = 1.0  # seconds of a command that may stand in for a brake
_CRAWL, _SHORTEST_LINE = 0.5, 1.0  # of the velocity limit, and seconds: a line starts with a step


def brake(
    gate: Gate,
    ahead: Trajectory,
    starts: Array,
    lag: float,
    limits: Limits,
    envelope: Envelope,
    on_path: bool,
) -> Trajectory:
    """The best brake for an arm that has the command `ahead` before it. There always is one.

    Slowing down along the running command needs no room beyond what the gate has passed. It is
    not the quickest way, so it comes first only if `on_path` is set.
    """
    # On its path, a joint may have to speed up while the tool slows down.
    speed = top_speed(ahead.part(0.0, _SHORT_ENOUGH).states if on_path else starts, limits)
    gentle = envelope.no_faster_than(speed + 0.05 * speed.max() + 0.01)  # no lunge
    colliding = None
    fewer = [(suited, envelope) for suited in (starts, starts[[0, -1]], starts[:1])]
    for suited, bounds in [(starts, gentle), *fewer]:
        for command in _brakes(ahead, suited, lag, limits, bounds, on_path):
            try:
                gate.check_limits(command, bounds)
            except Refusal:
                continue
            colliding = colliding or command
            with contextlib.suppress(Refusal):
                gate.check_contact(command)
                return command
        if colliding:  # an obstacle has appeared too near to miss
            return colliding
    return ahead


def _brakes(
    ahead: Trajectory, starts: Array, lag: float, limits: Limits, envelope: Envelope, on_path: bool
) -> Iterator[Trajectory]:
    def quickest() -> Iterator[Trajectory | None]:
        if len(starts) > 1:
            yield blend.to_rest_anywhere(starts, envelope)
        with contextlib.suppress(Refusal):
            yield blend.onto(timing.stop(starts[0], limits.with_headroom()), starts, lag, envelope)

    def along_path() -> Iterator[Trajectory | None]:
        for plan in slowed(ahead, 0.0, limits):
            yield blend.onto(plan, starts, lag, envelope)

    for kind in (along_path, quickest) if on_path else (quickest, along_path):
        # If the running command ends sooner than a brake would, it is the better brake.
        yield from (c for c in kind() if c and c.duration <= ahead.duration + lag + 0.06)
    # Else let it run until it next rests, as it does once it has eased to its start.
    count = 2 + int(ahead.states[1:, 1:].any(axis=(1, 2)).argmin())
    leg = Trajectory(ahead.times[:count], ahead.states[:count])
    short = leg.duration < _SHORT_ENOUGH or np.ptp(leg.positions(0.1), axis=0).max() < SAG
    if short and (whole := blend.onto(leg, starts, lag, envelope)):
        yield whole


def slowed(ahead: Trajectory, rate: float, limits: Limits) -> Iterator[Trajectory]:
    """The same path with its clock eased down to `rate`, ever more gently."""
    quickest = (1 - rate) * float((np.abs(ahead.states[0, 1]) / limits.acceleration).max())
    for ramp in _RAMPS[quickest <= _RAMPS]:
        covered = ramp * (1 + rate) / 2
        if covered >= ahead.duration:
            return
        clock = Trajectory.between(np.c_[[0.0, 1.0, 0.0]], np.c_[[covered, rate, 0.0]], ramp)
        plan = ahead.retimed(clock, 0.02)
        if rate == 0:
            plan.states[-1] = at_rest(plan.goal)
            yield plan
        else:
            rest = ahead.part(covered)
            yield plan.then(Trajectory(rest.times / rate, rest.states * np.c_[[1, rate, rate**2]]))


def brake_astray(
    measured: Array, window: Array, end: Array, envelope: Envelope, patient: bool
) -> Trajectory | None:
    """One gentle blend for an arm that has left its command, from the state `measured`.

    It ends at `end` if it can. The controller may be anywhere in `window`, whose last state is the
    likeliest. No long blend suits a controller that is accelerating hard, so if `patient`, there
    may be none yet.
    """
    if command := blend.to_rest(end, np.array([measured, *window]), envelope):
        return command
    likely = np.array([window[-1], measured])
    command, within = blend.to_rest_somehow(end, likely, likely, envelope, elsewhere=True)
    if patient and not within:
        return None
    return Trajectory.between(measured, command.states[-1], command.duration)


def hold_stalled(
    measured: Array, window: Array, end: Array, envelope: Envelope, certain: bool
) -> Trajectory:
    """Keep an arm that stands on its path at `end`, wherever in `window` the controller is.

    A controller that a slider has frozen at speed would swing wide on a curve, so it gets a line.
    But unless it is `certain` that the arm stands, a curve comes first: it would halt it smoothly.
    """
    starts = np.array([measured, *window])
    if not certain:
        # A long curve magnifies the frozen acceleration, which the joint states cannot show.
        jolted = np.concatenate([starts, starts])
        jolted[:, 2] = np.repeat([envelope.low[2], envelope.high[2]], len(starts), axis=0)
        frozen = np.abs(jolted[:, 0] - measured[0]).max(axis=1) <= 2 * SAG
        command, within = blend.to_rest_somehow(
            end, np.array([*starts, *jolted[frozen]]), starts[[-1, 0]], envelope, elsewhere=False
        )
        if within:
            return command
    duration = max(_SHORTEST_LINE, (np.abs(starts[:, 0] - end) / envelope.high[1]).max() / _CRAWL)
    return replace(Trajectory.between(measured, at_rest(end), duration), linear=True)
