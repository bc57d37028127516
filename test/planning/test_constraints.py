"""Constraints on the way: `Planner`'s, a held part's tilt, and a FREE waypoint's tolerance."""

import math
import pickle

import numpy as np
import pinocchio as pin
import pytest

from ik_node import (
    DescriptionError,
    LookAtTask,
    LoopTask,
    PoseTask,
    PostureTask,
    RequestError,
    Solver,
    Status,
    Task,
    TaskSolver,
    Waypoint,
    plan_path,
    time_path,
)
from ik_node.collision import Scene
from ik_node.collision.scene.constrained import with_constraints
from ik_node.collision.scene.scene import checker_of
from ik_node.model.chain import tree_of
from ik_node.model.group import JointGroup
from ik_node.planning import Planner
from ik_node.planning.constraints import checked_constraints
from support import divider
from support.carrying import HANDS, JOINTS, hand_poses
from support.cluttered import scene_of
from support.collision_judge import SRDF, CollisionJudge, pose_at
from support.cups import CUP, T_TOOL_CUP, hold_cup, tilts, turned
from support.judge import Judge
from support.problems import sampled
from support.robots import DEMO, PANDA, TWO_ARMS, UR5, random_q
from support.shaped import gantry, two_levers

AMPLE = 10.0  # s, so that no test depends on the load
INF = math.inf
UPRIGHT = (INF, INF, INF, 0.05, 0.05, INF)
CHAIN = UR5.chain()
JUDGE = Judge.of(UR5)
HOME = divider.HOME
DOWN = CHAIN.fk(HOME)
ACROSS = turned(pose_at(0, -2 * DOWN[1, 3], 0) @ DOWN, (0, 0, 0.7))


@pytest.fixture
def scene():
    return scene_of(UR5, UR5.robot(), divider.BOXES)


def planned(planner, start, goal, constraints=()):
    path = planner.plan(start, goal, constraints=constraints, timeout=AMPLE)
    assert path.success, path.message
    assert np.array_equal(path.q[0], start)
    return sampled(path.q, 0.002)


def pose_error(T, target):
    """Along and about the target's axes, by Pinocchio."""
    relative = np.linalg.solve(target, T)
    return np.concatenate([relative[:3, 3], pin.log3(relative[:3, :3])])


def largest_errors(Q, target, judge=JUDGE):
    return np.abs([pose_error(judge.fk(q), target) for q in Q]).max(axis=0)


def hits_something(Q):
    return CollisionJudge(UR5, SRDF[UR5], divider.BOXES).first_collision(Q[::5]) is not None


@pytest.mark.parametrize("max_tilt", [0.01, 0.1, 1.0])
def test_a_detour_keeps_a_held_cup_upright(scene, max_tilt):
    hold_cup(scene, CHAIN, HOME, max_tilt)
    Q = planned(Planner(CHAIN, scene), HOME, ACROSS)
    assert tilts(JUDGE, HOME, Q).max() < max_tilt
    assert max(JUDGE.errors(Q[-1], ACROSS)) < 2e-5
    judge = CollisionJudge(UR5, SRDF[UR5], divider.BOXES)
    judge.hold(CUP, T_TOOL_CUP)
    assert judge.first_collision(Q[::5]) is None


def test_a_tray_of_the_most_cups_is_carried(scene):
    positions = dict(zip(CHAIN.joint_names, HOME, strict=True))
    for name in map(str, range(33)):
        scene.add_sphere(name, 0.001, DOWN @ T_TOOL_CUP)
    for name in map(str, range(32)):
        scene.attach(name, UR5.tip, positions, max_tilt=0.1)
    with pytest.raises(RequestError, match="the limit is 32 parts"):
        scene.attach("32", UR5.tip, positions, max_tilt=0.1)
    scene.remove("32")
    assert tilts(JUDGE, HOME, planned(Planner(CHAIN, scene), HOME, ACROSS)).max() < 0.1


