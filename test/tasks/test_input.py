"""Bad input, unusual arrays, the stated limits, pickling and threads."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from ik_node import (
    DescriptionError,
    IKError,
    LookAtTask,
    PoseTask,
    PostureTask,
    RequestError,
    Robot,
    TaskSolver,
)
from ik_node.collision import Scene
from support.collision_judge import pose_at
from support.generated import random_tree
from support.robots import DEMO, random_q
from support.shaped import BALL, joint, lift, link, robot_of, two_levers
from support.tasks import near
from support.two_hands import G1, TaskRig

A = PoseTask("a")
POSE = pose_at(2, 0, 0)
POINT = np.array([5.0, 0, 0])
Q = np.zeros(4)
NAN = math.nan
INF = math.inf


@pytest.mark.parametrize(
    ("tasks", "settings", "words"),
    [
        ([], {}, "no tasks"),
        (A, {}, "list of tasks"),
        ([A, "b"], {}, "task 1 must be a PoseTask"),
        ([A] * 33, {}, "33 tasks are past the limit of 32"),
        ([PostureTask()], {}, "PostureTask needs another"),
        ([A, PoseTask("bb")], {}, "task 1: no link 'bb'"),
        ([PoseTask(None)], {}, "no link .None"),
        ([PoseTask("a", frame="world")], {}, "no link 'world'"),
        ([PoseTask("base")], {}, "moves link 'base'"),
        ([LookAtTask("a", frame="a2")], {}, "moves link 'a' relative to 'a2'"),
        ([A], {"locked": {"a1": 0, "a2": 0}}, "no unlocked joint moves link 'a'"),
        ([A], {"locked": {"a3": 0}}, "no moving joint 'a3'"),
        ([A], {"locked": {"a1": NAN}}, "'a1' needs a finite value"),
        ([A], {"locked": {"a1": "0"}}, "'a1' needs a finite value"),
        ([A], {"locked": ["a1"]}, "locked must map"),
        ([A], {"base": "b"}, "base 'b' must be fixed"),
        ([A], {"timeout": 0}, "timeout"),
        ([A], {"position_tolerance": -1}, "position_tolerance"),
        ([A], {"scene": "table"}, "scene must be"),
    ],
)
def test_a_bad_solver(tasks, settings, words):
    with pytest.raises(IKError, match=words):
        TaskSolver(two_levers(), tasks, **settings)


def test_an_error_about_one_task_has_its_index():
    with pytest.raises(DescriptionError) as unknown_link:
        TaskSolver(two_levers(), [A, PoseTask("nowhere")])
    with pytest.raises(RequestError) as no_task:
        TaskSolver(two_levers(), [A, A, "b"])
    with pytest.raises(RequestError) as bad_target:
        TaskSolver(two_levers(), [A, PoseTask("b")]).solve([POSE, POINT])
    with pytest.raises(RequestError) as bad_setting:
        TaskSolver(two_levers(), [A], position_tolerance=0)
    errors = [unknown_link, no_task, bad_target, bad_setting]
    assert [error.value.cause.task for error in errors] == [1, 2, 1, None]


def test_another_robots_scene():
    with pytest.raises(IKError, match="'a1'"):
        TaskSolver(two_levers(), [A], scene=Scene(DEMO.robot()))


def test_a_follower_cannot_be_locked():
    follower = joint("a", "b", "revolute", more='<mimic joint="a"/>')
    robot = robot_of(*map(link, ("base", "a", "b")), joint("base", "a", "revolute"), follower)
    with pytest.raises(RequestError, match="'b' follows 'a'"):
        TaskSolver(robot, [PoseTask("b")], locked={"b": 0})


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        (PoseTask, "priority", 1.5),
        (PoseTask, "weight", 0),
        (PoseTask, "weight", NAN),
        (PoseTask, "weight", "1"),
        (PoseTask, "tool", np.ones((4, 4))),
        (PoseTask, "tolerance", [0.1] * 5),
        (LookAtTask, "axis", (0, 0, 0)),
        (LookAtTask, "axis", (0, NAN, 1)),
    ],
)
def test_a_bad_task(kind, name, value):
    with pytest.raises(RequestError, match=name):
        kind("a", **{name: value})


@pytest.fixture(scope="module")
def solver():
    gaze = LookAtTask("b", axis=(1, 0, 0))
    return TaskSolver(two_levers(), [A, gaze, PostureTask(priority=1)], timeout=0.005)


@pytest.mark.parametrize(
    ("targets", "q", "words"),
    [
        ([POSE, POINT], Q, "2 targets for 3 tasks"),
        ([POSE, POINT, Q, Q], Q, "4 targets for 3 tasks"),
        ([], Q, "0 targets"),
        (None, Q, "targets must be a list"),
        ([POINT, POSE, Q], Q, r"task 0, the pose of 'a': target must have shape \(4, 4\)"),
        ([POSE.ravel(), POINT, Q], Q, "task 0.*shape"),
        ([[[1, 0], [0]], POINT, Q], Q, "task 0.*must be numbers"),
        ([POSE.T.copy(), POINT, Q], Q, "task 0.*transposed"),
        ([np.diag([2.0, 1, 1, 1]), POINT, Q], Q, "task 0.*no rotation"),
        ([np.diag([-1.0, 1, 1, 1]), POINT, Q], Q, "task 0.*no rotation"),
        ([pose_at(NAN, 0, 0), POINT, Q], Q, "task 0.*finite"),
        ([pose_at(1e200, 0, 0), POINT, Q], Q, "task 0.*within"),
        ([POSE, POINT + INF, Q], Q, "task 1, the gaze of 'b'.*finite"),
        ([POSE, POINT + NAN, Q], Q, "task 1.*finite"),
        ([POSE, POINT, Q + INF], Q, "task 2, the posture.*finite"),
        ([POSE, POINT, Q[:3]], Q, "task 2.*shape"),
        ([POSE, POINT, Q], Q[:3], "(q|seed) must have shape"),
        ([POSE, POINT, Q], Q[None], "(q|seed) must have shape"),
        ([POSE, POINT, Q], Q + NAN, "(q|seed) must be finite"),
        ([POSE, POINT, Q], Q + 1e300, "(q|seed) must lie within"),
    ],
)
def test_a_bad_request(solver, targets, q, words):
    with pytest.raises(RequestError, match=words):
        solver.solve(targets, q)
    with pytest.raises(RequestError, match=words):
        solver.step(targets, q, 0.01)


@pytest.mark.parametrize("dt", [0, -0.01, NAN, INF, None, "0.01", 10**400])
def test_a_bad_dt(solver, dt):
    with pytest.raises(RequestError, match="dt must be"):
        solver.step([POSE, POINT, Q], Q, dt)


@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        np.asfortranarray,
        lambda a: a.astype(np.int64),
        lambda a: a.astype(np.float32),
        lambda a: a.astype(">f8"),
        lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
        lambda a: np.broadcast_to(a, a.shape),
    ],
)
def test_any_kind_of_array(convert):
    """At the origin, a pose that is read by columns is still a pose."""
    tasks = [PoseTask("a1"), LookAtTask("b", axis=(1, 0, 0)), PostureTask()]
    solver = TaskSolver(two_levers(), tasks, timeout=10)
    quarter_turn = np.eye(4)[[1, 0, 2, 3]]
    targets = [quarter_turn * [1, -1, 1, 1], np.array([0.0, 5, 0]), np.ones(3)]
    q = np.ones(3)
    expected = solver.solve(targets, q).q, solver.step(targets, q, 1.0).q
    assert expected[0][0] == pytest.approx(math.pi / 2, abs=1e-4)
    for t in range(len(targets)):
        given = [*targets[:t], convert(targets[t]), *targets[t + 1 :]]
        for start in (q, convert(q)):
            answers = solver.solve(given, start).q, solver.step(given, start, 1).q
            np.testing.assert_allclose(answers, expected, atol=1e-4)


def test_very_far_targets_give_finite_answers(solver):
    targets = [pose_at(1e12, -1e12, 1e12), POINT * 1e11, Q + 1e9]
    for solution in (solver.solve(targets), solver.step(targets, Q, 1e300)):
        assert not solution.success and np.abs(solution.q).max() <= 4 and solution.message


@pytest.mark.parametrize("priorities", [1, 4])
def test_the_most_tasks_and_joints_on_a_thread(priorities):
    rng = np.random.default_rng(0)
    tasks = [PoseTask(f"tip{t}", priority=1 + t % priorities) for t in range(32)]
    rig = TaskRig(random_tree(rng, 8, [6] * 32), tasks, timeout=10)
    assert len(rig.names) == 200
    q = random_q(rig, rng)
    targets = rig.targets(q)
    start = near(rig, rng, q, 0.002)
    with ThreadPoolExecutor() as pool:
        solve = pool.submit(rig.solver.solve, targets, start).result()
        step = pool.submit(rig.solver.step, targets, start, 0.01).result()
    assert solve.success and rig.errors(solve.q, targets).max() <= 1e-5
    assert step.success and rig.errors(step.q, targets)[::priorities].max() <= 1e-5


@pytest.mark.parametrize("mimic", [False, True])
def test_too_many_joints(mimic):
    robot = Robot.from_urdf(random_tree(np.random.default_rng(0), 1, [100, 100], mimic))
    with pytest.raises(DescriptionError, match="201 moving joints; the limit is 200"):
        TaskSolver(robot, [PoseTask("tip0"), PoseTask("tip1")])


def test_threads_share_a_solver():
    rig = G1.rig(PostureTask(), timeout=10)
    requests = [rig.targets(q) for q in random_q(rig, np.random.default_rng(0), 60)]

    def answers(targets):
        return rig.solver.solve(targets).q, rig.solver.step(targets, rig.lower, 0.1).q

    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal(list(pool.map(answers, requests)), list(map(answers, requests)))


def test_pickling():
    robot = lift(BALL)
    targets = [pose_at(0.5, 0, 0.2), pose_at(-0.5, 0, 0.2)]
    tasks = [PoseTask("left"), PoseTask("right")]
    q = [0, 0.1, -0.1]
    for scene in (None, Scene(robot)):
        solver = TaskSolver(robot, tasks, scene=scene)
        twin = pickle.loads(pickle.dumps(solver))
        np.testing.assert_allclose(twin.solve(targets).q, [0.2, 0.5, -0.5], atol=1e-5)
        solution = pickle.loads(pickle.dumps(twin.step(targets, q, 0.01)))
        np.testing.assert_allclose(solution.q, [0.01, 0.11, -0.11])
        assert "velocity limit" in solution.message
        assert solution.cause.joint == "lift"
