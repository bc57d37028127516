"""MoveIt's goals and path constraints as plans. Pinocchio and MoveIt's own formulas judge them."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ik_node import Robot, Status
from ik_node.collision.check.constraint import Axes
from ik_node.config.assembly import assemble
from ik_node.config.node_settings import NodeSettings
from ik_node.model.semantics import Semantics
from ik_node.ros.moveit.codes import MoveItRefusal
from ik_node.ros.moveit.constraints import (
    Conditions,
    OrientationBound,
    PositionBound,
    Region,
    joint_bound,
)
from ik_node.ros.moveit.model import RobotModel
from ik_node.ros.moveit.motion_plan import MotionProblem, PlanAndFollow
from support import semantic
from support.cluttered import Cluttered
from support.collision_judge import SRDF, CollisionJudge, pose_at
from support.motion_judge import interpolated
from support.robots import PANDA, TWO_ARMS

ROOT = "panda_link0"
TIP = "panda_link8"
NAMES = PANDA.chain().joint_names
LEFT = np.array([-0.8, 0.3, 0, -2.2, 0, 2.5, 0.8])
RIGHT = np.array([0.8, 0.3, 0, -2.2, 0, 2.5, 0.8])
WALL = {"wall": ((0.4, 0.02, 0.7), pose_at(0.55, 0, 0))}
SETTINGS = NodeSettings(tip_link=TIP, srdf_file=str(SRDF[PANDA]))
JUDGE = CollisionJudge(PANDA, SRDF[PANDA], WALL)
JUDGE.drop_rigid_pairs()
EYE = np.eye(4)


@pytest.fixture(scope="module")
def model():
    arm = assemble(PANDA.robot(), SETTINGS)
    arm.scene.add_box("wall", *WALL["wall"])
    return RobotModel(arm, Semantics.of(arm.robot, SRDF[PANDA].read_text()))


def at_joints(model, q, names=NAMES, tolerance=1e-4):
    joints = [model.tree.joints[name] for name in names]
    return Conditions(
        [joint_bound(*pair, tolerance, tolerance) for pair in zip(joints, q, strict=True)]
    )


def in_box(centre, half=(5e-5,) * 3, link=TIP, offset=EYE, frame=ROOT):
    return PositionBound(
        Axes(link, offset), [Region(Axes(frame, pose_at(*centre)), np.array(half))]
    )


def turned(T, tolerance=(1e-3,) * 3, is_euler=False, link=TIP, frame=ROOT):
    wanted = np.eye(4)
    wanted[:3, :3] = T[:3, :3]
    return OrientationBound(
        Axes(link, EYE), Axes(frame, EYE), wanted, np.array(tolerance), is_euler
    )


def at_pose(T):
    return Conditions(positions=[in_box(T[:3, 3])], orientations=[turned(T)])


def orientation_error(bound, T):
    """As MoveIt's OrientationConstraint::decide."""
    R = bound.wanted[:3, :3]
    difference = Rotation.from_matrix(R.T @ T[:3, :3])
    return np.abs(difference.as_euler("XYZ") if bound.is_euler else R @ difference.as_rotvec())


def plan(model, *goals, start=LEFT, group="arm", **options):
    state = model.state({}, dict(zip(NAMES, start, strict=True)))
    problem = MotionProblem(model, SETTINGS, model.group(group), goals, timeout=20.0, **options)
    return problem.plan(state, model.scene(state), lambda: None).trajectory


def checked_path(given):
    states = np.stack([given.positions, given.velocities, given.accelerations], axis=1)
    path = interpolated(given.times, states, 3)[:, 0]
    assert JUDGE.first_collision(path) is None
    return path


def refusal_of(*arguments, **options):
    with pytest.raises(MoveItRefusal) as refusal:
        plan(*arguments, **options)
    return refusal.value.code, refusal.value.message


def test_a_joint_goal_goes_around_the_wall_within_its_factors(model):
    assert JUDGE.first_collision(np.linspace(LEFT, RIGHT)) is not None
    given = plan(model, at_joints(model, RIGHT), velocity_scale=0.1, acceleration_scale=0.2)
    np.testing.assert_allclose(checked_path(given)[[0, -1]], [LEFT, RIGHT], atol=1e-9)
    assert 0.09 < np.abs(given.velocities / model.arm.limits.velocity).max() <= 0.1
    assert np.abs(given.accelerations).max() <= 0.2 * 3.0


def test_a_pose_goal(model):
    target = JUDGE.fk(RIGHT)
    assert max(JUDGE.errors(checked_path(plan(model, at_pose(target)))[-1], target)) < 1e-4


def test_a_position_of_a_point_on_the_link(model):
    goal = in_box((0.4, 0.4, 0.2), offset=pose_at(0.05, 0, 0.2))
    end = JUDGE.fk(checked_path(plan(model, Conditions(positions=[goal])))[-1])
    np.testing.assert_allclose(end @ [0.05, 0, 0.2, 1], [0.4, 0.4, 0.2, 1], atol=5e-5)


