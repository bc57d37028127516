"""The robots to test on: the folder IK_NODE_ROBOTS, or else example-robot-data."""

import json
import math
import os
import sysconfig
from dataclasses import dataclass
from pathlib import Path

from ik_node import Robot

ROBOTS = Path(os.environ["IK_NODE_ROBOTS"]) if os.environ.get("IK_NODE_ROBOTS") else None
EXAMPLES = Path(sysconfig.get_path("purelib"), "cmeel.prefix/share/example-robot-data/robots")
PROJECT = Path(__file__).parents[2]


@dataclass(frozen=True)
class Arm:
    name: str
    path: Path
    base: str
    tip: str
    soft_limits: bool = True

    def robot(self):
        return Robot.from_urdf(self.path, soft_limits=self.soft_limits)

    def chain(self):
        return self.robot().chain(self.base, self.tip)

    def __str__(self):
        return self.name


DEMO = Arm("demo", PROJECT / "resource/demo_arm.urdf", "base_link", "tool0")
TWO_ARMS = Arm("two_arms", PROJECT / "resource/demo_two_arms.urdf", "base_link", "left_tool")
UR5 = Arm("ur5", EXAMPLES / "ur_description/urdf/ur5_robot.urdf", "base_link", "tool0")
PANDA = Arm("panda", EXAMPLES / "panda_description/urdf/panda.urdf", "panda_link0", "panda_link8")


def catalogue(folder, file="robots.json"):
    """A JSON file of IK_NODE_ROBOTS; empty without that folder."""
    return json.loads((ROBOTS / folder / file).read_text()) if ROBOTS else {}


def arms(folder):
    return [
        Arm(r["name"], ROBOTS / folder / r["file"], r["base"], r["tip"]) for r in catalogue(folder)
    ]


BENCH = arms("bench") or [UR5, PANDA]
WILD = [arm for arm in arms("wild") if arm.name in catalogue("wild", "fk.json")]


def bench_arm(name, otherwise=None):
    return next((arm for arm in BENCH if arm.name == name), otherwise)


def random_q(chain, rng, count=None):
    """Uniform within the limits; within a turn where there are none."""
    lower = chain.lower.copy()
    upper = chain.upper.copy()
    lower[lower == -math.inf] = -math.pi
    upper[upper == math.inf] = math.pi
    return rng.uniform(lower, upper, None if count is None else (count, len(lower)))
