"""`Robot.from_mjcf`, against MuJoCo itself."""

import math
import sys

import mujoco
import numpy as np
import pytest

from ik_node import CenterOfMassTask, DescriptionError, Robot, Solver, TaskSolver
from ik_node.collision import Scene
from support.menagerie import ALL_MODELS, MujocoJudge
from support.robots import DEMO, PROJECT

FILE = PROJECT / "test/cases/arm.mjcf.xml"
ARM = FILE.read_text()
BALL = ARM.replace('name="twist" axis="0 0 1"', 'name="twist" type="ball" pos="0 0.01 0"')
FREE = ARM.replace('<geom type="cylinder"', '<freejoint/><geom type="cylinder"')


def with_element(element, text=ARM):
    return text.replace("</mujoco>", f"{element}</mujoco>")


@pytest.mark.parametrize("source", [FILE, BALL, FREE], ids=["file", "ball", "free"])
def test_poses_and_masses_agree_with_mujoco(source):
    judge = MujocoJudge(source)
    rng = np.random.default_rng(0)
    assert judge.worst_error(rng, 10) < 1e-12
    chain = judge.robot.chain(tip="tool")
    assert judge.solve_rate(Solver(chain, timeout=1), chain, rng, 30) == 1


def test_names_and_limits_are_the_models():
    robot = Robot.from_mjcf(FILE)
    assert robot.name == "own arm"
    assert {"world", "hand", "hand_site", "tool", "body4"} <= set(robot.link_names)
    chain = robot.chain(tip="right")
    assert chain.joint_names == ("pan", "lift", "elbow", "twist", "bend", "roll", "left")
    np.testing.assert_allclose(np.degrees(chain.upper[:6]), [150, 80, 150, math.inf, 150, 150])
    # right = 0.005 + 0.001 − (left − 0.01), which must not be under −0.02
    assert (chain.lower[6], chain.upper[6]) == pytest.approx((0, 0.036))
    assert Robot.from_mjcf(FREE).chain(tip="tool").joint_names[0] == "stand/x"


def test_a_file_may_have_any_extension_and_encoding_and_include_others(tmp_path):
    (tmp_path / "arm.xml").write_text(ARM)
    (tmp_path / "cell.mjcf").write_text('<mujoco><include file="arm.xml"/></mujoco>', "utf-16")
    assert Robot.from_mjcf(tmp_path / "cell.mjcf").link_names == Robot.from_mjcf(ARM).link_names


def test_an_equality_with_one_joint_locks_it():
    robot = Robot.from_mjcf(
        with_element('<equality><joint joint1="twist" polycoef="0.3"/></equality>')
    )
    chain = robot.chain(tip="tool")
    assert chain.lower[3] == chain.upper[3] == pytest.approx(0.3)


def test_contacts_with_a_ball_and_the_floor_agree_with_mujoco():
    around = '<geom type="plane" size="0 0 1" pos="0 0 0.03"/>'
    around += '<geom type="sphere" size="0.2" pos="0.4 0 0.5"/>'
    judge = MujocoJudge(ARM.replace("<worldbody>", f"<worldbody>{around}"))
    chain = judge.robot.chain(tip="left")
    scene = Scene(judge.robot)
    rng = np.random.default_rng(0)
    verdicts = []
    for _ in range(300):
        positions = judge.random_positions(rng)
        judge.set(positions)
        distance = min(
            mujoco.mj_geomDistance(judge.model, judge.data, fixed, moving, 1.0, None)
            for fixed in (0, 1)
            for moving in range(3, judge.model.ngeom)
            if judge.model.geom_contype[moving]
        )
        bodies = scene.contact(chain, [positions[name] for name in chain.joint_names])
        if distance < 0:
            assert bodies
        elif distance > 0.003:
            assert "world" not in (bodies or ())
        verdicts.append(distance < 0)
    assert 20 < sum(verdicts) < 280


def test_an_excluded_pair_may_touch():
    ball = '<body name="ball" pos="0 0 0.4"><geom type="sphere" size="0.05"/></body>'
    text = ARM.replace("<worldbody>", f"<worldbody>{ball}")
    excluded = with_element('<contact><exclude body1="ball" body2="upper_arm"/></contact>', text)
    for source, expected in ((text, {"ball", "upper_arm"}), (excluded, set())):
        robot = Robot.from_mjcf(source)
        bodies = Scene(robot).contact(robot.chain(tip="tool"), [0, 0.2, 0, 0, 0, 0])
        assert set(bodies or ()) == expected


