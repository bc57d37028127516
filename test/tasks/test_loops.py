"""`LoopTask` on a four-bar, whose angles follow from two circles."""

import math

import mujoco
import numpy as np
import pytest

from ik_node import (
    CenterOfMassTask,
    IKError,
    LoopTask,
    PoseTask,
    PostureTask,
    Robot,
    Status,
    TaskSolver,
)
from support.collision_judge import pose_at
from support.generated import random_tree
from support.robots import random_q
from support.shaped import joint, link, robot_of
from support.two_hands import TaskRig

GROUND = 0.4
CRANK = 0.1
COUPLER = 0.35
ROCKER = 0.3
NAN = math.nan
LOOP = LoopTask("coupler", "rocker", point=(COUPLER, 0, 0), other_point=(ROCKER, 0, 0))


def four_bar(ground=GROUND):
    return robot_of(
        *map(link, ("ground", "crank", "coupler", "rocker")),
        joint("ground", "crank", "continuous"),
        joint("crank", "coupler", "continuous", xyz=f"{CRANK} 0 0"),
        joint("ground", "rocker", "continuous", xyz=f"{ground} 0 0"),
    )


def closed(crank):
    """The crank's, the coupler's and the rocker's angles, with the coupler above the ground."""
    pin = CRANK * np.exp(1j * crank)
    diagonal = GROUND - pin
    d = abs(diagonal)
    coupler = np.angle(diagonal) + math.acos((COUPLER**2 + d**2 - ROCKER**2) / (2 * COUPLER * d))
    rocker = np.angle(pin + COUPLER * np.exp(1j * coupler) - GROUND)
    return np.array([crank, coupler - crank, rocker])


def gap(q):
    end = CRANK * np.exp(1j * q[0]) + COUPLER * np.exp(1j * (q[0] + q[1]))
    return abs(end - GROUND - ROCKER * np.exp(1j * q[2]))


def test_a_crank_drives_the_rocker_through_a_whole_turn():
    solver = TaskSolver(four_bar(), [LOOP, PostureTask()])
    q = solver.solve([None, [0, NAN, NAN]], seed=[0, 1, 2]).q
    for crank in np.linspace(0, math.tau, 100):
        solution = solver.step([None, np.array([crank, NAN, NAN])], q, 0.1)
        q = solution.q
        assert solution.success
        np.testing.assert_allclose(q, closed(crank), atol=1e-4)


def test_solve_finds_the_crank_for_a_point_of_the_coupler():
    solver = TaskSolver(four_bar(), [PoseTask("coupler"), LOOP], timeout=10)
    for crank in np.linspace(-3, 3, 7):
        wanted = closed(crank)
        target = pose_at(CRANK * math.cos(crank), CRANK * math.sin(crank), 0)
        c, s = math.cos(wanted[:2].sum()), math.sin(wanted[:2].sum())
        target[:2, :2] = [[c, -s], [s, c]]
        solution = solver.solve([target, None])
        assert solution.success
        np.testing.assert_allclose(np.exp(1j * solution.q), np.exp(1j * wanted), atol=1e-3)


def test_no_task_pulls_a_loop_open():
    pull = PoseTask("coupler", position_only=True, priority=-(10**9), weight=1e6)
    solver = TaskSolver(four_bar(), [LOOP, pull], timeout=0.02)
    targets = [None, pose_at(-1, 0.3, 0)]
    q = closed(0)
    for _ in range(80):
        solution = solver.step(targets, q, 0.05)
        assert gap(solution.q) <= 1e-5 and np.abs(solution.q - q).max() <= 0.05
        q = solution.q
    assert solution.failed_task == 1 and q[0] == pytest.approx(math.atan2(0.3, -1), abs=1e-2)


@pytest.mark.parametrize("more_tasks", [(), (PostureTask(),)])
def test_a_loop_that_cannot_close_is_blamed(more_tasks):
    solver = TaskSolver(four_bar(ground=1), [LOOP, *more_tasks], timeout=1)
    targets = [None, [0, NAN, NAN]][: 1 + len(more_tasks)]
    for solution in (solver.solve(targets), solver.step(targets, [0, 0, math.pi], 0.01)):
        assert solution.status is Status.OUT_OF_REACH and solution.failed_task == 0
        assert "the loop of 'coupler' and 'rocker'" in solution.message


def test_a_rigid_loop_in_space():
    rng = np.random.default_rng(1)
    urdf = random_tree(rng, 1, [7, 7], kinds={"continuous": 1})
    rig = TaskRig(urdf, [PoseTask("tip0", frame="tip1")])
    solver = TaskSolver(rig.robot, [LoopTask("tip0", "tip1", rigid=True), PostureTask()])
    q = TaskSolver(rig.robot, [LoopTask("tip0", "tip1", rigid=True)], timeout=10).solve([None]).q
    posture = random_q(rig, rng)
    start = q
    for _ in range(20):
        q = solver.step([None, posture], q, 0.01).q
        assert rig.errors(q, [np.eye(4)]).max() <= 1e-5
    assert np.abs(q - start).max() > 0.05


def test_bad_input():
    with pytest.raises(IKError, match="point"):
        LoopTask("a", "b", point=(0, NAN, 0))
    for other, words in [("crank", "no unlocked joint"), (None, "no link")]:
        with pytest.raises(IKError, match=words):
            TaskSolver(four_bar(), [LoopTask("crank", other)])
    with pytest.raises(IKError, match=r"task 0, the loop.*must be None"):
        TaskSolver(four_bar(), [LOOP]).solve([np.eye(4)])


def test_a_mujoco_model_whose_equality_is_made_inactive():
    """MuJoCo judges the loop, and the centre of mass."""
    mjcf = """<mujoco><default><joint axis="0 0 1"/><geom size="0.02" pos="0.05 0.01 0"/></default>
      <worldbody>
        <body name="crank"><joint name="crank"/><geom/>
          <body name="coupler" pos="0.1 0 0"><joint/><geom/><site name="a" pos="0.35 0 0"/></body>
        </body>
        <body name="rocker" pos="0.4 0 0"><joint/><geom/><site name="b" pos="0.3 0 0"/></body>
      </worldbody>
      <equality><connect site1="a" site2="b" active="false"/></equality>
    </mujoco>"""
    tasks = [LoopTask("a", "b"), PostureTask(priority=1), CenterOfMassTask(priority=2)]
    solver = TaskSolver(Robot.from_mjcf(mjcf), tasks)
    solution = solver.solve([None, [1, NAN, NAN], np.zeros(3)], seed=[1, 0, 2])
    model = mujoco.MjModel.from_xml_string(mjcf)
    data = mujoco.MjData(model)
    data.qpos = solution.q
    mujoco.mj_forward(model, data)
    assert solution.success and math.dist(*data.site_xpos) <= 1e-5
    assert solution.position_errors[2] == pytest.approx(np.linalg.norm(data.subtree_com[0]))
