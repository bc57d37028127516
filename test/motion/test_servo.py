"""The library's `Servo`. Differences of its positions judge the limits, and Pinocchio the rest."""

import re
import runpy
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ik_node import (
    LookAtTask,
    PoseTask,
    PostureTask,
    RequestError,
    Robot,
    Servo,
    Status,
    Task,
    TaskSolver,
)
from ik_node.collision import Scene
from ik_node.model.poses import pose_from_rpy
from support.collision_judge import SRDF, CollisionJudge, pose_at
from support.following import SO101, circle, shifted
from support.judge import Judge
from support.rig import UR, UR_READY
from support.robots import DEMO, PANDA, PROJECT, UR5, random_q

TWO_ARMS = Robot.from_urdf(PROJECT / "resource/demo_two_arms.urdf")
HANDS = ("left_tool", "right_tool")


def judged(arm):
    return Judge(arm.path, arm.base, arm.tip, arm.chain().joint_names)


def velocity_limits(arm, names):
    joints = ElementTree.parse(arm.path).getroot()
    return [float(joints.find(f"joint[@name='{name}']/limit").get("velocity")) for name in names]


def tasks_of(arm):
    return TaskSolver(arm.robot(), [PoseTask(arm.tip), PostureTask()], base=arm.base)


def run(step, target, seconds, dt=0.02):
    return [step(target, dt) for _ in range(round(seconds / dt))]


def wild_input(rng, chain, q):
    """A function that gives a twist, or a pose that leaps, shakes, drifts or is far away."""
    T = chain.fk(q)
    velocity = rng.normal(size=6) * 10 ** rng.uniform(-2, 1)
    noise = 10 ** rng.uniform(-4, -1)
    leap = chain.fk(random_q(chain, rng, 1)[0])
    far = shifted(T, *rng.normal(size=3) * 10 ** rng.uniform(-1, 3))
    kinds = [
        lambda t: leap,
        lambda t: far,
        lambda t: shifted(T, *noise * rng.normal(size=3)),
        lambda t: shifted(T, *t * velocity[:3]),
        lambda t: velocity,
        lambda t: velocity * rng.normal(size=6),
    ]
    return kinds[rng.integers(len(kinds))]


@settings(max_examples=24)
@given(st.integers(0, 2**32))
def test_every_limit_holds_under_any_target(seed):
    rng = np.random.default_rng(seed)
    arm = (UR, PANDA, SO101)[rng.integers(3)]
    chain = arm.chain()
    has_tasks = rng.random() < 0.4
    scale, acceleration, jerk = 10 ** rng.uniform((-1, 0, 1), (0, 1.3, 3))
    dt = rng.choice([0.0007, 0.004, 0.02, 0.05])
    Q = [random_q(chain, rng, 1)[0]] * 3
    servo = Servo(
        tasks_of(arm) if has_tasks else chain,
        Q[0],
        velocity_scale=scale,
        max_acceleration=acceleration,
        max_jerk=jerk,
    )
    for _ in range(6):
        input_at = wild_input(rng, chain, Q[-1])
        for i in range(rng.integers(1, 40)):
            value = input_at(i * dt)
            if value.ndim == 1:
                Q.append(servo.step_twist(value, dt).q)
            else:
                Q.append(servo.step([value, Q[0]] if has_tasks else value, dt).q)

    speeds = velocity_limits(arm, chain.joint_names)
    for order, limit in enumerate((scale * np.array(speeds), acceleration, jerk), start=1):
        assert (np.abs(np.diff(Q, order, axis=0)) / dt**order <= 1.001 * limit).all()
    assert ((chain.lower - 1e-9 <= Q) & (chain.upper + 1e-9 >= Q)).all()


@pytest.mark.parametrize("has_tasks", [False, True])
def test_a_leap_ends_at_rest_on_the_target(has_tasks):
    target = shifted(UR.chain().fk(UR_READY), 0.1, 0.1)
    servo = Servo(tasks_of(UR) if has_tasks else UR.chain(), UR_READY)
    steps = run(servo.step, [target, UR_READY] if has_tasks else target, 2.0, dt=0.002)
    np.testing.assert_allclose(judged(UR).fk(steps[-1].q), target, atol=3e-5)
    assert steps[-1].status is Status.OK and not steps[-1].velocities.any()
    Q, V, A = (np.array([step[i] for step in steps]) for i in range(3))
    np.testing.assert_allclose(np.gradient(Q, 0.002, axis=0)[1:], V[1:], atol=1e-4)
    np.testing.assert_allclose(np.gradient(V, 0.002, axis=0)[1:], A[1:], atol=0.07)


