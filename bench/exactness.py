"""A million joint configurations in generated scenes, each judged by coal."""

import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from bench import page
from support.engine_judge import RandomCell
from support.meshed import meshed_arms

CONFIGURATIONS = 1_000_000
SCENES = 20  # for each arm
COUNTED = ("free", "blocked", "inside a mesh", "wrongly free", "wrongly blocked")


def run():
    rows = []
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor() as pool:
        arms = meshed_arms(Path(folder))
        count = CONFIGURATIONS // len(arms) // SCENES
        for name, (arm, srdf) in arms.items():
            counts = sum(pool.map(partial(_verdicts, arm, srdf, count), range(SCENES)), Counter())
            rows.append([name, *(f"{counts[key]:,}" for key in COUNTED)])
    return page.table(["arm", *COUNTED], rows)


def _verdicts(arm, srdf, count, seed):
    return RandomCell(arm, srdf, seed, obstacles=12, holds=seed % 2).verdicts(count)
