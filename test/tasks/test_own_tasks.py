"""Tasks that users write. Pinocchio judges what they are told, and the answers."""

import copy
import gc
import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from ik_node import IKError, PoseTask, PostureTask, RequestError, Status, Task, TaskSolver
from ik_node.collision import Scene
from support.collision_judge import pose_at
from support.generated import random_tree
from support.robots import random_q
from support.shaped import BALL, lift
from support.tasks import near, rows_and_jacobian
from support.two_hands import G1, TaskRig

ELBOW = "left_elbow_link"


class Height(Task):
    def error(self, kinematics, target):
        return kinematics.pose(self.links[0])[2, 3] - target


class HeightWithJacobian(Height):
    def jacobian(self, kinematics, target):
        return kinematics.jacobian(self.links[0])[2]


class Above(HeightWithJacobian):
    bounds = (0, math.inf)


class Position(Task):
    size = 3

    def error(self, kinematics, target):
        return kinematics.pose(self.links[0])[:3, 3] - target


class Returning(Task):
    """Its target is the error that it returns."""

    links = ("left",)

    def error(self, kinematics, target):
        return target


def g1_with(task, *more_tasks):
    """A rig that judges the hands and the elbow, and a solver with the task for the elbow."""
    rig = G1.rig(PoseTask(ELBOW))
    return rig, TaskSolver(rig.robot, [*rig.tasks[:2], task, *more_tasks], timeout=10)


@pytest.mark.parametrize("seed", range(4))
def test_what_a_task_is_told(seed):
    """Its rows are what it reads, so the finite differences must equal the links' Jacobians."""
    told = []

    class Reader(Task):
        size = 7

        def error(self, kinematics, target):
            poses = [kinematics.pose(link).copy() for link in self.links]
            told.append((kinematics.q.copy(), poses, kinematics.jacobian("tip1").copy()))
            return [*poses[0][:3, 3], *poses[1][:3, 3], kinematics.q.sum()]

    rng = np.random.default_rng(seed)
    settings = {"locked": {"torso_0": 0.05}}
    urdf = random_tree(rng, 2, [4, 5], mimic=seed > 1)
    rig = TaskRig(urdf, [PoseTask("tip0"), PoseTask("tip1")], **settings)
    solver = TaskSolver(rig.robot, [Reader("tip0", "tip1"), PostureTask()], **settings)
    q = random_q(rig, rng)
    r, A = rows_and_jacobian(solver, [None, q], q)
    given, poses, J = told[0]
    assert solver.joint_names == rig.names and np.array_equal(given, q)
    np.testing.assert_allclose(poses, rig.poses(q), atol=1e-12)
    np.testing.assert_allclose(r, [*poses[0][:3, 3], *poses[1][:3, 3], q.sum(), 0, 0])
    steps = [rig.residuals(q + step, poses)[1] / 1e-7 for step in 1e-7 * np.eye(len(q))]
    in_base = np.kron(np.eye(2), poses[1][:3, :3]) @ np.transpose(steps)
    np.testing.assert_allclose(J, in_base, atol=1e-5)
    np.testing.assert_allclose(A[3:7], [*J[:3], np.ones(len(q))], atol=1e-5)


@pytest.mark.parametrize("kind", [Height, HeightWithJacobian])
def test_solve_meets_it_beside_two_poses(kind):
    rig, solver = g1_with(kind(ELBOW))
    for q in random_q(rig, np.random.default_rng(0), 8):
        left, right, elbow = rig.targets(q)
        solution = solver.solve([left, right, elbow[2, 3]])
        assert solution.success and rig.inside(solution.q)
        assert rig.errors(solution.q, [left, right, elbow])[:2].max() <= 1e-5
        assert rig.poses(solution.q)[2][2, 3] == pytest.approx(elbow[2, 3], abs=1e-5)