def test_an_orientation_alone(model):
    goal = turned(JUDGE.fk(LEFT + 0.3))
    end = JUDGE.fk(checked_path(plan(model, Conditions(orientations=[goal])))[-1])
    assert orientation_error(goal, end).max() < 1e-3


def test_a_region_is_used_if_its_centre_is_in_the_wall(model):
    goal = Conditions(positions=[in_box((0.55, 0, 0.2), (0.01, 0.3, 0.01))])
    end = JUDGE.fk(checked_path(plan(model, goal))[-1])
    assert (np.abs(end[:3, 3] - (0.55, 0, 0.2)) <= (0.01, 0.3, 0.01)).all()


def test_one_alternative_is_enough(model):
    far = at_pose(pose_at(3, 0, 0))
    np.testing.assert_allclose(plan(model, far, at_joints(model, RIGHT)).positions[-1], RIGHT)


@pytest.mark.parametrize(
    ("tolerance", "is_euler"),
    [((0.1, 0.1, math.pi), True), ((0.1, 0.1, 3.14), False), ((0.3, 0.3, 2.5), True)],
)
def test_an_orientation_is_kept_all_the_way(model, tolerance, is_euler):
    upright = turned(JUDGE.fk((LEFT + RIGHT) / 2), tolerance, is_euler)
    given = plan(model, at_joints(model, RIGHT), path=Conditions(orientations=[upright]))
    errors = [orientation_error(upright, JUDGE.fk(q)) for q in checked_path(given)]
    assert (np.array(errors) <= 1.01 * np.array(tolerance)).all()


@pytest.mark.parametrize("is_euler", [False, True])
def test_what_the_engine_allows_is_within_moveits_tolerance(model, is_euler):
    rng = np.random.default_rng(0)
    state = model.state({}, dict(zip(NAMES, LEFT, strict=True)))
    Q = LEFT + rng.uniform(-1, 1, (300, 7)) * [0.1, 0.1, 0.1, 0.1, 0.4, 0.4, 2.0]
    for tolerance in ([0.2, 0.4, 0.8], [math.pi, 0.3, 0.3], [0.3, 0.3, math.pi]):
        bound = turned(JUDGE.fk(LEFT), tolerance, is_euler)
        scene, _ = Conditions(orientations=[bound]).imposed(
            model.tree, None, model.arm.joints, state
        )
        allowed = scene.is_free(model.arm.chain, Q)
        holds = np.array([(orientation_error(bound, JUDGE.fk(q)) <= tolerance).all() for q in Q])
        assert holds[allowed].all()
        assert allowed.sum() > (0.25 if is_euler else 0.9) * holds.sum()


def test_a_goal_may_be_at_the_edge_of_a_path_constraint(model):
    path = Conditions(orientations=[turned(JUDGE.fk(LEFT), (0.5,) * 3)])
    goal = LEFT - 0.5 * np.eye(7)[0]
    np.testing.assert_allclose(plan(model, at_joints(model, goal), path=path).positions[-1], goal)


def test_a_rotation_vector_is_read_the_older_way_only_if_the_start_needs_that(model):
    state = model.state({}, dict(zip(NAMES, LEFT, strict=True)))
    sideways = np.eye(4)
    sideways[:3, :3] = Rotation.from_euler("y", math.pi / 2).as_matrix()  # its x is along z
    panned = [JUDGE.fk(LEFT + angle * np.eye(7)[0]) @ sideways for angle in (0.0, 1.0)]
    for wanted, free, is_older in ((0, 0, False), (1, 2, False), (1, 0, True), (1, 1, False)):
        tolerance = np.where(np.arange(3) == free, math.pi, 0.1)
        bound = replace(turned(panned[wanted], tolerance), tool=Axes(TIP, sideways))
        assert (bound.as_meant(model.tree, state) is not bound) == is_older


def test_a_position_and_a_joint_are_kept_all_the_way(model):
    slab = in_box((0.3, 0, 0.3), (1, 1, 0.25))
    elbow = at_joints(model, [0.0], ["panda_joint3"], 0.05).joints
    path = checked_path(plan(model, at_joints(model, RIGHT), path=Conditions(elbow, [slab])))
    assert np.abs(path[:, 2]).max() <= 0.05 + 1e-6
    assert max(abs(JUDGE.fk(q)[2, 3] - 0.3) for q in path) <= 1.01 * 0.25