TENDON = '<tendon><fixed name="t" {}><joint joint="roll" coef="1"/></fixed></tendon>'


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (
            with_element(
                '<equality><connect name="pin" body1="left" body2="forearm" '
                'anchor="0 0 0"/></equality>'
            ),
            "'twist' is bound by the connect equality 'pin'",
        ),
        (
            with_element('<equality><weld body1="forearm" body2="hand"/></equality>'),
            "'twist' is bound by the weld equality number 1",
        ),
        (
            ARM.replace("-1 0 0 0", "-1 2 0 0"),
            "'right' is bound by the nonlinear equality 'fingers'",
        ),
        (with_element(TENDON.format('range="0 1"')), "'roll' is bound by the range of tendon 't'"),
        (
            with_element(TENDON.format("") + '<equality><tendon name="e" tendon1="t"/></equality>'),
            "'roll' is bound by the tendon equality 'e'",
        ),
        (BALL.replace('limited="false"', 'range="0 60"'), "'twist' is a ball joint with a range"),
    ],
    ids=["connect", "weld", "nonlinear", "tendon range", "tendon equality", "ball"],
)
def test_a_joint_that_a_tree_cannot_represent_is_refused_and_the_rest_works(source, cause):
    robot = Robot.from_mjcf(source)
    with pytest.raises(DescriptionError, match=cause):
        robot.chain(tip="right")
    assert robot.chain(tip="forearm").joint_names == ("pan", "lift", "elbow")
    assert Scene(robot).obstacles == ()


def test_an_inactive_equality_and_a_weld_to_a_mocap_body_bind_nothing():
    source = with_element(
        '<worldbody><body name="target" mocap="true"/></worldbody><equality>'
        '<weld body1="target" body2="hand"/><weld body1="hand" active="false"/></equality>'
    )
    assert len(Robot.from_mjcf(source).chain(tip="tool").joint_names) == 6


def test_a_height_field_is_refused_by_a_scene():
    ground = '<asset><hfield name="h" nrow="2" ncol="2" size="1 1 1 1"/></asset>'
    ground += '<worldbody><geom type="hfield" hfield="h"/></worldbody>'
    with pytest.raises(DescriptionError, match="link 'world': no geometry 'hfield'"):
        Scene(Robot.from_mjcf(with_element(ground)))


@pytest.mark.filterwarnings("ignore:flex")
@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (
            with_element('<worldbody><flexcomp name="cloth" dim="1" count="3 1 1"/></worldbody>'),
            "flex 'cloth'",
        ),
        (ARM.replace('joint1="right"', 'joint1="rihgt"'), "MuJoCo cannot read.*rihgt"),
        (with_element('<asset><mesh file="gone.stl"/></asset>'), "gone.stl"),
        (DEMO.path, "top element is <robot>"),
        ("no/such.xml", "cannot read 'no/such.xml'"),
    ],
    ids=["flex", "name", "mesh", "urdf", "file"],
)
def test_a_bad_model_is_refused_with_its_cause(source, cause):
    with pytest.raises(DescriptionError, match=cause):
        Robot.from_mjcf(source)


def test_the_errors_for_the_wrong_reader_and_without_mujoco_say_what_to_do(monkeypatch):
    with pytest.raises(DescriptionError, match="from_mjcf"):
        Robot.from_urdf(FILE)
    monkeypatch.setitem(sys.modules, "mujoco", None)
    monkeypatch.delitem(sys.modules, "ik_node.model.mjcf.reading", raising=False)
    with pytest.raises(ImportError, match="pip install mujoco"):
        Robot.from_mjcf(FILE)


@pytest.mark.slow
@pytest.mark.parametrize("model", ALL_MODELS, ids=str)
def test_a_model_of_menagerie_agrees_with_mujoco(model):
    if not model.path.exists():
        pytest.skip("IK_NODE_MAKERS has no mujoco_menagerie")
    judge = MujocoJudge(model.path)
    chain = judge.robot.chain(model.base, model.tip)
    rng = np.random.default_rng(0)
    assert judge.worst_error(rng, 5) < 1e-9
    assert judge.solve_rate(Solver(chain, timeout=1), chain, rng, 100) == 1


@pytest.mark.parametrize("text", [ARM, FREE], ids=["fixed", "free"])
def test_the_centre_of_mass_leaves_out_the_scenery(text):
    scenery = '<body pos="3 0 0" mocap="true"><geom type="sphere" size="0.1"/></body>'
    scenery += '<body pos="0 3 0"><freejoint/><geom type="sphere" size="0.1"/></body>'
    if text is FREE:
        scenery += '<body name="table" pos="-3 0 0"><geom type="sphere" size="0.1"/></body>'
    model = mujoco.MjModel.from_xml_string(text)
    data = mujoco.MjData(model)
    mujoco.mj_forward(model, data)
    robot = Robot.from_mjcf(with_element(f"<worldbody>{scenery}</worldbody>", text))
    solver = TaskSolver(robot, [CenterOfMassTask()])
    q = [0 if "/" in name else data.joint(name).qpos[0] for name in solver.joint_names]
    step = solver.step([data.subtree_com[0]], q, 0.01)
    np.testing.assert_allclose(step.q, q, atol=1e-9)
