"""What an arm does with only a description and a tip: tabletop goals, and the pairs that count."""

import os
import tempfile
import time
from dataclasses import astuple
from pathlib import Path

from tqdm import tqdm

from bench import page
from ik_node.collision.scene.parts import read_parts
from ik_node.collision.scene.self_pairs import expected_to_touch
from ik_node.model.robot import description_of
from support.makers import MAKERS, WITH_SRDF, solved_without_srdf
from support.tabletop import makers_arms, simulated, tally_goals

GOALS = 200
CONFIGURATIONS = 1000
COUNTED = (  # the fields of `Tally`
    "arrived",
    "refused",
    "passed a self-collision",
    "passed a limit, soft ones included",
    "ended on a limit",
    "changed the branch",
    "changed it needlessly",
    "changed it without saying so",
    "were refused needlessly",
    "touched the floor",
)


def run():
    if not MAKERS.is_dir():
        return None
    os.environ["ROS_PACKAGE_PATH"] = str(MAKERS)
    return f"{tabletop()}\n\n{pairs()}"


def tabletop():
    with tempfile.TemporaryDirectory() as folder:
        arms = makers_arms(Path(folder))
        tallies = [
            astuple(tally_goals(table, GOALS, 1, simulated(table)))
            for table in tqdm(arms.values(), "tabletop", leave=False)
        ]
    return page.table([f"of {GOALS} goals", *arms], zip(COUNTED, *tallies, strict=True))


def pairs():
    rows = []
    for name, published in tqdm(WITH_SRDF.items(), "robots", leave=False):
        solved, free = solved_without_srdf(published, CONFIGURATIONS)
        rows.append((name, free, f"{solved / free:.1%}", f"{finding_time(published):.2f}"))
    return page.table(["robot", "free poses", "solved", "finding the pairs, s"], rows)


def finding_time(published):
    description = description_of(published.robot())
    parts = read_parts(description)
    started = time.perf_counter()
    expected_to_touch(description.tree, parts)
    return time.perf_counter() - started
