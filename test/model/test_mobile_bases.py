"""Planar and floating joints, against Pinocchio's."""

import itertools
import math
import re
import runpy

import numpy as np
import pinocchio as pin
import pytest
from scipy.spatial.transform import Rotation

from ik_node import DescriptionError, PoseTask, PostureTask, RequestError, Robot, Solver, TaskSolver
from ik_node.collision import Scene
from ik_node.collision.scene.scene import state_of
from ik_node.config.assembly import assemble
from ik_node.config.node_settings import NodeSettings
from ik_node.model.poses import pose_from_rpy
from ik_node.planning import Planner
from support.judge import Judge
from support.manual import blocks
from support.mobile import mobile_urdf, virtual_joint
from support.robots import DEMO, PROJECT, UR5

FREE_BODY = """<robot name="r"><link name="a"/><link name="b"/><joint name="j" type="{}">
  <parent link="a"/><child link="b"/>{}</joint></robot>"""
QUARTER_TURNS = [
    pose_from_rpy((0.1, 0.2, 0.3), np.multiply(turns, math.pi / 2))
    for turns in itertools.product(range(-1, 3), repeat=3)
]


def pinocchio_base(kind, T):
    if kind == "planar":
        return [T[0, 3], T[1, 3], T[0, 0], T[1, 0]]
    return pin.SE3ToXYZQUAT(pin.SE3(T))


@pytest.mark.parametrize("kind", ["planar", "floating"])
@pytest.mark.parametrize("source", ["urdf", "srdf", "with_base"])
def test_an_arm_on_a_base_agrees_with_pinocchio(kind, source):
    if source == "urdf":
        urdf = mobile_urdf(kind, origin='xyz="0.1 0.2 0.3" rpy="0.3 0.2 0.1"')
        robot = Robot.from_urdf(urdf)
        T_origin = pose_from_rpy((0.1, 0.2, 0.3), (0.3, 0.2, 0.1))
        model = pin.buildModelFromXML(urdf)
    else:
        robot = DEMO.robot().with_base(kind, frame="odom")
        if source == "srdf":
            robot = Robot.from_urdf(DEMO.path, srdf=virtual_joint(kind))
        T_origin = np.eye(4)
        root = pin.JointModelPlanar() if kind == "planar" else pin.JointModelFreeFlyer()
        model = pin.buildModelFromUrdf(str(DEMO.path), root)
    assert robot.link_names == ("odom", *DEMO.robot().link_names)
    chain = robot.chain(tip="tool0")
    data = model.createData()
    tool = model.getFrameId("tool0")
    rng = np.random.default_rng(0)
    for _ in range(20):
        rpy, xyz = rng.uniform(-3, 3, (2, 3))
        if kind == "planar":
            rpy[:2] = xyz[2] = 0
        T = pose_from_rpy(xyz, rpy)
        arm = rng.uniform(-1, 1, 6)
        base = robot.base_positions(T_origin @ T)
        q = [*base.values(), *arm]
        theirs = np.concatenate([pinocchio_base(kind, T), arm])
        pin.framesForwardKinematics(model, data, theirs)
        assert chain.joint_names[: len(base)] == tuple(base)
        np.testing.assert_allclose(chain.fk(q), data.oMf[tool].homogeneous, atol=1e-12)
        np.testing.assert_allclose(robot.base_pose(base), T_origin @ T, atol=1e-12)
        J = pin.computeFrameJacobian(model, data, theirs, tool, pin.LOCAL_WORLD_ALIGNED)
        np.testing.assert_allclose(chain.jacobian(q)[:, -6:], J[:, -6:], atol=1e-12)


@pytest.mark.parametrize(
    ("axis", "position"),
    [("", (1, 2, 0)), ('<axis xyz="0 0 0"/>', (1, 2, 0)), ('<axis xyz="2 0 0"/>', (0, 1, 2))],
)
def test_a_planar_joint_has_moveits_variables_in_the_plane_across_its_axis(axis, position):
    chain = Robot.from_urdf(FREE_BODY.format("planar", axis)).chain()
    assert chain.joint_names == ("j/x", "j/y", "j/theta")
    normal = np.equal(position, 0)
    T = chain.fk([1, 2, 0.5])
    np.testing.assert_allclose(T[:3, 3], position, atol=1e-12)
    np.testing.assert_allclose(Rotation.from_matrix(T[:3, :3]).as_rotvec(), 0.5 * normal, atol=1e-9)


def test_no_orientation_of_a_floating_base_is_singular_or_out_of_reach():
    robot = Robot.from_urdf(FREE_BODY.format("floating", ""))
    chain = robot.chain()
    poses = np.tile(np.eye(4), (200, 1, 1))
    poses[:, :3, :3] = Rotation.random(200, random_state=0).as_matrix()
    poses = np.concatenate([poses, QUARTER_TURNS])
    q = np.array([list(robot.base_positions(T).values()) for T in poses])
    np.testing.assert_allclose(chain.fk(q), poses, atol=1e-12)
    assert np.linalg.svd(chain.jacobian(q), compute_uv=False).min() > 0.3
    assert Solver(chain).solve_batch(poses).success.all()


@pytest.mark.parametrize("axes", ["xy", "xz", "yx", "yz", "zx", "zy"])
def test_a_floating_base_tumbles_through_gimbal_lock_in_small_steps(axes):
    solver = TaskSolver(Robot.from_urdf(FREE_BODY.format("floating", "")), [PoseTask("b")])
    q = np.zeros(7)
    target = np.eye(4)
    for axis, steps in zip(axes, (100, 400), strict=True):  # a quarter turn, then a whole one
        for _ in range(steps):
            turn = Rotation.from_euler(axis, math.pi / 200).as_matrix()
            target[:3, :3] = turn @ target[:3, :3]
            step = solver.step([target], q, 0.01)
            assert step.orientation_errors[0] < 1e-3
            assert np.abs(step.q - q).max() < 0.05
            q = step.q