@pytest.mark.parametrize("dt", [0.002, 0.02])
def test_a_moving_target_is_followed_closely(dt):
    pose_at_time = circle(UR.chain().fk(UR_READY), speed=0.1)
    servo = Servo(UR.chain(), UR_READY)
    for i in range(round(3 / dt)):
        step = servo.step(pose_at_time(i * dt), dt)
    assert np.linalg.norm((judged(UR).fk(step.q) - pose_at_time(3.0))[:3, 3]) < 0.1 * 0.025


@pytest.mark.parametrize("has_tasks", [False, True])
def test_a_twist_moves_the_tool_on_a_line_at_its_speed(has_tasks):
    servo = Servo(tasks_of(UR) if has_tasks else UR.chain(), UR_READY)
    poses = [judged(UR).fk(s.q) for s in run(servo.step_twist, [0, 0.1, 0, 0, 0, 0], 1.5)]
    moved = np.array(poses) - UR.chain().fk(UR_READY)
    assert moved[-1, 1, 3] - moved[-26, 1, 3] == pytest.approx(0.05, rel=0.03)
    moved[:, 1, 3] = 0
    assert np.abs(moved).max() < 1e-3
    assert not run(servo.step_twist, np.zeros(6), 0.5)[-1].velocities.any()


def two_hands():
    chains = [TWO_ARMS.chain("base_link", hand) for hand in HANDS]
    solver = TaskSolver(TWO_ARMS, list(map(PoseTask, HANDS)))

    def hands(q):
        named = dict(zip(solver.joint_names, q, strict=True))
        return np.array([chain.fk([named[n] for n in chain.joint_names]) for chain in chains])

    return chains, solver, np.full(len(solver.lower), 0.4), hands


def test_two_chains_carry_one_thing():
    chains, _, start, hands = two_hands()
    targets = [shifted(T, -0.05, 0.05, 0.05) for T in hands(start)]
    poses = np.array([hands(step.q) for step in run(Servo(chains, start).step, targets, 3.0)])
    np.testing.assert_allclose(poses[-1], targets, atol=1e-4)
    assert np.ptp((poses[:, 0] - poses[:, 1])[:, :3, 3], axis=0).max() < 0.002


def test_one_hand_stands_still_while_a_twist_moves_the_other():
    _, solver, start, hands = two_hands()
    steps = run(Servo(solver, start).step_twist, [[0, 0, 0.04, 0, 0, 0], np.zeros(6)], 1.0)
    moved = hands(steps[-1].q) - hands(start)
    assert 0.03 < moved[0, 2, 3] < 0.04 and np.abs(moved[1]).max() < 5e-4


@pytest.mark.parametrize("has_tasks", [False, True])
def test_six_zeros_stop_two_hands(has_tasks):
    chains, solver, start, hands = two_hands()
    servo = Servo(solver if has_tasks else chains, start)
    targets = [shifted(T, -0.2, 0, 0) for T in hands(start)]
    assert run(servo.step, targets, 0.2)[-1].velocities.any()
    step = run(servo.step_twist, np.zeros(6), 0.6)[-1]
    assert not step.velocities.any() and np.abs(hands(step.q) - hands(start))[:, 0, 3].max() < 0.1


def test_a_tolerance_does_not_swallow_a_twist():
    solver = TaskSolver(UR.robot(), [PoseTask(UR.tip, tolerance=[0.05] * 6)], base=UR.base)
    step = run(Servo(solver, UR_READY).step_twist, [0, 0.05, 0, 0, 0, 0], 1.0)[-1]
    moved = (judged(UR).fk(step.q) - judged(UR).fk(UR_READY))[:3, 3]
    assert moved == pytest.approx([0, 0.047, 0], abs=0.003)


