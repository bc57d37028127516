"""Arms with weight, under physics: how goals end, and for how long a blocked stream presses."""

import numpy as np
from tqdm import tqdm

from bench import page
from ik_node.motion.streams.streams import TWIST
from support.weighted import CONTROLLERS, WEIGHTED, Watch, moved_once, put_table, random_goals

GOALS = 100
SPEEDS = (0.02, 0.05, 0.2)  # m/s
GAP = 0.02  # m from the tool to the table


def run():
    cases = [(arm, controller) for arm in WEIGHTED for controller in CONTROLLERS]
    rows = [
        [f"{arm}, {controller}", *_goals(arm, controller), _presses(arm, controller)]
        for arm, controller in tqdm(cases, "weight", leave=False)
    ]
    header = [
        "arm, controller",
        f"arrived, of {GOALS}",
        "worst miss, mm",
        "change of an unnamed joint's command, mrad",
        "largest jump, mrad",
        f"press at {' / '.join(f'{100 * speed:g}' for speed in SPEEDS)} cm/s, s",
    ]
    return page.table(header, rows)


def _goals(arm, controller):
    rig = moved_once(arm, controller)
    watch = Watch(rig)
    outcomes, misses, changes = zip(*random_goals(rig, arm.ready, GOALS), strict=True)
    arrived = sum(outcome.ok for outcome in outcomes)
    jump = "–" if rig.velocities else f"{1e3 * watch.largest_jump():.1f}"
    return [arrived, f"{1e3 * max(misses):.1f}", f"{1e3 * max(changes):.1f}", jump]


def _presses(arm, controller):
    return " / ".join(f"{_press(arm, controller, speed):.2f}" for speed in SPEEDS)


def _press(arm, controller, speed):
    rig = moved_once(arm, controller)
    put_table(rig, GAP)
    watch = Watch(rig)
    rig.stream(lambda _: np.array([0, 0, -speed, 0, 0, 0]), GAP / speed + 3.0, topic=TWIST)
    return watch.pressing_time()