@pytest.mark.parametrize("kind", [Height, HeightWithJacobian])
@pytest.mark.parametrize("more_tasks", [(), (PostureTask(),)])
def test_steps_follow_it_within_the_limits(kind, more_tasks):
    rig, solver = g1_with(kind(ELBOW), *more_tasks)
    start = q = (rig.lower + rig.upper) / 2
    end = near(rig, np.random.default_rng(0), start, 0.3)
    for wanted in np.linspace(start, end, 40):
        left, right, elbow = rig.targets(wanted)
        targets = [left, right, elbow[2, 3], start][: 3 + len(more_tasks)]
        solution = solver.step(targets, q, 0.01)
        assert np.all(np.abs(solution.q - q) <= 0.01 * rig.speeds)
        q = solution.q
        assert solution.success and rig.errors(q, [left, right, elbow])[:2].max() <= 1e-5
        assert rig.poses(q)[2][2, 3] == pytest.approx(elbow[2, 3], abs=1e-5)


def test_at_a_later_priority_it_gets_only_what_is_left():
    rig, solver = g1_with(Height(ELBOW, priority=2))
    q = (rig.lower + rig.upper) / 2
    left, right, elbow = rig.targets(q)
    solution = solver.solve([left, right, 5.0], q)
    height = rig.poses(solution.q)[2][2, 3]
    assert solution.success and rig.errors(solution.q, [left, right, elbow])[:2].max() <= 1e-5
    assert height > elbow[2, 3] + 0.02
    assert solution.position_errors[2] == pytest.approx(5 - height)


def test_an_inequality_is_a_limit_for_later_priorities():
    solver = TaskSolver(lift(), [Above("left"), PoseTask("left", priority=2)])
    for z, expected in [(0.5, 0.5), (-0.5, 0.1)]:
        targets = [0.1, pose_at(0.3, 0, z)]
        q = np.array([0.3, 0.0])
        for _ in range(40):
            q = solver.step(targets, q, 0.02).q
            assert q[0] >= 0.1 - 1e-5
        np.testing.assert_allclose([q, solver.solve(targets).q], [[expected, 0.3]] * 2, atol=1e-4)


def test_weights_share_a_conflict():
    tasks = [Position("left", weight=[1, 0, 3]), Position("left")]
    solver = TaskSolver(lift(), tasks)
    q = np.zeros(2)
    for _ in range(20):
        q = solver.step([(0.4, 9, 0.4), (0, 0, 0)], q, 1.0).q
    np.testing.assert_allclose(q, [0.3, 0.2], atol=1e-4)


def test_it_avoids_collisions():
    robot = lift(BALL)
    scene = Scene(robot)
    scene.add_box("ceiling", (3, 3, 0.2), pose_at(0, 0, 0.5))
    solver = TaskSolver(robot, [Height("left")], scene=scene, locked={"right": -0.9}, timeout=0.02)
    q = np.array([0.0, 0.5])
    for _ in range(100):
        solution = solver.step([0.5], q, 0.01)
        q = solution.q
    assert 0.38 < q[0] < 0.39 and "ceiling" in solution.cause.bodies
    assert solver.solve([0.5]).status is Status.IN_COLLISION


def test_a_failure_names_the_task():
    solver = TaskSolver(lift(), [Height("left")], timeout=0.3)
    stepped = solver.step([2.0], [1.0, 0.0], 0.01)
    assert stepped.cause.joint == "lift" and "task 0, Height is still 1 off" in stepped.message
    solved = solver.solve([2.0])
    assert not solved.success and solved.failed_task == 0 and "Height" in solved.message
    assert solved.q[0] == 1


