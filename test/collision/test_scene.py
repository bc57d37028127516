import itertools
import math
import multiprocessing
import subprocess
import sys
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from ik_node import DescriptionError, RequestError
from ik_node.collision import Scene
from ik_node.collision.scene.scene import editing, revision_of, state_of
from ik_node.collision.scene.world import MAX_CACHED_CHAINS
from support.collision_judge import SRDF, CollisionJudge, pose_at
from support.robots import DEMO, PANDA, PROJECT, UR5, random_q
from support.shaped import BALL, gantry, joint, link, robot_of

PANDA_READY = [0, -0.785, 0, -2.356, 0, 1.571, 0.785]
HERE = np.eye(4)


@pytest.mark.parametrize("arm", [PANDA, UR5, DEMO], ids=str)
def test_contact_agrees_with_pinocchio(arm):
    boxes = {
        "crate": ((0.3, 0.3, 0.3), pose_at(0.45, 0, 0.3)),
        "plate": ((0.6, 0.005, 0.6), pose_at(0, 0.4, 0.5)),
    }
    scene = Scene(arm.robot(), SRDF.get(arm))
    chain = arm.chain()
    judge = CollisionJudge(arm, SRDF.get(arm), boxes)
    for name, box in boxes.items():
        scene.add_box(name, *box)
    free = 0
    for q in random_q(chain, np.random.default_rng(0), 500):
        bodies = scene.contact(chain, q)
        free += bodies is None
        if bodies is None:
            assert not judge.within(q, 0.001)
        elif bodies != ("forearm_link", "ee_link"):  # which can vanish inside, unseen by Pinocchio
            assert judge.within(q, 0.0015)
    assert 250 < free < 450


@pytest.mark.parametrize("clearance", [0, 0.05])
@pytest.mark.parametrize(
    ("add", "dimensions", "half_lengths"),
    [
        (Scene.add_box, [(0.2, 0.4, 0.6)], (0.1, 0.2, 0.3)),
        (Scene.add_sphere, [0.2], (0.2, 0.2, 0.2)),
        (Scene.add_cylinder, [0.1, 0.6], (0.1, 0.1, 0.3)),
    ],
)
def test_where_an_obstacle_ends(add, dimensions, half_lengths, clearance):
    scene, chain = gantry()
    pose = np.array([[0, 0, 1, 1], [1, 0, 0, 2], [0, 1, 0, 3], [0, 0, 0, 1]])
    add(scene, "thing", *dimensions, pose, clearance=clearance)
    for axis, half in zip(pose[:3, :3].T, half_lengths, strict=True):
        touching = pose[:3, 3] + axis * (half + 0.01 + clearance)
        assert scene.contact(chain, touching + 0.001 * axis) == ("z", "thing")
        assert scene.contact(chain, touching + 0.0015 * axis) is None


def test_a_capsule_has_caps():
    scene, chain = gantry('<capsule radius="0.1" length="0.4"/>')
    scene.add_box("floor", (1, 1, 1), pose_at(0, 0, -0.5))
    assert scene.contact(chain, [0, 0, 0.3]) and not scene.contact(chain, [0, 0, 0.302])


def test_obstacles_are_replaced_and_removed_by_name():
    scene, chain = gantry()
    scene.add_sphere("ball", 0.1, HERE)
    scene.add_sphere("ball", 0.1, pose_at(1, 0, 0))
    assert scene.obstacles == ("ball",)
    assert scene.contact(chain, [1, 0, 0]) and not scene.contact(chain, [0, 0, 0])
    with pytest.raises(RequestError, match="did you mean 'ball'"):
        scene.remove("bal")
    scene.remove("ball")
    assert scene.obstacles == () and not scene.contact(chain, [1, 0, 0])


def test_a_base_may_stand_in_its_table():
    scene = Scene(PANDA.robot())
    scene.add_box("table", (2, 2, 0.1), pose_at(0, 0, -0.04), clearance=0.02)
    assert scene.contact(PANDA.chain(), PANDA_READY) is None
    assert "table" in scene.contact(PANDA.chain(), [0, 1.5, 0, -1.5, 0, 1.571, 0])


def test_a_held_part_moves_with_its_link_and_spares_the_fingers():
    scene = Scene(PANDA.robot(), SRDF[PANDA])
    chain = PANDA.chain()
    scene.add_cylinder("rod", 0.02, 0.3, pose_at(0, 0, 0.2), link="panda_hand")
    assert scene.contact(chain, PANDA_READY) is None
    scene.add_sphere("ball", 0.02, chain.fk(PANDA_READY) @ pose_at(0, 0, 0.35))
    assert scene.contact(chain, PANDA_READY) == ("rod", "ball")
    assert scene.contact(chain, np.add(PANDA_READY, [0.5, 0, 0, 0, 0, 0, 0])) is None
    scene.remove("ball")
    scene.add_box("rod", (0.9, 0.9, 0.02), pose_at(0, 0, 0.1), link="panda_hand")
    link_name, part = scene.contact(chain, PANDA_READY)
    assert link_name in ("panda_link2", "panda_link3") and part == "rod"


def two_arms():
    """Balls on sliders along x. `right` cannot be at zero, and `shadow` mirrors it."""
    mimic = '<mimic joint="right" multiplier="-1"/>'
    robot = robot_of(
        link("base"),
        *(link(name, BALL) for name in ("left", "right", "shadow")),
        joint("base", "left", "prismatic", "1 0 0"),
        joint("base", "right", "prismatic", "1 0 0", limits=(1, 3)),
        joint("base", "shadow", "prismatic", "1 0 0", more=mimic),
    )
    return Scene(robot), robot.chain("base", "left")


