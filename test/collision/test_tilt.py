"""A held part's `max_tilt`, in each query of the engine. Pinocchio measures the tilt."""

import json
import math
import pickle

import numpy as np
import pytest

from ik_node import PoseTask, RequestError, Solver, Status, TaskSolver
from ik_node.collision import Scene
from ik_node.collision.check.sweep import first_contact
from ik_node.collision.scene.grasp_record import hold_as_recorded, record_of
from ik_node.collision.scene.scene import editing, state_of
from ik_node.ros.moveit.contacts import contacts
from support.collision_judge import pose_at
from support.cups import hold_cup, tilts, turned
from support.judge import Judge
from support.robots import DEMO
from support.shaped import BALL, gantry, joint, link, robot_of

ROBOT = DEMO.robot()
CHAIN = DEMO.chain()
JUDGE = Judge.of(DEMO)
GRASP = np.array([0.2, 0.1, -0.2, 0.4, -0.5, 0.3])  # in which no axis of the tool is vertical
MAX_TILT = 0.2
FREE = 0.96 * MAX_TILT  # less the margin


def holding(max_tilt=MAX_TILT):
    scene = Scene(ROBOT)
    hold_cup(scene, CHAIN, GRASP, max_tilt)
    return scene


def ladle():
    """Its one joint tilts the cup by its own angle."""
    robot = robot_of(link("base"), link("arm", BALL), joint("base", "arm", "continuous", "1 0 0"))
    scene = Scene(robot)
    hold_cup(scene, robot.chain(), [0.0], MAX_TILT)
    return scene, robot.chain()


def test_a_configuration_is_free_just_if_the_part_is_within_its_tilt():
    scene = holding()
    Q = GRASP + np.random.default_rng(0).uniform(-0.2, 0.2, (300, 6))
    Q[:, 0] *= 5  # a turn about the vertical is no tilt
    upright = tilts(JUDGE, GRASP, Q) < FREE
    assert 50 < upright.sum() < 250
    assert scene.is_free(CHAIN, Q).tolist() == upright.tolist()
    assert scene.contact(CHAIN, Q[~upright][0]) == ("cup", "cup")
    assert pickle.loads(pickle.dumps(scene)).is_free(CHAIN, Q).tolist() == upright.tolist()
    assert scene.distance(CHAIN, Q[~upright][0])[0] > 0
    scene.detach("cup", {"base_yaw": 3.0})
    assert scene.is_free(CHAIN, Q).all()


def test_a_chain_that_does_not_move_the_part_is_not_held_to_its_tilt():
    arms = [
        link(name, BALL, f"{x} 0 0") + joint("base", name, "revolute", "1 0 0")
        for name, x in (("a", 1), ("b", -1))
    ]
    robot = robot_of(link("base"), *arms)
    scene = Scene(robot)
    hold_cup(scene, robot.chain("base", "a"), [0.0], MAX_TILT)
    scene.set_joint_positions({"a": 1.0})
    assert scene.contact(robot.chain("base", "b"), [1.0]) is None


def test_a_solution_that_tilts_the_part_is_refused_by_its_name():
    scene = holding()
    start = CHAIN.fk(GRASP)
    solver = Solver(CHAIN, scene=scene)
    tasks = TaskSolver(ROBOT, [PoseTask(DEMO.tip)], scene=scene)
    for solve in (solver.solve, lambda target, seed: tasks.solve([target], seed)):
        assert solve(turned(start, (0.19, 0, 0)), GRASP).success
        assert solve(turned(start, (0, 0, 1.0)), GRASP).success
        refused = solve(turned(start, (0.21, 0, 0)), GRASP)
        assert refused.status is Status.IN_COLLISION
        assert refused.cause.bodies == ("cup", "cup")
        assert "violates the max_tilt of 'cup' (0.2 rad)" in refused.message
    batch = solver.solve_batch([turned(start, (0, angle, 0)) for angle in (0.19, 0.21)])
    assert batch.success.tolist() == [True, False]


def upright_poses(scene, count):
    """Poses with the orientation of the grasp, and how far the joints must go to each."""
    rng = np.random.default_rng(0)
    solver = Solver(CHAIN, scene=scene, mode="closest")
    found = []
    while len(found) < count:
        target = pose_at(*rng.uniform(-0.2, 0.2, 3)) @ CHAIN.fk(GRASP)
        if (solution := solver.solve(target, GRASP)).success:
            found.append((target, math.dist(solution.q, GRASP)))
    return found


@pytest.mark.parametrize("max_tilt", [0.02, MAX_TILT])
@pytest.mark.parametrize("mode", ["speed", "closest"])
def test_a_position_alone_is_solved_upright_and_near_the_seed(max_tilt, mode):
    scene = holding(max_tilt)
    targets, distances = zip(*upright_poses(scene, 20), strict=True)
    solver = Solver(CHAIN, scene=scene, mode=mode, timeout=1.0)
    singles = [solver.solve(target, GRASP, position_only=True) for target in targets]
    batch = solver.solve_batch(targets, GRASP, position_only=True)
    assert all(each.success for each in singles) and batch.success.all()
    assert solver.reachable(targets, position_only=True).all()
    for Q in (np.array([each.q for each in singles]), batch.q):
        assert tilts(JUDGE, GRASP, Q).max() <= max_tilt
        assert max(JUDGE.errors(*pair)[0] for pair in zip(Q, targets, strict=True)) <= 1e-5
        assert (np.linalg.norm(Q - GRASP, axis=1) <= 1.1 * np.array(distances)).all()