def test_a_goal_that_tilts_the_cup_is_refused_and_a_tilted_start_comes_back(scene):
    hold_cup(scene, CHAIN, HOME, 0.1)
    tilted = HOME + 0.12 * np.eye(6)[4]
    path = Planner(CHAIN, scene).plan(HOME, tilted)
    assert (path.status, path.cause.bodies) == (Status.IN_COLLISION, ("cup", "cup"))
    assert path.message == "the goal violates the max_tilt of 'cup' (0.1 rad)"
    angles = tilts(JUDGE, HOME, planned(Planner(CHAIN, scene), tilted, ACROSS))
    back = np.argmax(angles < 0.09)
    assert (np.diff(angles[:back]) < 0).all() and angles[back:].max() < 0.1


@pytest.mark.parametrize(
    "tolerance", [UPRIGHT, (INF, INF, INF, 0, 0, INF), (0.7, 0.7, 0.3, 0.3, 0.02, 1.0)]
)
def test_a_pose_holds_within_its_tolerance_all_the_way(scene, tolerance):
    constraints = [(PoseTask(UR5.tip, tolerance=tolerance), DOWN)]
    bounds = [each or 1e-3 for each in tolerance]
    planner = Planner(CHAIN, scene)
    assert (largest_errors(planned(planner, HOME, ACROSS), DOWN) > bounds).any()
    Q = planned(planner, HOME, ACROSS, constraints)
    assert (largest_errors(Q, DOWN) <= bounds).all()
    assert not hits_something(Q)
    assert np.array_equal(
        Q, planned(pickle.loads(pickle.dumps(planner)), HOME, ACROSS, constraints)
    )


def test_constraints_hold_without_a_scene_and_the_direct_path_comes_first():
    planner = Planner(CHAIN)
    level = [(PoseTask(UR5.tip, position_only=True, tolerance=(INF, INF, 0.002, 0, 0, 0)), DOWN)]
    assert len(planner.plan(HOME, HOME + np.eye(6)[0], constraints=level).q) == 2
    nearer = DOWN.copy()
    nearer[:2, 3] *= 0.5
    assert largest_errors(planned(planner, HOME, nearer), DOWN)[2] > 0.004
    assert largest_errors(planned(planner, HOME, nearer, level), DOWN)[2] <= 0.002


def test_a_solution_at_the_edge_of_a_tolerance_is_a_start_and_a_goal(scene):
    ends = [
        Solver(CHAIN).solve(pose, HOME + 0.3 * np.eye(6)[4], tolerance=(0, 0, 0, 0.05, 0.05, 0)).q
        for pose in (DOWN, pose_at(0, -2 * DOWN[1, 3], 0) @ DOWN)
    ]
    assert largest_errors(ends[:1], DOWN)[3:5].max() > 0.0499
    Q = planned(Planner(CHAIN, scene), *ends, [(PoseTask(UR5.tip, tolerance=UPRIGHT), DOWN)])
    assert largest_errors(Q, DOWN)[3:5].max() <= 0.05


def test_a_camera_keeps_looking_at_a_point(scene):
    point = np.array([0.55, 0, -0.3])
    gaze = LookAtTask(UR5.tip)
    tasks = TaskSolver(UR5.robot(), [PoseTask(UR5.tip, position_only=True), gaze], base=UR5.base)
    start, goal = (tasks.solve([pose, point], HOME).q for pose in (DOWN, ACROSS))
    Q = planned(Planner(CHAIN, scene), start, goal, [(gaze, point)])
    for T in map(JUDGE.fk, Q):
        sight = point - T[:3, 3]
        assert T[:3, 2] @ sight / np.linalg.norm(sight) > math.cos(1e-3)
    assert not hits_something(Q)


