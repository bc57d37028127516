"""Following, stopping and straight lines, on the simulated arm in simulated time."""

import numpy as np
from tqdm import tqdm

from bench import page
from support.following import (
    SO101,
    follow_circle,
    follow_hand,
    half_a_metre_on,
    off_line,
    stop_at_full_speed,
)
from support.motion_judge import interpolated
from support.rig import POOR, UR, UR_READY, Rig

ARMS = {
    "ideal": {},
    "lagging, states at 500 Hz": POOR | {"state_rate": 500},
    "lagging, states at 25 Hz": POOR | {"state_rate": 25},
    "lagging, speed scaling at 20%": POOR | {"state_rate": 500, "speed": 0.2},
    "ideal, no `controller_state`": {"controller_state": False},
    "lagging, no `controller_state`": POOR | {"state_rate": 500, "controller_state": False},
}


def run():
    header = [UR.name, "lag ms", "overshoot mm", "reversal mm", "stop from rad/s", "in rad"]
    rows = [_row(name, arm) for name, arm in tqdm(ARMS.items(), "motion", leave=False)]
    return f"{page.table(header, rows)}\n\n{_stalls()} {_line()} {_hand() if SO101 else ''}"


def _row(name, arm):
    pace = 0.1 * arm.get("speed", 1.0)
    runs = [follow_circle(pace=pace, silent_halt=silent, **arm) for silent in (False, True)]
    stopped = stop_at_full_speed(**arm)
    worst = [
        max(getattr(run, figure) for run in runs) for figure in ("lag", "overshoot", "reversal")
    ]
    lag, overshoot, reversal = 1e3 * np.array(worst)
    stop = f"{stopped.speed_before:.2f}", f"{stopped.distance:.2f}"
    return [name, f"{lag:.0f}", f"{overshoot:.1f}", f"{reversal:.1f}", *stop]


def _stalls():
    endings = set()
    seconds = []
    for state_rate in (25, 500):
        rig = Rig(UR, UR_READY, step=0.002, state_rate=state_rate, **POOR)
        goal = rig.go(UR_READY + 1)
        rig.run(0.5)
        rig.behave(speed=0.0)
        start = rig.now
        while goal.outcome is None:
            rig.run(0.01)
        endings.add(goal.outcome.status.name)
        seconds.append(rig.now - start)
    ending = " or ".join(f"`{name}`" for name in endings)
    return f"With speed scaling at 0%, a goal ends as {ending} within {max(seconds):.1f} s."


def _line():
    rig = Rig(UR, UR_READY)
    start = rig.pose
    end = half_a_metre_on(rig.pose)
    rig.go(end, straight_line=True)
    metres, radians = off_line(UR, interpolated(*rig.commands[0][1:])[:, 0], start, end)
    return (
        f"A straight line of 0.5 m strays by {1e3 * metres:.1g} mm and {radians:.1g} rad at most, "
        "between the points too."
    )


def _hand():
    errors = np.array([follow_hand(seed)[1] for seed in tqdm(range(25), "hand", leave=False)])
    return (
        "The SO-101 follows a hand whose orientation is about a radian from any that it can take: "
        f"it settles within 1 mm after {(errors < 1e-3).sum()} of {errors.size} strokes, and "
        f"{1e3 * errors.max():.2g} mm off at worst."
    )
