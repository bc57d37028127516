"""Which solution a goal takes. EAIK lists the solutions, and Pinocchio judges the moves."""

import math
from dataclasses import replace

import numpy as np
import pytest

from ik_node import Status, Waypoint
from ik_node.collision import Scene
from support.analytic import Analytic
from support.rig import UR_READY, Rig, has_arrived
from support.robots import PANDA, UR5, random_q
from support.tabletop import Tabletop, TabletopJudge, simulated, spaced, tally_goals

UR_TABLE = Tabletop(UR5, tuple(UR_READY), (0.1, 0.5), (0.25, 0.75))
PANDA_READY = (0, -0.79, 0, -2.36, 0, 1.57, 0.79)


@pytest.fixture(scope="module")
def judge():
    return TabletopJudge(UR_TABLE)


def cases(judge, wanted, count):
    """Pairs of a start and a target whose solutions, nearest first, are as `wanted` says."""
    analytic = Analytic(UR5)
    rng = np.random.default_rng(0)
    found = []
    while len(found) < count:
        start = analytic.solutions(judge.goal(rng), UR_READY)[0]
        target = judge.goal(rng)
        if not judge.within(start, 0.01) and wanted(start, analytic.solutions(target, start)):
            found.append((start, target))
    return found


def branch(judge, q):
    """A UR's elbow, wrist and shoulder: the signs of the three factors of det J."""
    return q[2] > 0, math.sin(q[4]) > 0, np.linalg.det(judge.jacobian(q)) > 0


def within_travel(start, q):
    return np.abs(q - start).max() < math.pi - 0.01


def planned(rig, to):
    goal = rig.go(to)
    assert goal.result.sent, goal.outcome
    return goal.result


def test_the_arms_branch_comes_before_a_nearer_solution(judge):
    def nearest_is_another(start, solutions):
        own = [q for q in solutions if branch(judge, q) == branch(judge, start)]
        return own and own[0] is not solutions[0] and within_travel(start, own[0])

    for start, target in cases(judge, nearest_is_another, 8):
        rig = Rig(UR5, start)
        result = planned(rig, target)
        assert branch(judge, result.q) == branch(judge, start)
        assert "branch" not in result.outcome.message
        assert max(judge.errors(result.q, target)) < 2e-5

    rig = Rig(UR5, start)
    way = rig.follow_path([Waypoint(target, "joint")]).result
    assert branch(judge, way.q) == branch(judge, start)

    nearest = Analytic(UR5).solutions(target, start)[0]
    for asked in ({"own_mode": True}, {"seed": {"elbow_joint": start[2]}}):
        rig = Rig(UR5, start, max_joint_travel=9.0)
        result = planned(rig, replace(rig.request(target), **asked))
        assert result.q == pytest.approx(nearest, abs=1e-3)
        assert "branch" in result.outcome.message


def test_a_solution_within_the_travel_comes_before_a_nearer_one_past_it(judge):
    def only_a_further_one_is_within(start, solutions):
        travels = [np.abs(q - start).max() for q in solutions]
        return travels[0] > 2.01 and min(travels) < 1.99

    for start, target in cases(judge, only_a_further_one_is_within, 5):
        result = planned(Rig(UR5, start, max_joint_travel=2.0), target)
        assert np.abs(result.q - start).max() <= 2.0


def test_a_change_of_branch_stays_above_the_floor_and_is_in_the_message(judge):
    def elbow_height(q):
        judge.fk(q)
        return judge.data.oMi[judge.model.getJointId("elbow_joint")].translation[2]

    start = np.array([1.67, -1.09, 1.04, -0.89, -1.5, 2.33])
    target = judge.fk([1.62, -3.55, 1.89, 0.37, -2.18, 2.52])
    allowed = [q for q in Analytic(UR5).solutions(target, start) if np.abs(q - start).max() < 2.5]
    assert branch(judge, start) not in [branch(judge, q) for q in allowed]
    assert elbow_height(allowed[0]) < 0

    rig = Rig(UR5, start, max_joint_travel=2.5, velocity_scale=1.0)
    goal = rig.go(target)
    rig.settle()
    assert has_arrived(goal, "the arm changes its branch")
    assert not judge.touches_floor(rig.q)
    assert judge.changes_branch(spaced([start, rig.q]))


def test_with_a_joint_to_spare_a_goal_ends_inside_the_limits():
    chain = PANDA.chain()
    rng = np.random.default_rng(0)
    margins = []
    for q in random_q(chain, rng, 60):
        target = chain.fk(0.8 * q + 0.1 * (chain.lower + chain.upper))  # with room in every joint
        rig = Rig(PANDA, PANDA_READY, max_joint_travel=9.0)
        nearest = rig.solver.solve(target, PANDA_READY).q
        if np.minimum(nearest - chain.lower, chain.upper - nearest).min() < 1e-6:
            end = planned(rig, target).q
            assert chain.fk(end) == pytest.approx(target, abs=2e-5)
            margins.append(np.minimum(end - chain.lower, chain.upper - end).min())
    assert len(margins) >= 3
    assert min(margins) > 0.005


def test_the_same_pose_again_moves_nothing_even_on_a_limit():
    start = np.array(PANDA_READY)
    start[0] = PANDA.chain().upper[0]
    rig = Rig(PANDA, start)
    assert planned(rig, rig.pose).q == pytest.approx(start, abs=1e-6)


def test_tabletop_goals_pass_no_self_collision():
    tally = tally_goals(UR_TABLE, 8, 0, simulated(UR_TABLE))
    assert tally.arrived >= 7
    assert tally.arrived + tally.refused == 8
    assert tally.collided == tally.past_a_limit == tally.changed_needlessly == 0


def test_a_goal_through_the_arm_itself_is_refused(judge):
    rig = Rig(UR5, UR_READY, scene=Scene)
    folded = np.array(UR_READY)
    folded[2] = 3.1
    assert judge.collides(folded)
    assert rig.go(folded).outcome.status is Status.PATH_BLOCKED