def test_the_arm_can_be_stopped_after_a_users_task_has_raised():
    class Height(Task):
        def error(self, kinematics, target):
            return kinematics.pose(UR.tip)[2, 3] - target["z"]

    servo = Servo(TaskSolver(UR.robot(), [Height(UR.tip)], base=UR.base), UR_READY)
    Q = [step.q for step in run(servo.step, [{"z": 0.7}], 0.2)]
    with pytest.raises(KeyError):
        servo.step([{}], 0.02)
    steps = run(servo.step_twist, np.zeros(6), 1.0)
    assert steps[0].velocities.any() and not steps[-1].velocities.any()
    assert np.abs(np.diff(Q + [step.q for step in steps], 3, axis=0)).max() <= 30 * 0.02**3


def on_a_heavy_base():
    """A servo whose base may go 0.3 m/s, and a function for the tool's position."""
    robot = DEMO.robot().with_base("planar")
    solver = TaskSolver(
        robot, [PoseTask("tool0")], joint_weights={"base": 1e4}, max_velocities={"base": 1.0}
    )
    start = np.array([0, 0, 0, 0.3, 0.3, -0.3, 0.2, -1.2, 0.1])

    def tool(q):
        return pose_from_rpy((*q[:2], 0), (0, 0, q[2])) @ Judge.of(DEMO).fk(q[3:])

    return Servo(solver, start), start, tool


@pytest.mark.parametrize(("leap", "most"), [(0.1, 0.002), (1.5, 1.5)])
def test_a_heavy_base_moves_only_when_it_must_and_at_its_own_speed(leap, most):
    servo, start, tool = on_a_heavy_base()
    target = shifted(tool(start), leap)
    steps = run(servo.step, [target], 8.0, dt=0.05)
    np.testing.assert_allclose(tool(steps[-1].q), target, atol=1e-4)
    assert np.linalg.norm(steps[-1].q[:2]) < most
    assert max(abs(step.velocities[0]) for step in steps) <= 0.3
    assert {step.status for step in steps} == {Status.OK}


def test_a_heavy_base_takes_over_a_twist_from_a_stretched_arm():
    servo, start, tool = on_a_heavy_base()
    step = run(servo.step_twist, [0.05, 0, 0, 0, 0, 0], 10.0, dt=0.05)[-1]
    assert (tool(step.q) - tool(start))[:3, 3] == pytest.approx([0.475, 0, 0], abs=0.025)


def test_a_humanoids_feet_stay_while_its_hand_leaps():
    robot = Robot.from_urdf(PROJECT / "resource/demo_humanoid.urdf").with_base("floating")
    links = ("left_sole", "right_sole", "right_hand")
    hand = PoseTask("right_hand", position_only=True, priority=2)
    solver = TaskSolver(robot, [*map(PoseTask, links[:2]), hand])
    bent = {"hip_pitch": -0.3, "knee": 0.6, "ankle_pitch": -0.3, "elbow": -0.5}
    start = np.array([bent.get(name.partition("_")[2], 0.0) for name in solver.joint_names])

    def poses(link, Q):
        chain = robot.chain(tip=link)
        return chain.fk(np.array(Q)[..., list(map(solver.joint_names.index, chain.joint_names))])

    targets = [poses(link, start) for link in links]
    targets[2] = shifted(targets[2], 0.5, 0, 0.2)
    Q = [step.q for step in run(Servo(solver, start).step, targets, 8.0, dt=0.05)]
    assert np.abs(poses(links[2], Q[-1]) - targets[2])[:3, 3].max() < 1e-4
    assert np.abs(poses(links[0], Q) - targets[0])[:, :3, 3].max() < 0.01


def test_a_users_task_follows_a_target_that_changes():
    class Height(Task):
        links = (UR.tip,)

        def error(self, kinematics, target):
            return [kinematics.pose(UR.tip)[2, 3] - target]

    servo = Servo(TaskSolver(UR.robot(), [Height()], base=UR.base), UR_READY)
    for height in (0.3, 0.5):
        step = run(servo.step, [height], 2.0)[-1]
        assert judged(UR).fk(step.q)[2, 3] == pytest.approx(height, abs=1e-4)


