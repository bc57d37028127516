"""Random reachable targets, the clock, and Pinocchio's verdict on the answers."""

import gc
import time
from xml.etree.ElementTree import tostring

import numpy as np
from scipy.spatial.transform import Rotation

from bench.peers import TOLERANCE
from ik_node.solver.problem import mid_range
from support.judge import Judge, skeleton
from support.robots import random_q

NEAR = 0.05
_TURN = 250  # calls that one contender makes before the next has its turn
_PASSES = 3


class Trials:
    """Poses of uniformly random configurations, with a mid-range and a near seed for each."""

    def __init__(self, arm, count):
        self.chain = arm.chain()
        rng = np.random.default_rng(0)
        self._fk = _pinocchio_fk(arm, self.chain)
        q = self.q = random_q(self.chain, rng, count)
        self.targets = np.array([self._fk(row) for row in q])
        self.cold = np.tile(mid_range(self.chain), (count, 1))
        self.near = np.clip(
            q + rng.uniform(-NEAR, NEAR, q.shape), self.chain.lower, self.chain.upper
        )
        self.anywhere = random_q(self.chain, rng, count)

    def correct(self, answers, limit_slack=0.0):
        """For each answer (q or None), whether it is inside the limits and reaches its target."""
        given = np.array([q is not None for q in answers])
        q = np.array([self.cold[0] if q is None else q for q in answers])
        inside = (q >= self.chain.lower - limit_slack) & (q <= self.chain.upper + limit_slack)
        T = np.array([self._fk(row) for row in q])
        targets = self.targets[: len(q)]
        distance = np.linalg.norm(T[:, :3, 3] - targets[:, :3, 3], axis=1)
        turn = T[:, :3, :3] @ targets[:, :3, :3].transpose(0, 2, 1)
        angle = Rotation.from_matrix(turn, assume_valid=True).magnitude()
        return given & inside.all(axis=1) & (distance <= TOLERANCE) & (angle <= TOLERANCE)


def _pinocchio_fk(arm, chain):
    """Pinocchio takes a mimic joint as one more joint, so it is given each follower's value."""
    description = arm.robot()._description
    joints = description.tree.joints.values()
    text = tostring(skeleton(description.element), encoding="unicode")
    followers = [j for j in joints if j.mimic and j.mimic.leader in chain.joint_names]
    judge = Judge(text, arm.base, arm.tip, [*chain.joint_names, *(j.name for j in followers)])
    drives = [(chain.joint_names.index(j.mimic.leader), j.mimic) for j in followers]
    return lambda q: judge.fk([*q.tolist(), *(m.multiplier * q[i] + m.offset for i, m in drives)])


def race(contenders):
    """Time lists of calls, taking turns so that all meet the same noise.

    Returns, by name, each call's microseconds and answer, in the middle one of three passes.
    """
    passes = [_one_pass(contenders) for _ in range(_PASSES)]
    return {
        name: sorted((p[name] for p in passes), key=lambda result: result[0].mean())[_PASSES // 2]
        for name in contenders
    }


def _one_pass(contenders):
    clock = time.perf_counter_ns
    count = max(map(len, contenders.values()))
    times = {name: [] for name in contenders}
    answers = {name: [] for name in contenders}
    gc.disable()  # its pauses come from the lists kept here, not from the solvers
    try:
        for first in range(0, count, _TURN):
            for name, calls in contenders.items():
                calls[(first - 1) % len(calls)]()  # after another's turn, the caches are cold
                for call in calls[first : first + _TURN]:
                    start = clock()
                    answer = call()
                    end = clock()
                    times[name].append(end - start)
                    answers[name].append(answer)
    finally:
        gc.enable()
    return {name: (np.array(times[name]) / 1e3, answers[name]) for name in contenders}
