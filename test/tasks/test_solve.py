"""`TaskSolver.solve` on published robots, and on small ones whose answers are known."""

import math

import numpy as np
import pytest

from ik_node import LookAtTask, PoseTask, PostureTask, Status, TaskSolver
from ik_node.cause import Cause
from ik_node.tasks.solver import solve_nearest
from support.collision_judge import pose_at
from support.planar import planar_pose
from support.robots import random_q
from support.shaped import lift, two_levers
from support.tasks import near
from support.two_hands import G1, PR2, TWO_HANDS, TaskRig

NO_HURRY = 10.0  # s
LEFT, RIGHT = (PoseTask(hand, position_only=True) for hand in ("left", "right"))


@pytest.mark.parametrize("robot", TWO_HANDS, ids=str)
def test_reachable_pairs(robot):
    rig = robot.rig(timeout=NO_HURRY)
    for q in random_q(rig, np.random.default_rng(0), 200):
        targets = rig.targets(q)
        solution = rig.solver.solve(targets)
        assert solution.success and rig.inside(solution.q)
        assert rig.errors(solution.q, targets).max() <= 1e-5


def test_a_hand_relative_to_the_other_a_gaze_and_a_locked_torso():
    left, right = PR2.hands
    gaze = LookAtTask("head_plate_frame", axis=(2, 0, 0))
    tasks = [PoseTask(left), PoseTask(right, frame=left, tool=pose_at(0.1, 0, 0)), gaze]
    settings = {"base": "base_link", "locked": {"torso_lift_joint": 0.2}, "timeout": NO_HURRY}
    rig = TaskRig(PR2.path.read_text(), tasks, **settings)
    assert len(rig.names) == 7 + 7 + 2 and "torso_lift_joint" not in rig.names
    for q in random_q(rig, np.random.default_rng(0), 50):
        targets = rig.targets(q)
        solution = rig.solver.solve(targets)
        assert solution.success and rig.errors(solution.q, targets).max() <= 1e-5


def test_a_near_seed_keeps_its_branch():
    rig = G1.rig(timeout=NO_HURRY)
    rng = np.random.default_rng(0)
    travels = []
    for q in random_q(rig, rng, 100):
        seed = near(rig, rng, q, 0.02)
        travels.append(np.abs(rig.solver.solve(rig.targets(q), seed).q - seed).max())
    assert np.percentile(travels, 95) < 0.2


def test_the_nearest_solution_is_no_further_than_a_known_one():
    rig = G1.rig(timeout=NO_HURRY)
    rng = np.random.default_rng(0)
    ratios = []
    for q in random_q(rig, rng, 20):
        targets = rig.targets(q)
        seed = near(rig, rng, q, 0.7)
        solution = solve_nearest(rig.solver, targets, seed)
        assert solution.success and rig.errors(solution.q, targets).max() <= 1e-5
        assert len(solution.position_errors) == 2
        ratios.append(math.dist(solution.q, seed) / math.dist(q, seed))
    assert np.mean(np.array(ratios) <= 1.001) >= 0.95
    assert np.array_equal(solve_nearest(rig.solver, targets, q).q, q)


def test_the_nearest_elbow_of_each_arm():
    tasks = [PoseTask(arm, position_only=True) for arm in "ab"]
    solver = TaskSolver(two_levers(), tasks, timeout=NO_HURRY)
    quarter = math.pi / 2
    solution = solve_nearest(solver, [pose_at(1, 1, 0)] * 2, [-1.5, 0.1, 3, -0.1])
    np.testing.assert_allclose(solution.q, [0, quarter, quarter, -quarter], atol=1e-4)


def test_a_posture_uses_the_freedom_that_is_left():
    task = PoseTask("left", tolerance=[0, 0, math.inf, 0, 0, 0])
    solver = TaskSolver(lift(), [task, PostureTask()], timeout=NO_HURRY)
    solution = solver.solve([pose_at(0.5, 0, 0), [0.7, -0.2]])
    assert solution.success
    np.testing.assert_allclose(solution.q, [0.7, 0.5], atol=1e-4)
    np.testing.assert_allclose(solution.position_errors, [0.7, 0.7], atol=1e-4)
    free = solver.solve([pose_at(0.5, 0, 0), [math.nan, -0.2]], [0.3, 0.5])
    np.testing.assert_allclose(free.q, [0.3, 0.5], atol=1e-4)


def test_a_posture_of_the_first_priority_is_met():
    task = PoseTask("left", tolerance=[0, 0, math.inf, 0, 0, 0])
    solver = TaskSolver(lift(), [task, PostureTask(priority=1)], timeout=NO_HURRY)
    solution = solver.solve([pose_at(0.5, 0, 0), [0.7, math.nan]])
    assert solution.success
    np.testing.assert_allclose(solution.q, [0.7, 0.5], atol=1e-5)


def test_a_later_pose_chooses_the_branch():
    tasks = [PoseTask("a", position_only=True), PoseTask("a2", position_only=True, priority=2)]
    solver = TaskSolver(two_levers(), tasks, timeout=NO_HURRY)
    solution = solver.solve([pose_at(1, 1, 0), pose_at(0, 1, 0)], [0, math.pi / 2])
    np.testing.assert_allclose(solution.q, [math.pi / 2, -math.pi / 2], atol=1e-4)