@pytest.mark.parametrize("has_tasks", [False, True])
@pytest.mark.parametrize("on_contact", ["stop", "slide"])
def test_an_obstacle_that_appears_is_not_touched_and_may_go_again(has_tasks, on_contact):
    chain = UR5.chain()
    scene = Scene(UR5.robot(), SRDF[UR5])
    servo = Servo(
        tasks_of(UR5) if has_tasks else chain, UR_READY, scene=scene, on_contact=on_contact
    )
    T = chain.fk(UR_READY)
    target = shifted(T, z=-0.3)
    targets = [target, UR_READY] if has_tasks else target
    steps = run(servo.step, targets, 0.1)
    plate = (0.3, 0.3, 0.01), pose_at(*T[:3, 3] - (0, 0, 0.2))
    scene.add_box("plate", *plate)
    steps += run(servo.step, targets, 2.0)
    assert steps[-1].status is Status.PATH_BLOCKED and "plate" in steps[-1].cause.bodies
    judge = CollisionJudge(UR5, SRDF[UR5], {"plate": plate})
    assert judge.first_collision([step.q for step in steps]) is None
    assert judge.distance_to_boxes(steps[-1].q) < 0.03
    scene.remove("plate")
    np.testing.assert_allclose(chain.fk(run(servo.step, targets, 2.0)[-1].q), target, atol=1e-4)


@pytest.mark.parametrize("has_tasks", [False, True])
def test_a_pose_in_millimetres_moves_nothing(has_tasks):
    target = UR.chain().fk(UR_READY)
    target[:3, 3] *= 1000
    servo = Servo(tasks_of(UR) if has_tasks else UR.chain(), UR_READY)
    step = run(servo.step, [target, UR_READY] if has_tasks else target, 0.5)[-1]
    assert step.status is not Status.OK and (step.q == UR_READY).all()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda c: Servo("ur5", UR_READY), "must be a Chain"),
        (lambda c: Servo([c, PANDA.chain()], UR_READY), "of one Robot"),
        (lambda c: Servo(c, [0, 0]), r"start must have shape \(6,\)"),
        (lambda c: Servo(c, np.degrees(UR_READY)), "far outside its limits.* radians"),
        (lambda c: Servo(tasks_of(UR), UR_READY, position_priority=True), "is for chains"),
        (lambda c: Servo([c], UR_READY).step(np.array(1.0), 0.02), "a list of 1 poses"),
        (lambda c: Servo([c, c], UR_READY).step_twist(np.ones(6), 0.02), "needs one chain"),
        (lambda c: Servo(c, UR_READY, velocity_scale=30), "from 0.01 to 1"),
        (lambda c: Servo(c, UR_READY, max_jerk=np.nan), "max_jerk"),
        (lambda c: Servo(c, UR_READY).step(np.full((4, 4), np.nan), 0.02), "finite"),
        (lambda c: Servo(c, UR_READY).step(2 * np.eye(4), 0.02), "target"),
        (lambda c: Servo(c, UR_READY).step(np.eye(4), 20), "seconds"),
        (lambda c: Servo(c, UR_READY).step_twist([0, 0, 0], 0.02), "shape"),
        (lambda c: Servo(c, UR_READY).step_twist([1e9] * 6, 0.02), "within"),
        (lambda c: Servo(tasks_of(UR), UR_READY).step([np.eye(4)], 0.02), "1 targets for 2"),
        (
            lambda c: Servo(
                TaskSolver(UR.robot(), [PoseTask(UR.tip), LookAtTask(UR.tip)]), UR_READY
            ).step_twist(np.ones(6), 0.02),
            "task 1, .* no target yet",
        ),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(RequestError, match=words):
        call(UR.chain())


def test_the_manuals_examples_run_as_typed(monkeypatch, capsys):
    monkeypatch.chdir(PROJECT)
    page = (PROJECT / "docs/servo.md").read_text()
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {})
    assert capsys.readouterr().out.split() == ["OK", "0.1", "OK"]


def test_the_so101_example_draws_its_circle(monkeypatch, capsys):
    monkeypatch.setattr("time.sleep", lambda _: None)
    monkeypatch.setattr("sys.argv", ["so101_loop.py", str(SO101.path)])
    runpy.run_path(str(PROJECT / "examples/so101_loop.py"), run_name="__main__")
    assert capsys.readouterr().out == "ended 0.0 mm from the start\n"