@pytest.mark.parametrize("exception", [ZeroDivisionError, KeyboardInterrupt, TypeError])
@pytest.mark.parametrize("good_calls", [0, 1, 4])
def test_its_exception_reaches_the_caller(exception, good_calls):
    calls = []

    class Failing(Height):
        def error(self, kinematics, target):
            calls.append(target)
            if target == 0.5 and len(calls) > good_calls:
                raise exception("mine")
            return super().error(kinematics, target)

    solver = TaskSolver(lift(), [Failing("left")])
    for call in (lambda z: solver.solve([z]), lambda z: solver.step([z], np.zeros(2), 1.0)):
        calls.clear()
        with pytest.raises(exception, match="mine"):
            call(0.5)
        assert len(calls) == good_calls + 1
        assert call(0.25).q[0] == pytest.approx(0.25, abs=1e-5)


@pytest.mark.parametrize(
    ("result", "words"),
    [
        (None, "must return numbers"),
        ("1", "must return numbers"),
        ([1, [2]], "must return numbers"),
        (1j, "must return numbers"),
        ([1.0, 2.0], r"shape \(2,\), but with size = 1"),
        (math.nan, "finite"),
        (1e200, "finite"),
    ],
)
def test_a_bad_error(result, words):
    solver = TaskSolver(lift(), [PostureTask(), Returning()])
    with pytest.raises(RequestError, match=f"task 1, Returning: error.*{words}") as raised:
        solver.step([np.zeros(2), result], np.zeros(2), 0.01)
    assert raised.value.cause.task == 1


def test_a_bad_jacobian_and_an_undeclared_link():
    def solve(**members):
        TaskSolver(lift(), [type("Mine", (Height,), members)("left")]).solve([0.5])

    with pytest.raises(RequestError, match=r"jacobian\(\) returned the shape \(6, 2\).*\(1, 2\)"):
        solve(jacobian=lambda _, kinematics, __: kinematics.jacobian("left"))
    with pytest.raises(RequestError, match="task 0, Mine: it reads link 'right'"):
        solve(error=lambda _, kinematics, __: kinematics.pose("right"))
    with pytest.raises(ValueError, match="read-only"):
        solve(error=lambda _, kinematics, __: kinematics.pose("left").fill(0))


@pytest.mark.parametrize(
    ("members", "words"),
    [
        ({"links": "left"}, "links must be a list"),
        ({"links": ["lfet"]}, "no link 'lfet'"),
        ({"links": []}, "needs its links"),
        ({"size": 0}, "size must be"),
        ({"size": 2.0}, "size must be"),
        ({"size": 193}, "size must be"),
        ({"size": 190}, "195 rows, past the limit of 192"),
        ({"bounds": (1, 0)}, "bounds must be"),
        ({"bounds": 0}, "bounds must be"),
        ({"bounds": (0, [1, 2])}, "bounds must be"),
        ({"bounds": (math.nan, 0)}, "bounds must be"),
        ({"bounds": (math.inf, math.inf)}, "bounds must be"),
        ({"priority": 0.5}, "priority must be"),
        ({"weight": [1, 1]}, "weight must have"),
        ({"error": Task.error}, "Mine must define error"),
    ],
)
def test_a_bad_task(members, words):
    mine = type("Mine", (Returning,), members)()
    with pytest.raises(IKError, match=words):
        TaskSolver(lift(), [mine, Height("base")])


def test_a_compiled_task_does_not_ignore_an_override():
    class Mine(PoseTask):
        error = Height.error

    assert isinstance(PoseTask("left"), Task)
    with pytest.raises(RequestError, match="derive it from Task"):
        TaskSolver(lift(), [Mine("left")])


def test_each_thread_has_its_own_target():
    solver = TaskSolver(lift(), [Height("left")], timeout=10)
    heights = np.linspace(-0.9, 0.9, 300)
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda z: solver.solve([z]).q[0], heights))
    np.testing.assert_allclose(found, heights, atol=1e-5)


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
def test_a_copy_outlives_its_original(copied):
    twin = copied(TaskSolver(lift(), [Height("left")]))
    gc.collect()
    assert twin.solve([0.4]).q[0] == pytest.approx(0.4, abs=1e-5)