def test_each_failure_has_its_code(model):
    right = at_joints(model, RIGHT)
    middle = (LEFT + RIGHT) / 2
    still = Conditions(orientations=[turned(JUDGE.fk(LEFT), (0.1,) * 3)])
    pan = at_joints(model, LEFT[:1], NAMES[:1], 0.1)
    for found, (code, words) in [
        (refusal_of(model, at_joints(model, middle)), (-12, "'wall'")),
        (refusal_of(model, right, start=middle), (-10, "'wall'")),
        (refusal_of(model, right, start=LEFT + 2), (-26, "panda_joint2")),
        (refusal_of(model, at_joints(model, RIGHT + 2)), (-16, "goes from")),
        (refusal_of(model, at_pose(pose_at(3, 0, 0))), (-31, "OUT_OF_REACH")),
        (refusal_of(model, right, path=still), (-13, "orientation constraint")),
        (refusal_of(model, right, start=RIGHT, path=still), (-11, "orientation constraint")),
        (refusal_of(model, right, path=pan), (-13, "panda_joint1")),
        (refusal_of(model, right, start=RIGHT, path=pan), (-11, "panda_joint1")),
        (refusal_of(model, right, group="hand"), (-16, "not in group")),
        (refusal_of(model, right, may_detour=False), (-1, "'wall'")),
    ]:
        assert found[0] == code and words in found[1], found


def test_a_gripper_is_planned_by_either_finger(model):
    given = plan(model, at_joints(model, [0.03], ["panda_finger_joint2"]), group="hand")
    assert given.joint_names == ("panda_finger_joint1",)
    assert given.positions[-1] == pytest.approx(0.03)


def test_the_fingers_stay_while_their_group_goes_around_the_wall(model):
    goal = at_joints(model, [*RIGHT, 2e-4], [*NAMES, "panda_finger_joint1"])
    given = plan(model, goal, group="arm_and_hand")
    assert not given.column("panda_finger_joint1").any()


@pytest.mark.parametrize("checked", [True, False])
def test_poses_for_two_hands(checked):
    settings = NodeSettings(
        tip_link="left_tool", robot_description_semantic=semantic.SRDF, avoid_collisions=checked
    )
    arm = assemble(TWO_ARMS.robot(), settings)
    model = RobotModel(arm, Semantics.of(arm.robot, semantic.SRDF))
    wanted = semantic.random_state(np.random.default_rng(0), semantic.LEFT + semantic.RIGHT, 0.2)
    poses = {link: semantic.pose(link, wanted) for link in ("left_tool", "right_tool")}
    goal = Conditions(
        positions=[in_box(T[:3, 3], link=link, frame="base_link") for link, T in poses.items()],
        orientations=[turned(T, link=link, frame="base_link") for link, T in poses.items()],
    )
    state = model.state({}, {})
    problem = MotionProblem(model, settings, model.group("arms"), [goal], timeout=20.0)
    given = problem.plan(state, model.scene(state, checked), lambda: None).trajectory
    end = dict(zip(given.joint_names, given.positions[-1], strict=True))
    for link, T in poses.items():
        np.testing.assert_allclose(semantic.pose(link, end), T, atol=2e-3)


@pytest.mark.parametrize("replan_delay", [None, 0.0])
def test_a_new_obstacle_ends_the_goal_unless_it_may_replan(model, replan_delay):
    rig = Cluttered(PANDA, {}, LEFT)
    own = RobotModel(replace(model.arm, scene=rig.scene), model.semantics)
    problem = MotionProblem(own, SETTINGS, own.group("arm"), [at_joints(own, RIGHT)], timeout=20.0)

    def make_plan(positions, checkpoint):
        state = own.state({}, positions)
        return problem.plan(state, own.scene(state), checkpoint)

    goal = rig.go(PlanAndFollow(make_plan, replan_delay), max_replans=1)
    rig.run(0.2)
    rig.scene.add_box("wall", *WALL["wall"])
    rig.settle()
    assert JUDGE.first_collision(rig.history()[1][::10]) is None
    assert rig.violations == []
    if replan_delay is None:
        assert goal.outcome.status is Status.PATH_BLOCKED
    else:
        assert goal.outcome.ok and "of its speed" not in goal.outcome.message
        np.testing.assert_allclose(rig.q, RIGHT, atol=1e-6)


def test_a_continuous_joint_takes_the_short_way():
    settings = NodeSettings(tip_link="c", avoid_collisions=False)
    joints = "".join(
        f"""<joint name="{child}" type="continuous"><parent link="{parent}"/><child link="{child}"/>
        <origin xyz="0.3 0 0"/><axis xyz="0 0 1"/></joint><link name="{child}"/>"""
        for parent, child in ("ab", "bc")
    )
    arm = assemble(Robot.from_urdf(f'<robot name="r"><link name="a"/>{joints}</robot>'), settings)
    model = RobotModel(arm, Semantics.of(arm.robot))
    problem = MotionProblem(model, settings, model.group("arm"), [at_joints(model, [-3.0], ["b"])])
    given = problem.plan({"b": 3.0 + math.tau, "c": 1.0}, None, lambda: None).trajectory
    np.testing.assert_allclose(given.positions[-1], [2 * math.tau - 3.0, 1.0])