def test_joints_off_the_chain():
    scene, chain = two_arms()
    assert scene.contact(chain, [0]) is None
    assert scene.contact(chain, [1]) == ("left", "right")
    scene.set_joint_positions({"right": 2, "shadow": 0.0, "left": 3.0})
    assert scene.contact(chain, [1]) is None
    assert scene.contact(chain, [2]) == ("left", "right")
    assert scene.contact(chain, [-2]) == ("left", "shadow")


def test_the_revision_counts_real_changes_only():
    scene, chain = two_arms()

    def changes(action, *arguments):
        before = revision_of(scene, chain)
        action(*arguments)
        return revision_of(scene, chain) > before

    assert changes(scene.add_sphere, "ball", 0.1, HERE)
    assert not changes(scene.add_sphere, "ball", 0.1, HERE)
    assert changes(scene.add_sphere, "ball", 0.1, pose_at(0, 0, 1e-3))
    assert changes(scene.remove, "ball")
    assert not changes(scene.set_joint_positions, {"left": 2.0, "right": 1.00006})
    assert changes(scene.set_joint_positions, {"right": 1.00012})  # small steps add up


def test_another_thread_never_sees_half_an_edit():
    scene, chain = gantry()
    scene.add_sphere("old", 0.1, HERE)
    with ThreadPoolExecutor(1) as worker:
        with editing(scene):
            scene.remove("old")
            assert worker.submit(scene.contact, chain, [0, 0, 0]).result(30) == ("z", "old")
            scene.add_sphere("new", 0.1, HERE)
        assert worker.submit(scene.contact, chain, [0, 0, 0]).result(30) == ("z", "new")


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_child_that_is_forked_during_an_edit_can_edit_its_copy():
    scene, _ = gantry()
    scene.add_sphere("old", 0.1, HERE)

    def edit():
        scene.add_sphere("new", 0.1, HERE)
        scene.set_joint_positions({"x": 1.0})
        assert scene.obstacles == ("old", "new")

    child = multiprocessing.get_context("fork").Process(target=edit, daemon=True)
    forking = threading.Thread(target=child.start)
    with editing(scene):
        scene.remove("old")
        forking.start()
        forking.join(30)
    child.join(30)
    assert child.exitcode == 0


def test_a_scene_keeps_the_pairs_of_only_a_few_chains():
    world = state_of(Scene(DEMO.robot())).world
    orders = itertools.islice(itertools.permutations(DEMO.chain().joint_names), 100)
    references = [weakref.ref(world.pairs(names)) for names in orders]
    assert 0 < sum(each() is not None for each in references) <= MAX_CACHED_CHAINS


def test_an_angle_of_any_size_is_checked():
    robot = robot_of(link("base"), link("arm", BALL, "1 0 0"), joint("base", "arm", "continuous"))
    scene = Scene(robot)
    scene.add_sphere("hub", 0.5, HERE)
    assert scene.distance(robot.chain(), [1e300])[0] == pytest.approx(0.49)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda s: s.add_box("a", (1, 1), HERE), "size of 'a'"),
        (lambda s: s.add_box("a", (1, 1, 0), HERE), "above 0"),
        (lambda s: s.add_box("a", (1, 1, 1), (0, 0, 0)), "pose of 'a'"),
        (lambda s: s.add_box("a", (1, 1, 1), pose_at(1e9, 0, 0)), "away"),
        (lambda s: s.add_sphere("a", math.nan, HERE), "finite"),
        (lambda s: s.add_sphere("", 1, HERE), "name"),
        (lambda s: s.add_sphere("a", 1, HERE, clearance=-1), "clearance"),
        (lambda s: s.add_cylinder("a", 1, 1, HERE, link="bass"), "did you mean 'base'"),
        (lambda s: s.set_joint_positions({"right": 2, "lift": 0}), "no joint 'lift'"),
        (lambda s: s.set_joint_positions({"right": math.nan}), "finite"),
        (lambda s: s.set_joint_positions({"right": "2"}), "finite"),
        (lambda s: s.contact(UR5.chain(), np.zeros(6)), "not of the scene's robot"),
        (lambda s: s.contact(two_arms()[1], [math.inf]), "finite"),
    ],
)
def test_bad_input_changes_nothing(call, cause):
    scene, chain = two_arms()
    with pytest.raises(RequestError, match=cause):
        call(scene)
    assert revision_of(scene, chain) == 0


def test_with_nothing_to_check_there_is_an_error_not_a_free_answer():
    with pytest.raises(DescriptionError, match="nothing to check"):
        gantry("")
    joints = [joint("base", name, "revolute") for name in ("bare", "shaped")]
    robot = robot_of(link("base", BALL), link("bare"), link("shaped", BALL), *joints)
    with pytest.raises(DescriptionError, match=r"'bare'.*nothing to check"):
        Scene(robot).contact(robot.chain("base", "bare"), [0])


def test_without_coal_the_error_names_it(tmp_path):
    mesh = tmp_path / "part.stl"
    mesh.write_text("solid")
    code = f"""
import numpy, sys
sys.modules["coal"] = None
from ik_node import Robot
from ik_node.collision import Scene
scene = Scene(Robot.from_urdf({str(DEMO.path)!r}))
scene.add_mesh("part", {str(mesh)!r}, numpy.eye(4))
"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=PROJECT)
    assert "coal is not installed" in run.stderr.splitlines()[-1]