def test_a_redundant_arm_keeps_a_joint_still_on_its_way_to_a_pose():
    chain = PANDA.chain()
    scene = scene_of(PANDA, PANDA.robot(), {"wall": ((0.5, 0.01, 0.9), pose_at(0.6, 0, 0))})
    start = np.array([-0.8, 0.3, 0.2, -2.2, 0, 2.5, 0.8])
    target = pose_at(0, 0.6, 0) @ chain.fk(start)
    posture = np.where(np.arange(7) == 2, start, math.nan)
    Q = planned(Planner(chain, scene), start, target, [(PostureTask(), posture)])
    assert np.abs(Q[:, 2] - start[2]).max() <= 1e-3
    assert max(Judge.of(PANDA).errors(Q[-1], target)) < 2e-5


def test_two_hands_carry_a_box_over_a_bar():
    robot = TWO_ARMS.robot()
    chains = [robot.chain("base_link", hand) for hand in HANDS]
    start = np.zeros(len(JOINTS))
    left, right = hand_poses(start)
    middle = (left[:3, 3] + right[:3, 3]) / 2
    boxes = {"bar": ((0.12, 0.1, 0.02), pose_at(*middle + np.array([0.03, 0, 0.1])))}
    scene = Scene(robot)
    scene.add_box("bar", *boxes["bar"])
    scene.add_box("box", (0.06, 0.2, 0.06), pose_at(*middle))
    scene.attach("box", HANDS[0], {}, touch_links=["right_palm"])
    grip = np.linalg.solve(left, right)
    goals = [pose_at(0, 0, 0.2) @ hand for hand in (left, right)]
    planner = Planner(chains, scene)
    assert planner.joint_names == tuple(JOINTS)
    Q = planned(planner, start, goals, [(PoseTask(HANDS[1], frame=HANDS[0]), grip)])
    hands = np.array([hand_poses(q) for q in Q])
    errors = np.abs([pose_error(np.linalg.solve(*both), grip) for both in hands]).max(axis=0)
    assert errors[:3].max() <= 1e-4 and errors[3:].max() <= 1e-3
    assert np.abs(hands[-1] - goals).max() < 2e-5
    judge = CollisionJudge(TWO_ARMS, None, boxes, JOINTS)
    judge.hold((0.06, 0.2, 0.06), np.linalg.solve(left, pose_at(*middle)))
    always = judge.touching(start)
    assert not any(judge.touching(q) - always for q in Q[::5])
    assert judge.touching(Q[-1] / 2) - always  # the direct path


def test_a_loop_stays_closed():
    robot = two_levers()
    planner = Planner([robot.chain("base", lever) for lever in "ab"])
    start, goal = ([-bend, 2 * bend, bend, -2 * bend] for bend in (0.3, 1.2))
    goal = np.add(goal, [1, 0, 1, 0])
    loop = LoopTask("a", "b", point=(-0.1, 0, 0), other_point=(-0.1, 0, 0))

    def gaps(Q):
        elbows = np.exp(1j * Q[:, ::2])
        points = elbows * (1 + 0.9 * np.exp(1j * Q[:, 1::2]))
        return np.abs(points[:, 0] - points[:, 1])

    ends = np.array([start, goal])
    for q in ends:  # turn each lever so that its point lies on the line between the two
        middle = (q[0] + q[2]) / 2
        q[::2] = middle - np.angle(1 + 0.9 * np.exp(1j * q[1::2]))
    assert gaps(np.linspace(*ends)).max() > 0.01
    assert gaps(planned(planner, *ends, [(loop, None)])).max() <= 1e-4 * math.sqrt(2)


def test_an_end_outside_a_constraint_or_a_wall_across_it_is_named():
    scene, chain = gantry()
    scene.add_box("wall", (0.01, 10, 1), np.eye(4))
    low = (PoseTask("z", tolerance=(INF, INF, 0.2, 0, 0, 0)), np.eye(4))
    constraints = [(PostureTask(), [math.nan] * 3), low]
    planner = Planner(chain, scene)
    for start, goal, what in (([-1, 0, 0.21], [1, 0, 0], "start"), ([-1, 0, 0], [1, 0, 1], "goal")):
        path = planner.plan(start, goal, constraints=constraints)
        assert (path.status, path.cause.task, len(path.q)) == (Status.IN_COLLISION, 1, 0)
        assert path.message == f"the {what} violates constraint 1, the pose of 'z'"
    assert planner.plan([-1, 0, 0], [1, 0, 0], timeout=AMPLE).success
    path = planner.plan([-1, 0, 0], [1, 0, 0], constraints=constraints, timeout=0.05)
    assert (path.status, path.cause.bodies) == (Status.PATH_BLOCKED, ("z", "wall"))
    assert "in time that keeps constraint 1, the pose of 'z'; on the direct" in path.message


