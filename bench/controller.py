"""Jumps of the controller's reference and a stream's lag, through the real node in real time."""

import os
import platform

import numpy as np
from tqdm import tqdm

from bench import page
from support import splicing, two_armed
from support.carrying import ONE, TWO
from support.ros import Cell
from support.ros2_control import CONTROLLER, MISSING, NEWEST, NewestCell, RealCell, version

# A name, what lies between the node and the controller, and the speed scaling.
CASES = [
    ("as it is", {}, 1.0),
    ("clock 5 s off", {"clock_offset": 5}, 1.0),
    ("commands up to 20 ms late", {"late": 0.02}, 1.0),
    ("50% speed scaling", {}, 0.5),
    ("50%, and late", {"late": 0.02}, 0.5),
]
PAUSES = 40


def run():
    if MISSING:
        raise SystemExit(f"the section `controller` needs {', '.join(MISSING)}")
    kinds = {"real": RealCell, "simulated": Cell}
    jobs = [
        (f"{label}, {name}", kind, *case) for label, kind in kinds.items() for name, *case in CASES
    ]
    if NEWEST:
        jobs += [(f"newest, {name}", NewestCell, *case) for name, *case in CASES]
    rows = [[name, *_row(*job)] for name, *job in tqdm(jobs, "controller", leave=False)]
    header = ["controller", "new goal, mrad", "stop", "stream", "lag ms", "limits passed"]
    python = f"with the node on Python {platform.python_version()}"
    versions = f"ros2_control {version('controller_manager')}, {CONTROLLER} {version(CONTROLLER)}"
    text = f"The real one is {versions}, {python}. {_pauses()}"
    carrying = _carrying(kinds)
    load = f"The machine's load average was {os.getloadavg()[0]:.1f} at the end."
    return f"{page.table(header, rows)}\n\n{text}\n\n{carrying}\n\n{load}"


def _carrying(kinds):
    rows = []
    for label, kind in kinds.items():
        for count, controllers in (("one", ONE), ("two", TWO)):
            with two_armed.two_armed(kind, controllers) as cell:
                runs = [two_armed.carry(cell, controllers, seconds) for seconds in (7.0, 8.5, 10.0)]
            strain = max(run.strain for run in runs)
            jump = max(run.jump for run in runs)
            rows.append([f"{label}, {count}", f"{1e3 * strain:.2f}", f"{1e3 * jump:.3f}"])
    heads = ["two hands carry a box; controllers", "change of their offset, mm", "jump, mrad"]
    return page.table(heads, rows)


def _row(kind, relay, scaling):
    with splicing.lagging_ur(kind, **relay) as cell:
        cell.scale(scaling)
        runs = [
            splicing.new_goals(cell, scaling),
            splicing.stops(cell, scaling),
            splicing.stream(cell),
        ]
    passed = ", ".join(limit for run in runs for limit in run.passed)
    return *(f"{1e3 * run.jump:.3f}" for run in runs), f"{1e3 * runs[-1].lag:.0f}", passed or "none"


def _pauses():
    rng = np.random.default_rng(0)
    starts = 1 + 1.5 * np.arange(PAUSES) + rng.uniform(0, 0.02, PAUSES)
    pauses = list(zip(starts, rng.uniform(0.05, 1.0, PAUSES), strict=True))
    with splicing.lagging_ur(RealCell) as cell:
        watched = splicing.stream(cell, 1.5 * PAUSES + 2, pauses)
    halting = [(pauses[np.searchsorted(starts, at) - 1][1], why) for at, why in watched.halts]
    halts = "".join(f" It halted after one of {length:.2f} s ({why})." for length, why in halting)
    return (
        f"On it, a stream went on after {PAUSES - len(halting)} of {PAUSES} pauses of the node "
        f"(SIGSTOP, 0.05 to 1 s).{halts} The largest jump was {1e3 * watched.jump:.3f} mrad, but "
        f"for pauses inside the publish call. DDS's timestamps show {len(watched.held_up)} of "
        f"those, with at most {1e3 * max(watched.held_up, default=0):.1f} mrad. Limits passed: "
        f"{', '.join(watched.passed) or 'none'}. The judge missed {watched.unseen:.1f} s of states."
    )
