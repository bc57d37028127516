"""Planning problems: those in the folder IK_NODE_SCENES, or else some of our own."""

import json
import os
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import coal
import numpy as np

from ik_node.collision import Scene
from ik_node.model.poses import pose_from_quaternion, pose_from_rpy
from support.collision_judge import SRDF, CollisionJudge
from support.robots import PANDA, Arm

SCENES = Path(os.environ["IK_NODE_SCENES"]) if os.environ.get("IK_NODE_SCENES") else None
STEP = 0.005  # rad between the configurations that Pinocchio judges


@dataclass(frozen=True)
class Problem:
    name: str
    start: np.ndarray
    goal: np.ndarray
    obstacles: dict  # by name: a box's size, or a cylinder's radius and length; and a 4×4 pose


class Workcell:
    """An arm that is put into one problem after another."""

    def __init__(self, arm, srdf):
        self.arm = arm
        self.srdf = srdf
        self.chain = arm.chain()
        self.scene = Scene(arm.robot(), srdf)

    def furnish(self, obstacles):
        for name in self.scene.obstacles:
            self.scene.remove(name)
        for name, (size, pose) in obstacles.items():
            if len(size) == 3:
                self.scene.add_box(name, size, pose)
            else:
                self.scene.add_cylinder(name, *size, pose)

    def judge(self, obstacles):
        shapes = {
            name: (size if len(size) == 3 else coal.Cylinder(*size), pose)
            for name, (size, pose) in obstacles.items()
        }
        judge = CollisionJudge(self.arm, self.srdf, shapes, self.chain.joint_names)
        judge.drop_rigid_pairs()
        return judge


def panda_problems():
    """The workcell, and its problems."""
    if SCENES is None:
        cell = Workcell(PANDA, SRDF[PANDA])
        return cell, list(_tables())
    folder = SCENES / "panda"
    # The problems were made for the hard limits, and some goals lie past the soft ones.
    arm = Arm("panda", folder / "panda.urdf", "panda_link0", "panda_link8", soft_limits=False)
    cell = Workcell(arm, folder / "panda.srdf")
    lines = (folder / "problems.jsonl").read_text().splitlines()
    return cell, [_problem(json.loads(line), cell.chain.joint_names) for line in lines]


def _problem(entry, joint_names):
    ends = (np.array([entry[end][n] for n in joint_names], float) for end in ("start", "goal"))
    obstacles = {
        each["name"]: (
            each.get("size") or (each["radius"], each["length"]),
            pose_from_quaternion(each["position"], each["quaternion_xyzw"]),
        )
        for each in entry["obstacles"]
    }
    return Problem(entry["name"], *ends, obstacles)


def _tables():
    """From one side of a divider on a table to the other."""
    rng = np.random.default_rng(0)
    low = np.array([0, 0.3, 0, -2.2, 0, 2.5, 0.8])
    for number in range(70):
        divider = (0.5, 0.005, rng.uniform(0.6, 1.0)), pose_from_rpy((0.55, 0, 0), (0, 0, 0))
        table = (0.8, 1.6, 0.04), pose_from_rpy((0.6, 0, -0.03), (0, 0, 0))
        start, goal = low + rng.uniform(-0.1, 0.1, (2, 7)) + np.outer((-0.8, 0.8), np.eye(7)[0])
        yield Problem(f"divider/{number}", start, goal, {"divider": divider, "table": table})


def sampled(path, step=STEP):
    """Configurations along a path, its corners among them, at most `step` apart."""
    legs = [
        np.linspace(a, b, int(np.linalg.norm(b - a) / step) + 1, endpoint=False)
        for a, b in pairwise(path)
    ]
    return np.vstack([*legs, path[-1]])


def length(path):
    return np.linalg.norm(np.diff(path, axis=0), axis=1).sum()
