"""`TaskSolver.step`: following, and what holds it back."""

import math

import numpy as np
import pytest

from ik_node import PoseTask, PostureTask, Status, TaskSolver
from support.collision_judge import pose_at
from support.planar import planar_pose
from support.robots import random_q
from support.shaped import lift, two_levers
from support.tasks import near
from support.two_hands import G1, TWO_HANDS

DT = 0.01  # s
TIP = PoseTask("a", position_only=True)


@pytest.mark.parametrize("robot", TWO_HANDS, ids=str)
def test_it_follows_two_moving_targets(robot):
    rig = robot.rig(PostureTask())
    rng = np.random.default_rng(0)
    low, high = np.clip([rig.lower, rig.upper], -math.pi, math.pi)
    q = start = low + (high - low) * rng.uniform(0.3, 0.7, len(low))
    swings = np.minimum(0.1, 0.1 * rig.speeds) * rng.uniform(-1, 1, len(q))
    for t in np.arange(1, 150) * DT:
        targets = [*rig.targets(start + swings * math.sin(4 * t))[:2], start]
        solution = rig.solver.step(targets, q, DT)
        assert solution.success and rig.errors(solution.q, targets).max() <= 1e-5
        assert np.all(np.abs(solution.q - q) <= rig.speeds * DT) and rig.inside(solution.q)
        q = solution.q


def test_it_comes_to_rest_at_the_posture():
    rig = G1.rig(PostureTask())
    rng = np.random.default_rng(0)
    for posture in random_q(rig, rng, 5):
        targets = rig.targets(posture)
        q = near(rig, rng, posture, 0.1)
        for _ in range(40):
            q = rig.solver.step(targets, q, DT).q
        np.testing.assert_allclose(q, posture, atol=1e-3)


def ways_towards_a_far_posture(rig, lifted):
    """The last steps, long after the targets have come to rest. One is `lifted` by so many m."""
    rng = np.random.default_rng(0)
    for q in random_q(rig, rng, 8):
        targets = [*rig.targets(q)[:2], random_q(rig, rng)]
        way = [q]
        targets[0][2, 3] += lifted
        for _ in range(500):
            way.append(rig.solver.step(targets, way[-1], DT).q)
        yield targets, way[-20:]


def test_it_rests_where_the_posture_cannot_be_had():
    rig = G1.rig(PostureTask())
    for targets, way in ways_towards_a_far_posture(rig, 0):
        assert np.ptp(way, axis=0).max() < 1e-4 and rig.errors(way[-1], targets).max() <= 1e-5


def test_out_of_reach_a_posture_never_takes_back_what_the_poses_gain():
    rig = G1.rig(PostureTask())
    for targets, way in ways_towards_a_far_posture(rig, 1):
        assert np.diff([sum(rig.costs(q, targets)[:2]) for q in way]).max() < 2e-8


def test_a_velocity_limit():
    solver = TaskSolver(lift(), [PoseTask("left"), PoseTask("right")])
    solution = solver.step([pose_at(0.004, 0, 0), pose_at(-0.5, 0, 0)], [0, 0, 0], DT)
    np.testing.assert_allclose(solution.q, [0, 0.004, -0.01], atol=1e-5)
    assert (solution.status, solution.failed_task) == (Status.JOINT_LIMITS, 1)
    assert "joint 'right' is at its velocity limit" in solution.message


def test_a_position_limit():
    solution = TaskSolver(lift(), [PoseTask("left")]).step([pose_at(2, 0, 0)], [0, 0.995], DT)
    assert solution.q[1] == 1 and solution.status is Status.JOINT_LIMITS
    assert "joint 'left' is at its position limit" in solution.message


def test_a_joint_past_its_limit_comes_back_at_its_speed():
    solver = TaskSolver(lift(), [PoseTask("left", tolerance=[0, 0, math.inf, 0, 0, 0])])
    solution = solver.step([np.eye(4)], np.array([1.015, 0]), DT)
    assert solution.q[0] == pytest.approx(1.005) and solution.status is Status.JOINT_LIMITS
    assert "joint 'lift' is coming back" in solution.message
    assert solver.step([np.eye(4)], solution.q, DT).success


def test_out_of_reach_it_stretches_and_stays_still():
    solver = TaskSolver(two_levers(), [TIP])
    q = np.array([0.3, 0.8])
    for _ in range(300):
        last = q
        solution = solver.step([pose_at(0, 3, 0)], q, DT)
        q = solution.q
    np.testing.assert_allclose(q, [math.pi / 2, 0], atol=1e-3)
    assert np.abs(q - last).max() < 1e-5 and solution.status is Status.OUT_OF_REACH


def test_an_orientation_that_the_joints_cannot_give():
    tilted = planar_pose(2, 0) @ np.eye(4)[[0, 2, 1, 3]] @ np.diag([1, -1, 1, 1])
    solution = TaskSolver(two_levers(), [PoseTask("a")]).step([tilted], [0, 0], DT)
    assert solution.status is Status.ORIENTATION_UNREACHABLE


@pytest.mark.parametrize("limits", [(-3, 3), (0, 3), (-3, 0)])
@pytest.mark.parametrize("nearer", [1e-4, 0.004, 0.5])
def test_a_straight_arm_bends_when_its_target_comes_nearer(limits, nearer):
    solver = TaskSolver(two_levers(limits), [TIP])
    q = np.zeros(2)
    elbow = 2 * math.acos(1 - nearer / 2)
    for _ in range(5 + int(elbow / DT)):  # at 1 rad/s
        q = solver.step([pose_at(2 - nearer, 0, 0)], q, DT).q
    assert abs(q[1]) == pytest.approx(elbow, abs=2e-3)


def test_the_reason_does_not_depend_on_what_the_caller_does_next():
    q = np.zeros(2)
    solution = TaskSolver(lift(), [PoseTask("left")]).step([pose_at(0.5, 0, 0)], q, DT)
    q[:] = solution.q
    solution.q[:] = 0
    assert "velocity limit" in solution.message