def test_all_solutions_of_a_position_are_upright_and_sorted():
    scene = holding(0.02)
    ((target, _),) = upright_poses(scene, 1)
    solutions = Solver(CHAIN, scene=scene, timeout=1.0).solve_all(target, GRASP, position_only=True)
    Q = np.array([each.q for each in solutions])
    assert len(Q) > 20 and tilts(JUDGE, GRASP, Q).max() <= 0.02
    assert (np.diff(np.linalg.norm(Q - GRASP, axis=1)) >= -1e-9).all()


def test_with_position_priority_the_part_tilts_as_far_as_it_may():
    target = turned(CHAIN.fk(GRASP), (0.5, 0, 0))
    solver = Solver(CHAIN, scene=holding(), timeout=1.0)
    solution = solver.solve(target, GRASP, position_priority=True)
    metres, radians = JUDGE.errors(solution.q, target)
    assert solution.success and metres <= 1e-5 and 0.5 - MAX_TILT <= radians < 0.4


@pytest.mark.parametrize("max_tilt", [0.01, MAX_TILT])
def test_a_step_goes_up_to_the_tilt_and_on_along_it(max_tilt):
    solver = TaskSolver(ROBOT, [PoseTask(DEMO.tip)], scene=holding(max_tilt))
    target = turned(CHAIN.fk(GRASP), (0.5, 0.2, 0))
    target[:3, 3] += (0, -0.1, 0.05)
    Q = [GRASP]
    for _ in range(150):
        step = solver.step([target], Q[-1], 0.01)
        Q.append(step.q)
    angles = tilts(JUDGE, GRASP, Q)
    assert 0.85 * max_tilt < angles[-1] <= angles.max() <= max_tilt
    assert JUDGE.errors(Q[-1], target)[0] < 0.002
    assert "held back by the max_tilt of 'cup'" in step.message


def test_a_segment_passes_just_if_the_part_is_upright_all_along():
    scene = holding()
    rng = np.random.default_rng(1)
    solver = Solver(CHAIN)
    verdicts = []
    for _ in range(60):
        target = turned(CHAIN.fk(GRASP), (0, 0, rng.uniform(-1.5, 1.5)))
        ends = [GRASP, solver.solve(turned(target, rng.uniform(-0.1, 0.1, 3)), GRASP).q]
        most = tilts(JUDGE, GRASP, np.linspace(*ends, 100)).max()
        blocked = first_contact(scene, CHAIN, ends)
        assert most > FREE - 1e-3 if blocked else most < 0.97 * MAX_TILT
        verdicts.append(blocked and blocked.bodies)
    assert 5 < verdicts.count(("cup", "cup")) < 55


def test_whole_turns_between_two_rows_are_seen():
    scene, chain = ladle()
    assert first_contact(scene, chain, [[0.0], [0.1], [0.1 + 4 * math.tau]]).index == 1


def test_a_part_that_starts_tilted_may_only_come_back():
    scene, chain = ladle()
    assert first_contact(scene, chain, [[0.5], [0.5], [0.3], [-0.19]]) is None
    assert first_contact(scene, chain, [[0.5], [0.51]]).index == 0
    assert first_contact(scene, chain, [[0.5], [0.3], [0.31]]).index == 1
    assert first_contact(scene, chain, [[0.5], [0.1], [0.15], [0.2]]).index == 2


def test_the_limit_stays_when_supports_are_added():
    scene, chain = ladle()
    scene.add_box("shelf", (1, 1, 1), pose_at(0, 0, -2))
    with pytest.raises(RequestError, match="already"):
        scene.attach("cup", "arm", {}, supports=["shelf"], max_tilt=1.0)
    scene.attach("cup", "arm", {"arm": 0.1}, supports=["shelf"])
    assert scene.is_free(chain, [[-0.19], [0.21]]).tolist() == [True, False]


def test_moveits_check_of_a_state_has_a_contact_for_a_tilted_part():
    scene, chain = ladle()
    assert not list(contacts(scene, chain, {"arm": 0.1}))
    (contact,) = contacts(scene, chain, {"arm": math.pi / 2})
    assert contact.bodies == ("cup", "cup")
    assert contact.position == pytest.approx([0, -0.03, 0])


def test_a_recorded_grasp_keeps_what_was_up():
    world = state_of(holding()).world
    record = json.loads(json.dumps(record_of(world, "cup")))
    copy = Scene(ROBOT)
    copy.add_box("cup", (0.05,) * 3, world.obstacles["cup"].shape.pose, link=DEMO.tip)
    for bad in (0.2, {"max_tilt": 0.2}, {"max_tilt": 0.2, "up": [0, 0, 2]}):
        with pytest.raises(RequestError, match="of 'cup' must have"), editing(copy) as draft:
            hold_as_recorded(draft, "cup", record | {"tilt": bad})
    with editing(copy) as draft:
        hold_as_recorded(draft, "cup", record)
    Q = GRASP + np.random.default_rng(2).uniform(-0.2, 0.2, (50, 6))
    assert copy.is_free(CHAIN, Q).tolist() == (tilts(JUDGE, GRASP, Q) < FREE).tolist()


@pytest.mark.parametrize("max_tilt", [0, -0.1, 0.001, 10, math.nan, math.inf, True, "a", [0.1]])
def test_a_bad_max_tilt_is_refused_and_attaches_nothing(max_tilt):
    scene, chain = gantry()
    with pytest.raises(RequestError, match="the max_tilt of 'cup'"):
        hold_cup(scene, chain, [0, 0, 0], max_tilt)
    assert not scene.attached