class OwnTask(Task):
    def error(self, kinematics, target):
        return [0.0]


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ((OwnTask(), None), "between samples"),
        (PoseTask("tool0"), "with its target"),
        (("tool0", np.eye(4)), "with its target"),
        ((PoseTask("tool0"), np.eye(3)), "shape"),
        ((PoseTask("tool"), np.eye(4)), "did you mean 'tool0'"),
        ((PoseTask("tool0", tolerance=[1e-9] * 6), np.eye(4)), "below 1e-05"),
        ((LookAtTask("tool0"), [0, 0, INF]), "finite"),
        ((PostureTask(), [0.0]), "shape"),
    ],
)
def test_a_bad_constraint_is_refused_by_its_number(bad, message):
    good = (PostureTask(), HOME)
    with pytest.raises((RequestError, DescriptionError), match=f"constraint 1: .*{message}") as got:
        Planner(CHAIN).plan(HOME, HOME, constraints=[good, bad])
    assert got.value.cause.task == 1


def test_bad_lists_are_refused():
    for constraints in (None, "upright", [(PostureTask(), HOME)] * 33):
        with pytest.raises(RequestError, match="constraints"):
            Planner(CHAIN).plan(HOME, HOME, constraints=constraints)
    with pytest.raises(RequestError, match="constraint 5: it is past the limit of 32"):
        Planner(CHAIN).plan(HOME, HOME, constraints=[(PostureTask(), HOME)] * 6)
    for chains in ([], [CHAIN, "tool0"], [CHAIN, DEMO.chain()], [CHAIN] * 9):
        with pytest.raises(RequestError, match=r"chain|different robots"):
            Planner(chains)
    with pytest.raises(RequestError, match=r"goal must have shape \(2, 4, 4\)"):
        Planner([CHAIN, CHAIN]).plan(HOME, DOWN)


def between_hands(task, target):
    tree = tree_of(TWO_ARMS.chain())
    constraints = checked_constraints([(task, target)], tree, "base_link", JOINTS)
    joints = JointGroup.of([TWO_ARMS.robot().chain("base_link", hand) for hand in HANDS])
    return joints, checker_of(with_constraints(None, tree, constraints), joints)


BETWEEN_HANDS = [
    (PoseTask(HANDS[1], frame=HANDS[0], tool=pose_at(0.1, 0, 0.2), tolerance=[1] * 6), DOWN),
    (LookAtTask(HANDS[1], frame=HANDS[0], axis=(1, 2, 3)), [0.1, 0.2, 0.3]),
]


@pytest.mark.parametrize("pair", BETWEEN_HANDS)
def test_the_jacobians_agree_with_central_differences(pair):
    joints, checker = between_hands(*pair)

    def shares(q):
        return np.array([each.shares for each in checker.constraint_states(q)])

    for q in random_q(joints, np.random.default_rng(0), 10):
        if np.linalg.norm(shares(q)[-1]) * 1e-3 < 2.4:  # a gaze's is capped when it looks away
            steps = 1e-6 * np.eye(len(q))
            expected = np.stack([shares(q + h) - shares(q - h) for h in steps], axis=2) / 2e-6
            jacobians = np.array([each.jacobian for each in checker.constraint_states(q)])
            assert jacobians == pytest.approx(expected, abs=1e-5 * np.abs(expected).max())


