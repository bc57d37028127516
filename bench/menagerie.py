"""Models of MuJoCo Menagerie: forward kinematics and the solve rate, as MuJoCo judges them."""

import numpy as np
from tqdm import tqdm

from bench import page
from ik_node import Solver
from support.menagerie import MODELS, MujocoJudge

POSES = 5000
CONFIGURATIONS = 50


def run():
    if not MODELS:
        return None
    header = ["model", "joints to the tip", "largest difference", "solved"]
    return page.table(header, list(map(_measure, tqdm(MODELS, "Menagerie"))))


def _measure(model):
    judge = MujocoJudge(model.path)
    chain = judge.robot.chain(model.base, model.tip)
    rng = np.random.default_rng(0)
    error = judge.worst_error(rng, CONFIGURATIONS)
    rate = judge.solve_rate(Solver(chain), chain, rng, POSES)
    return [str(model), len(chain.joint_names), f"{error:.0e}", f"{rate:.2%}"]
