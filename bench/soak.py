"""100,000 random goals, streams, stops and faults, and 1,000 moves among obstacles."""

import random
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from tqdm import tqdm

from support.carrying import HANDS, ONE, TWO
from support.cluttered import Cluttered, scene_of
from support.robots import BENCH, PANDA, TWO_ARMS, UR5
from support.soak import BEHAVIOURS, EPISODE, Soak

EVENTS = 100_000
MOVES = 1000
MOVES_IN_A_ROW = 25
ARMS = [(arm, {}) for arm in BENCH] + [
    (TWO_ARMS, {"tips": HANDS, "controllers": controllers}) for controllers in (ONE, TWO)
]
TWO_HANDS = ARMS[-1]
ARMS += [
    (arm, setup | {"controller_type": kind})
    for kind in ("position", "velocity", "joint_state")
    for arm, setup in (*ARMS[:2], TWO_HANDS)
]
ARMS += [(arm, setup | {"trajectory_replacement": True}) for arm, setup in (*ARMS[:2], TWO_HANDS)]
REPLANNING = {"plan_around_obstacles": True, "max_replans": 2}
ARMS.append((UR5, {"scene": partial(scene_of, UR5, boxes={}), **REPLANNING}))
ARMS.append((UR5, ARMS[-1][1] | {"obstacle_wait": 1.0}))


def run():
    first = random.randrange(10**4, 10**9)  # so that no code has been corrected against them
    with ProcessPoolExecutor() as pool:
        counts, violations = _gather(pool, _episode, first, EVENTS // EPISODE, "soak")
        moves, collisions = _gather(
            pool, _among_obstacles, first, MOVES // MOVES_IN_A_ROW, "obstacles"
        )
    return (
        f"{EVENTS:,} events on {len(BENCH)} arms and on two arms with one and with two "
        f"controllers, about half of the events with position, velocity or JointState commands, "
        f"with the seeds from {first} on, gave "
        f"{counts['commands']:,} commands: among them "
        f"{counts['goals sent']:,} goals, {counts['paths']:,} of them paths, "
        f"{counts['stream commands']:,} for streams and "
        f"{counts['stops in motion']:,} stops in motion. "
        f"{counts['goals paused'] + counts['pause requests in motion']:,} pauses came in motion. "
        f"There were {counts['pauses']:,} stalls of the node, "
        f"{counts['glitches']:,} glitches, {counts['races']:,} races, "
        f"{counts['late workers']:,} late workers, {counts['workers refused']:,} refused ones, "
        f"{counts['clients that left']:,} clients that left, "
        f"{counts['goals replanned']:,} goals that met a new obstacle, "
        f"{counts['blocks']:,} blocked arms, "
        f"{counts['activations in motion']:,} forward controllers activated in motion and "
        f"{counts['faults caught']:,} other faults that halted the arm. "
        f"Rules broken: {_listed(violations)}\n\n"
        f"{MOVES:,} moves of UR5 and Panda among obstacles gave {moves['commands']:,} commands, "
        f"and {moves['blocked']:,} moves were blocked. Collisions, or other rules broken: "
        f"{_listed(collisions)}"
    )


def _gather(pool, job, first, count, name):
    counts = Counter()
    violations = []
    for more, broken in tqdm(pool.map(job, range(first, first + count)), name, count, leave=False):
        counts += more
        violations += broken
    return counts, violations


def _listed(violations):
    return f"**{len(violations) or 'none'}**." + "".join(f"\n- {v}" for v in violations[:20])


def _episode(seed):
    arm, setup = ARMS[seed // len(BEHAVIOURS) % len(ARMS)]  # each arm with each behaviour
    try:
        soak = Soak(arm, seed, **setup)
    except Exception as error:  # it counts as a broken rule, with the seed that repeats it
        return Counter(), [f"{arm}, seed {seed}: {error!r}"]
    return soak.counts, [f"{arm}, seed {seed}: {violation}" for violation in soak.violations]


def _among_obstacles(seed):
    model = (UR5, PANDA)[seed % 2]
    rng = np.random.default_rng(seed)
    rig = Cluttered(model)
    blocked = sum(rig.wander(rng) for _ in range(MOVES_IN_A_ROW))
    broken = rig.violations + ["a command collides"] * rig.collisions()
    counts = Counter(commands=rig.sent, blocked=blocked)
    return counts, [f"{model}, seed {seed}: {violation}" for violation in broken]