@pytest.mark.parametrize(("priority", "weight", "height"), [(1, 1, 0.2), (1, 3, 0.3), (2, 1e6, 0)])
def test_weights_trade_within_a_priority_and_not_across(priority, weight, height):
    right = PoseTask("right", position_only=True, priority=priority, weight=weight)
    solver = TaskSolver(lift(), [LEFT, right], timeout=0.2)
    targets = [pose_at(0.5, 0, 0), pose_at(-0.5, 0, 0.4)]
    q = np.zeros(3)
    for _ in range(10):
        q = solver.step(targets, q, 1.0).q
    np.testing.assert_allclose(q, [height, 0.5, -0.5], atol=1e-4)
    solution = solver.solve(targets)
    assert solution.success == (priority == 2)
    np.testing.assert_allclose(solution.q, q, atol=1e-2)


@pytest.fixture
def failure(monkeypatch):
    """Solves on a clock that gains a millisecond at each look, and so on any machine alike."""

    def solve(robot, tasks, targets, timeout=0.1, locked=None):
        looks = []
        monkeypatch.setattr(
            "ik_node.solver.budget._now", lambda: looks.append(0) or len(looks) / 1e3
        )
        solution = TaskSolver(robot, tasks, timeout=timeout, locked=locked).solve(targets)
        assert not solution.success and len(looks) <= 1e3 * timeout + 3
        return solution

    return solve


def test_out_of_reach(failure):
    solution = failure(two_levers(), [*map(PoseTask, "ab")], [planar_pose(2, 0), planar_pose(3, 0)])
    assert (solution.status, solution.failed_task) == (Status.OUT_OF_REACH, 1)
    assert "task 1, the pose of 'b'" in solution.message and "than 1 m" in solution.message
    np.testing.assert_allclose(solution.position_errors, [0, 1], atol=1e-3)


def test_a_position_in_millimetres(failure):
    assert "millimetres" in failure(two_levers(), [PoseTask("a")], [pose_at(900, 900, 0)]).message


def test_an_orientation_that_cannot_be_had(failure):
    targets = [planar_pose(1, 1, 0.7), planar_pose(2, 0)]
    solution = failure(two_levers(), [*map(PoseTask, "ab")], targets)
    assert (solution.status, solution.failed_task) == (Status.ORIENTATION_UNREACHABLE, 0)
    assert "position_only" in solution.message
    assert solution.cause == Cause(task=0, options=("position_only", "tolerance"))


def test_a_joint_limit(failure):
    targets = [planar_pose(2, 0), planar_pose(1, 1, math.pi / 2)]
    solution = failure(two_levers((-1, 1)), [*map(PoseTask, "ab")], targets)
    assert (solution.status, solution.failed_task) == (Status.JOINT_LIMITS, 1)
    assert "joint 'b2' would be at 1.570" in solution.message and "[-1, 1]" in solution.message
    assert solution.cause == Cause(task=1, joint="b2")


def test_a_posture_past_a_limit(failure):
    task = PoseTask("left", tolerance=[0, 0, math.inf, 0, 0, 0])
    solution = failure(lift(), [task, PostureTask(priority=1)], [np.eye(4), [1.5, math.nan]])
    assert (solution.status, solution.failed_task) == (Status.JOINT_LIMITS, 1)
    assert "joint 'lift' would be at 1.5 m" in solution.message


def test_a_gaze_that_cannot_be_had(failure):
    solution = failure(two_levers(), [LookAtTask("a", axis=(1, 0, 0))], [[0, 0, 5]])
    assert (solution.status, solution.failed_task) == (Status.ORIENTATION_UNREACHABLE, 0)
    assert "the gaze of 'a'" in solution.message


def test_tasks_that_conflict(failure):
    solution = failure(lift(), [LEFT, RIGHT], [pose_at(0, 0, 0.5), pose_at(0, 0, -0.5)])
    assert (solution.status, solution.failed_task) == (Status.OUT_OF_REACH, 1)
    assert "can be met alone, but not together with task 0" in solution.message


def test_a_later_task_is_never_blamed(failure):
    tasks = [PoseTask("a", priority=5), PoseTask("b", priority=3)]
    assert failure(two_levers(), tasks, [pose_at(9, 0, 0), pose_at(3, 0, 0)]).failed_task == 1


@pytest.mark.parametrize(
    ("robot", "tasks", "locked", "positions", "metres"),
    [
        (two_levers, [*map(PoseTask, "ab")], None, [(2, 0, 0), (0, 3, 0)], 1),
        (lift, [LEFT, RIGHT], None, [(0, 0, 0), (0, 0, 5)], 3),
        # The other arm's elbow is locked at x = 1.
        (two_levers, [PoseTask("b", frame="a2")], {"a1": 0, "a2": 0}, [(1.5, 0, 0)], 0.5),
    ],
)
def test_a_pose_beyond_all_links_needs_no_time_for_its_reason(
    failure, robot, tasks, locked, positions, metres
):
    targets = [pose_at(*position) for position in positions]
    solution = failure(robot(), tasks, targets, timeout=0.004, locked=locked)
    assert (solution.status, solution.failed_task) == (Status.OUT_OF_REACH, len(tasks) - 1)
    assert f"at least {metres} m" in solution.message


def test_no_time_for_a_reason(failure):
    targets = [planar_pose(2, 0), planar_pose(1, 1, 0.7)]
    solution = failure(two_levers(), [*map(PoseTask, "ab")], targets, timeout=0.004)
    assert (solution.status, solution.failed_task) == (Status.NOT_FOUND, 1)
    assert "in 4 ms" in solution.message and "the pose of 'b'" in solution.message
