"""Tasks among obstacles. Geometry judges the balls, and Pinocchio the demo robot."""

import math

import numpy as np
import pytest

from ik_node import PoseTask, PostureTask, Status, TaskSolver
from ik_node.collision import Scene
from ik_node.collision.check.proximity import near_pairs
from ik_node.tasks.solver import solve_nearest
from support.collision_judge import CollisionJudge, pose_at
from support.robots import TWO_ARMS, random_q
from support.shaped import BALL, lift
from support.two_hands import TaskRig

DT = 0.01
NO_HURRY = 10.0  # s
TABLE = 0.1  # m above the base
BOXES = {"table": ((0.4, 0.6, 0.05), pose_at(0.45, 0, TABLE))}
HANDS = [PoseTask("left_tool"), PoseTask("right_tool")]


@pytest.fixture(scope="module")
def two_arms():
    scene = Scene(TWO_ARMS.robot())
    scene.add_box("table", *BOXES["table"])
    rig = TaskRig(TWO_ARMS.path.read_text(), HANDS, scene=scene, timeout=NO_HURRY)
    judge = CollisionJudge(TWO_ARMS, boxes=BOXES, joint_names=rig.names)
    geometry = judge.geometry
    rng = np.random.default_rng(0)
    always = set(range(len(geometry.collisionPairs)))  # neighbours, across a ball joint
    for q in random_q(rig, rng, 20):
        always &= judge.touching(q)
    for pair in always:
        judge.results.deactivateCollisionPair(pair)
    return rig, scene, judge


def test_solutions_are_free(two_arms):
    rig, _, judge = two_arms
    postures = random_q(rig, np.random.default_rng(0), 150)
    blind = TaskSolver(rig.robot, HANDS)
    collisions = 0
    for q in [q for q in postures if not judge.within(q, 0.01)][:40]:
        targets = rig.targets(q)
        collisions += judge.collides(blind.solve(targets).q)
        for solution in (rig.solver.solve(targets), solve_nearest(rig.solver, targets, 0 * q)):
            assert solution.success and rig.errors(solution.q, targets).max() <= 1e-5
            assert not judge.collides(solution.q)
    assert collisions > 0


def test_steps_never_touch(two_arms):
    rig, _, judge = two_arms
    rng = np.random.default_rng(0)
    q = np.zeros(len(rig.names))
    held = set()
    for point in [(0.45, 0, TABLE), (0.3, 0, 0.6), (0, 0, 0.3)]:  # both hands to one place
        targets = [pose_at(*point)] * 2
        for dt in rng.choice([0.01, 0.05, 0.3], 30):
            solution = rig.solver.step(targets, q, dt)
            assert judge.first_collision(np.linspace(q, solution.q, 5)) is None
            assert np.all(np.abs(solution.q - q) <= rig.speeds * dt) and rig.inside(solution.q)
            q = solution.q
        held.add(solution.status)
    assert held == {Status.IN_COLLISION}


def test_the_gradients_of_distances(two_arms):
    rig, scene, judge = two_arms
    joints = rig.solver._kernels.problem.joints
    count = 0

    def rooms(q):  # of each two links, the least
        return {p.bodies: p for p in reversed(near_pairs(scene, joints, q, 0.15))}

    rng = np.random.default_rng(1)
    for q in [q for q in random_q(rig, rng, 20) if not judge.collides(q)]:
        step = 1e-4 * rng.normal(size=len(q))
        ahead = rooms(q + step)
        behind = rooms(q - step)
        for bodies, pair in rooms(q).items():
            if 0 < pair.extra_clearance < 0.1:
                change = (ahead[bodies].extra_clearance - behind[bodies].extra_clearance) / 2
                count = count + 1
                assert pair.gradient @ step == pytest.approx(change, abs=2e-6)
    assert count > 20


def balls(*tasks, **settings):
    """Two of 1 cm radius on a lift; a wall's face is at x = 0.5."""
    robot = lift(BALL)
    scene = Scene(robot, '<robot name="shaped"/>')
    scene.add_box("wall", (0.002, 4, 4), pose_at(0.501, 0, 0))
    return TaskSolver(robot, tasks, scene=scene, **settings)


def test_the_arms_may_not_meet():
    solver = balls(PoseTask("left"), PoseTask("right"), timeout=0.005)
    solution = solver.solve([pose_at(0.1, 0, 0), pose_at(0.11, 0, 0)])
    assert solution.status is Status.IN_COLLISION
    assert "'left'" in solution.message and "'right'" in solution.message
    assert solver.solve([pose_at(0.1, 0, 0), pose_at(0.13, 0, 0)]).success


def test_a_later_priority_stops_short_of_an_obstacle():
    anywhere = PoseTask("left", tolerance=[math.inf, 0, 0, 0, 0, 0])
    solver = balls(anywhere, PostureTask(), locked={"right": -1}, timeout=NO_HURRY)
    solution = solver.solve([np.eye(4), [0, 0.5]], [0, 0])
    assert solution.success and 0.4 < solution.q[1] < 0.49


@pytest.mark.parametrize("dt", [0.001, DT, 1.0])
def test_a_step_slows_before_a_thin_wall_and_slides_along_it(dt):
    solver = balls(PoseTask("left"), locked={"right": -1})
    way = [np.array([0, 0.42])]
    for _ in range(max(int(0.4 / dt), 20)):
        solution = solver.step([pose_at(0.9, 0, 0.3)], way[-1], dt)
        way.append(solution.q)
    z, x = np.transpose(way)
    assert np.all(np.diff(x) >= -1e-6) and 0.487 < x[-1] < 0.49
    assert np.all(np.diff(x) <= 0.5 * (0.49 - x[:-1])) and z[-1] == pytest.approx(0.3, abs=1e-3)
    assert solution.status is Status.IN_COLLISION
    assert "'left' is too near to 'wall'" in solution.message
    assert solution.cause.bodies == ("left", "wall")
    assert solver.step([pose_at(x[-1] - dt / 2, 0, z[-1])], way[-1], dt).success


def test_a_step_leaves_contact_and_is_no_success_until_then():
    solver = balls(PoseTask("left"), locked={"right": -1})
    q = np.array([0, 0.495])
    statuses = []
    for _ in range(20):
        solution = solver.step([pose_at(0.495, 0, 0)], q, DT)
        assert solution.q[1] <= q[1] + 1e-6
        q = solution.q
        statuses = [*statuses, solution.status]
    assert q[1] < 0.49 and set(statuses) == {Status.IN_COLLISION}


def test_a_locked_joint_counts_where_it_is_locked():
    solver = balls(PoseTask("left"), locked={"right": -0.5}, timeout=0.005)
    assert solver.solve([np.eye(4)]).success  # the scene itself has it at 0
    assert solver.solve([pose_at(-0.5, 0, 0)]).status is Status.IN_COLLISION
    q = np.array([0, -0.4])
    for _ in range(60):
        q = solver.step([pose_at(-0.9, 0, 0)], q, DT).q
    assert -0.48 < q[1] < -0.475