def test_a_posture_keeps_a_base_from_the_singularity_upside_down():
    robot = Robot.from_urdf(FREE_BODY.format("floating", ""))
    solver = TaskSolver(robot, [PoseTask("b"), PostureTask()])
    posture = [0 if name.endswith("/pitch") else math.nan for name in solver.joint_names]
    q = np.zeros(7)
    target = np.eye(4)
    for axis in "y" * 200 + "x" * 200:  # two half turns
        target[:3, :3] = Rotation.from_euler(axis, math.pi / 200).as_matrix() @ target[:3, :3]
        step = solver.step([target, posture], q, 0.01)
        assert step.success and np.abs(step.q - q).max() < 0.2
        q = step.q


def test_a_virtual_joint_that_carries_another_link_than_the_root_is_refused():
    srdf = virtual_joint("planar").replace('"base_link"', '"base_footprint"')
    with pytest.raises(DescriptionError, match="root link 'base_link', not 'base_footprint'"):
        Robot.from_urdf(DEMO.path, srdf=srdf)


def test_the_nodes_obstacles_are_never_in_a_link_across_the_joint():
    robot = Robot.from_urdf(mobile_urdf("planar"))
    ball = {"shape": "sphere", "radius": 0.05, "position": [1.0, 0, 0]}

    def scene_with(**keys):
        parameters = {f"obstacles.ball.{key}": value for key, value in (ball | keys).items()}
        return assemble(robot, NodeSettings(), parameters).scene

    for keys in ({}, {"frame": "odom"}):
        with pytest.raises(RequestError, match=r"'ball' is in 'odom'.* frame to 'base_link'"):
            scene_with(**keys)
    scene = scene_with(frame="base_link")
    scene.attach("ball", "tool0", {})
    scene.detach("ball", {})
    assert state_of(scene).world.obstacles["ball"].shape.link == "base_link"


def test_a_mobile_arm_reaches_far_and_plans_around_a_wall():
    robot = Robot.from_urdf(mobile_urdf("planar"))
    chain = robot.chain(tip="tool0")
    scene = Scene(robot)
    scene.add_box("wall", (0.1, 2, 2), pose_from_rpy((4, 0, 1), (0, 0, 0)))
    start = np.array([0, 0, 0, 0, -0.5, 1, 0, -0.5, 0])
    goal = start + 8 * np.eye(9)[0]  # further than a turn, which a slide does not wrap
    assert Solver(chain, scene=scene).solve(chain.fk(goal)).success
    assert "wall" in scene.contact(chain, (start + goal) / 2)
    plan = Planner(chain, scene).plan(start, goal, timeout=10)
    assert plan.success
    np.testing.assert_allclose(plan.q[-1], goal)


@pytest.mark.parametrize("kind", ["planar", "floating"])
def test_a_heavy_base_moves_only_when_it_must(kind):
    robot = DEMO.robot().with_base(kind)
    solver = TaskSolver(robot, [PoseTask("tool0")], joint_weights={"base": 1e4})
    arm = [0.3, 0.2, 0.1, 0, -0.3, 0.4]
    seed = np.concatenate([np.zeros(len(solver.joint_names) - 6), arm])
    for reach, least, most in ((0.1, 0, 0.002), (5, 4, 5)):
        target = pose_from_rpy((reach, 0, 0), (0, 0, 0)) @ DEMO.chain().fk(arm)
        solution = solver.solve([target], seed)
        T_world_base = robot.base_pose(dict(zip(solver.joint_names, solution.q, strict=True)))
        assert (
            max(Judge.of(DEMO).errors(solution.q[-6:], np.linalg.inv(T_world_base) @ target)) < 2e-5
        )
        assert least <= np.linalg.norm(T_world_base[:3, 3]) <= most


def test_the_page_and_the_example_run(monkeypatch, capsys):
    monkeypatch.chdir(PROJECT)
    names = {}
    exec(blocks(PROJECT / "docs/mobile-bases.md", "python")[0], names)
    assert names["solution"].success and names["T_odom_base"][0, 3] > 1
    runpy.run_path("examples/mobile_arm.py")
    x = [float(text) for text in re.findall(r"x = (\S+)", capsys.readouterr().out)]
    assert x[:2] == pytest.approx([0, 0], abs=0.005) and 1 < x[2] == pytest.approx(x[3], abs=0.02)


def test_a_chain_below_the_base_and_a_fixed_virtual_joint_add_no_variables():
    names = DEMO.chain().joint_names
    assert Robot.from_urdf(mobile_urdf("floating")).chain("base_link", "tool0").joint_names == names
    assert Robot.from_urdf(DEMO.path, srdf=virtual_joint("fixed")).chain().joint_names == names


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda r: r.with_base("plane"), RequestError, "did you mean 'planar'"),
        (lambda r: r.with_base("planar", frame="up"), DescriptionError, "has a joint 'base'"),
        (lambda r: UR5.robot().with_base("planar"), DescriptionError, "has a link 'world'"),
        (lambda r: r.base_pose({"base/x": 0}), RequestError, "lacks 'base/y', 'base/theta'"),
        (lambda r: r.base_pose({}, "bass"), RequestError, "did you mean 'base'"),
        (lambda r: DEMO.robot().base_pose({}), RequestError, "has none"),
        (lambda r: r.base_positions(QUARTER_TURNS[0]), RequestError, "cannot take that pose"),
    ],
)
def test_a_bad_use_of_a_base_is_refused(call, error, message):
    with pytest.raises(error, match=message):
        call(DEMO.robot().with_base("planar"))