@pytest.mark.parametrize("axis", range(6))
def test_a_segment_is_proved_just_if_dense_samples_keep_the_bound(axis):
    rng = np.random.default_rng(axis)
    joints = between_hands(*BETWEEN_HANDS[0])[0]
    for _ in range(4):
        a = random_q(joints, rng)
        b = a + rng.uniform(-0.8, 0.8, len(a))
        grip = np.linalg.solve(*hand_poses(a))
        grip[:3, :3] = grip[:3, :3] @ pin.exp3(np.array([0, 0, rng.choice([0, 3.0])]))
        relative = [np.linalg.solve(*hand_poses(q)) for q in np.linspace(a, b, 300)]
        most = max(abs(pose_error(T, grip)[axis]) for T in relative)
        for factor in (0.995, 1.02):
            tolerance = np.where(np.arange(6) == axis, factor * most, INF)
            task = PoseTask(HANDS[1], frame=HANDS[0], tolerance=tolerance)
            assert between_hands(task, grip)[1].keeps_constraints(a, b) == (factor > 1)


def each_millisecond(path):
    assert path.success, path.message
    timed = time_path(path, velocity_scale=1.0, max_acceleration=10.0, max_jerk=100.0)
    return timed.sample(np.arange(0, timed.duration + 0.001, 0.001))[0]


@pytest.mark.parametrize(("angle", "path_tolerance"), [(0.0, 1e-4), (0.03, 1e-4), (0.0, 0.02)])
@pytest.mark.parametrize("has_scene", [True, False])
def test_a_free_waypoint_keeps_its_tolerance_when_it_is_timed(
    scene, has_scene, angle, path_tolerance
):
    target = pose_at(0, 0, 0.1) @ ACROSS if has_scene else pose_at(-0.3, -0.2, 0.4) @ DOWN
    free = Waypoint(target, "free", tolerance=(0, 0, 0, angle, angle, INF), blend_radius=0.02)
    waypoints = [free, Waypoint(pose_at(0, 0, -0.05) @ target, tolerance=(0, 0, 0, 0, 0, INF))]
    Q = each_millisecond(
        plan_path(
            CHAIN,
            HOME,
            waypoints,
            scene=scene if has_scene else None,
            path_tolerance=path_tolerance,
        )
    )
    assert largest_errors(Q, target)[3:5].max() <= (angle or 1e-3)
    assert largest_errors(Q[-1:], waypoints[1].target)[:5].max() < 1e-4
    assert not (has_scene and hits_something(Q))


def test_a_free_waypoint_goes_on_from_the_edge_of_its_tolerance(scene):
    tolerance = (0, 0, 0, 0.05, 0.05, INF)
    across = pose_at(0, -2 * DOWN[1, 3], 0) @ DOWN
    waypoints = [Waypoint(DOWN, "joint", tolerance=tolerance, dwell=0.1)]
    waypoints.append(Waypoint(across, "free", tolerance=tolerance))
    path = plan_path(CHAIN, HOME + 0.3 * np.eye(6)[4], waypoints, scene=scene)
    Q = each_millisecond(path)
    resting = np.flatnonzero(~np.diff(Q, axis=0).any(axis=1))[0]
    assert largest_errors([Q[resting]], DOWN)[3:5].max() > 0.0499
    assert largest_errors(Q[resting:], across)[3:5].max() <= 0.05


def test_a_free_waypoint_refuses_what_it_cannot_keep():
    tolerance = (0, 0, 0, 0.1, 0.1, INF)
    path = plan_path(
        CHAIN, HOME, [Waypoint(turned(DOWN, (0.2, 0, 0)), "free", tolerance=tolerance)]
    )
    assert (path.status, path.failed_waypoint) == (Status.PATH_BLOCKED, 0)
    assert "the start violates the tolerance of waypoint 0" in path.message
    with pytest.raises(RequestError, match="needs a pose"):
        plan_path(CHAIN, HOME, [Waypoint(HOME, "free", tolerance=tolerance)])
    with pytest.raises(RequestError, match=r"below 0\.001"):
        plan_path(CHAIN, HOME, [Waypoint(DOWN, "free", tolerance=(0, 0, 0, 1e-5, 0, 0))])
