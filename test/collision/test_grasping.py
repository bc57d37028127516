import math
import pickle

import numpy as np
import pytest

from ik_node import PoseTask, RequestError, Solver, Status, TaskSolver
from ik_node.collision import Scene
from ik_node.collision.check.sweep import first_contact
from ik_node.collision.scene.scene import revision_of, state_of
from support.collision_judge import SRDF, CollisionJudge, pose_at
from support.manual import blocks
from support.robots import DEMO, PANDA, PROJECT, UR5, random_q
from support.shaped import (
    BALL,
    as_arrays,
    bin_triangles,
    box_triangles,
    gantry,
    joint,
    link,
    robot_of,
)

HERE = np.eye(4)
PANDA_READY = [0, -0.785, 0, -2.356, 0, 1.571, 0.785]
GRIP = 0.2  # the height of the gantry's ball when it picks a part up from z = 0

PARTS = {  # 4 cm across
    "box": lambda scene, T: scene.add_box("part", [0.04] * 3, T),
    "cylinder": lambda scene, T: scene.add_cylinder("part", 0.02, 0.04, T),
    "sphere": lambda scene, T: scene.add_sphere("part", 0.02, T),
    "cup": lambda scene, T: scene.add_mesh(
        "part", as_arrays(box_triangles(([-0.02] * 3, [0.02] * 3))[:-2]), T
    ),
}
TABLES = {  # whose top is at z = 0
    "slab": lambda scene, **kw: scene.add_box("table", (1, 1, 0.1), pose_at(0, 0, -0.05), **kw),
    "foil": lambda scene, **kw: scene.add_box("table", (1, 1, 2e-4), pose_at(0, 0, -1e-4), **kw),
    "walls": lambda scene, **kw: scene.add_mesh("table", as_arrays(bin_triangles()), HERE, **kw),
    "sheet": lambda scene, **kw: scene.add_mesh(
        "table", as_arrays(bin_triangles("sheet")), HERE, **kw
    ),
}


def named(chain, q):
    return dict(zip(chain.joint_names, q, strict=True))


def picked_up(part="box", table="slab", clearance=0.01, at=(0, 0, 0)):
    """The gantry holds a part whose underside is at `at`, GRIP below the ball."""
    scene, chain = gantry()
    TABLES[table](scene, clearance=clearance)
    PARTS[part](scene, pose_at(*np.add(at, (0, 0, 0.02))))
    scene.attach("part", "z", named(chain, np.add(at, (0, 0, GRIP))))
    return scene, chain


def free(scene, chain, *places):
    """Whether the part's underside may go along these places, and stay at each."""
    path = np.add(places, (0, 0, GRIP))
    stays = not any(scene.contact(chain, q) for q in path)
    assert stays or len(path) == 1 or first_contact(scene, chain, path)
    return stays and first_contact(scene, chain, path) is None


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("part", PARTS)
@pytest.mark.parametrize(("z", "clearance"), [(0, 0), (0, 0.01), (-0.004, 0.01), (0.005, 0.01)])
def test_a_part_is_lifted_and_set_down_but_not_driven_through(part, table, z, clearance):
    scene, chain = picked_up(part, table, clearance, (0, 0, z))
    above = (0.05, 0.03, 0.05)
    assert free(scene, chain, (0, 0, z), (0, 0, 0.05), above, (0.05, 0.03, z - 0.0009))
    assert not free(scene, chain, above, (0.05, 0.03, z - 0.0014))
    assert first_contact(scene, chain, [(0, 0, GRIP + z), (0, 0, 0.05)]).bodies == ("part", "table")


@pytest.mark.parametrize("kind", ["walls", "sheet"])
@pytest.mark.parametrize("at", [(0, 0, 0), (0.13, 0, 0), (0.125, 0.13, 0)], ids=str)
def test_the_walls_of_a_bin_keep_their_clearance(kind, at):
    scene, chain = picked_up("box", kind, at=at)
    assert free(scene, chain, at, np.add(at, (0, 0, 0.2)), (-0.118, 0, 0.2), (-0.118, 0, 0))
    assert not free(scene, chain, (-0.12, 0, 0))
    assert free(scene, chain, (-0.15, 0, 0.112)) and not free(scene, chain, (-0.15, 0, 0.11))
    assert not free(scene, chain, (0.132, 0, 0.05))


@pytest.mark.parametrize("part", PARTS)
@pytest.mark.parametrize("mesh", [False, True])
def test_a_part_is_set_down_on_a_named_support_but_not_driven_through(part, mesh):
    def add_shelf(top):
        T = pose_at(0.3, 0, top - 0.05)
        T[:3, :3] = [[1, 0, 0], [0, 0, -1], [0, 1, 0]]  # so its own z is not up
        if mesh:
            cube = as_arrays(box_triangles(([-0.05] * 3, [0.05] * 3)))
            scene.add_mesh("shelf", cube, T, clearance=0.01)
        else:
            scene.add_box("shelf", [0.1] * 3, T, clearance=0.01)

    scene, chain = gantry()
    TABLES["slab"](scene, clearance=0.01)
    PARTS[part](scene, pose_at(0, 0, 0.02))
    add_shelf(0.1)
    scene.attach("part", "z", named(chain, (0, 0, GRIP)), supports=["shelf"])
    for top in (0.1, 0.12):
        add_shelf(top)
        assert free(scene, chain, (0, 0, 0), (0, 0, 0.2), (0.3, 0, 0.2), (0.3, 0, top - 0.0009))
        assert not free(scene, chain, (0.3, 0, 0.2), (0.3, 0, top - 0.0014))
        assert not free(scene, chain, (0, 0, 0.06), (0.2301, 0, 0.06))  # into its side


def test_a_part_that_was_deep_in_a_named_mesh_goes_no_deeper_into_the_rest_of_it():
    scene, chain = picked_up("box", "walls", at=(0, 0, -0.008))
    at = named(chain, (0, 0, GRIP - 0.008))
    scene.detach("part", at)
    scene.attach("part", "z", at, supports=["table"])
    assert free(scene, chain, (0, 0, -0.008), (0, 0, 0.2), (-0.15, 0, 0.2), (-0.15, 0, 0.0991))
    assert not free(scene, chain, (-0.15, 0, 0.0986))  # on the rim


def test_the_top_of_a_named_support_is_up_whatever_link_it_is_fixed_to():
    camera = joint("base", "camera", "fixed").replace("<origin", '<origin rpy="3.14159265 0 0"')
    axes = [("base", "x", "1 0 0"), ("x", "y", "0 1 0"), ("y", "z", "0 0 1")]
    slides = (joint(parent, child, "prismatic", axis) for parent, child, axis in axes)
    robot = robot_of(*map(link, ("base", "camera", "x", "y")), link("z", BALL), camera, *slides)
    scene = Scene(robot)
    chain = robot.chain(tip="z")
    PARTS["box"](scene, pose_at(0, 0, 0.02))
    scene.add_box("shelf", [0.1] * 3, pose_at(0.3, 0, -0.05), clearance=0.01, link="camera")
    scene.attach("part", "z", named(chain, (0, 0, GRIP)), supports=["shelf"])
    assert free(scene, chain, (0.3, 0, 0.0991)) and not free(scene, chain, (0.3, 0, 0.0986))
    # Where the part was picked up, as seen from the old shelf, is inside the new one.
    scene.add_box("shelf", [0.7, 0.1, 0.1], pose_at(0.5, 0, -0.05), clearance=0.01, link="camera")
    assert free(scene, chain, (0.3, 0, 0.0991)) and not free(scene, chain, (0.3, 0, 0.0986))


@pytest.mark.parametrize(
    ("supports", "cause"),
    [
        ("table", "must be a list"),
        (["tabel"], "did you mean 'table'"),
        (["part"], "no other"),
        (["table"] * 1001, "limit of 1,000"),
        (["shelf"], "just under 'shelf'"),
    ],
)
def test_a_bad_support_is_named_and_nothing_is_attached(supports, cause):
    scene, chain = picked_up()
    scene.detach("part", named(chain, (0, 0, GRIP)))
    scene.add_box("shelf", (0.1, 0.1, 0.02), pose_at(0, 0, 0.052))
    with pytest.raises(RequestError, match=cause):
        scene.attach("part", "z", {}, supports=supports)
    assert not scene.attached


def test_only_the_part_may_touch_and_only_what_it_rested_on():
    scene, chain = picked_up()
    scene.add_box("shelf", (1, 1, 0.1), pose_at(2, 0, -0.05), clearance=0.01)
    assert scene.contact(chain, (2, 0, GRIP + 0.01)) == ("part", "shelf")
    scene.allow_contact("part", "table")
    assert scene.contact(chain, (0, 0, 0.02)) == ("z", "table")


@pytest.mark.parametrize("z", [0.05, -0.015])
def test_a_part_that_was_far_above_or_deep_within_has_no_support(z):
    scene, chain = picked_up(at=(0, 0, z))
    assert free(scene, chain, (0, 0, 0.012)) and not free(scene, chain, (0, 0, 0.01))


def test_a_held_part_is_given_a_further_support_and_keeps_its_first():
    scene, chain = picked_up()
    scene.add_box("shelf", [0.1] * 3, pose_at(0.3, 0, 0.05), clearance=0.01)
    assert not free(scene, chain, (0.3, 0, 0.1))
    scene.attach("part", "z", named(chain, (0, 0, GRIP + 0.2)), supports=["shelf"])
    assert free(scene, chain, (0.3, 0, 0.1)) and not free(scene, chain, (0.3, 0, 0.098))
    assert free(scene, chain, (0, 0, 0)) and not free(scene, chain, (0, 0, -0.002))


def test_a_support_may_be_moved_and_added_again():
    scene, chain = picked_up()
    scene.remove("table")
    assert free(scene, chain, (0, 0, -0.05))
    scene.add_box("table", (1, 1, 0.1), pose_at(0, 0, 0.25), clearance=0.02)
    scene = pickle.loads(pickle.dumps(scene))
    assert free(scene, chain, (0, 0, 0.3)) and not free(scene, chain, (0, 0, 0.298))


def test_a_tilted_table_that_is_a_link():
    robot = robot_of(
        link("base"),
        link("table", '<box size="1 1 0.1"/>', "0 0 -0.05"),
        link("z", BALL),
        joint("base", "table", "fixed").replace("<origin", '<origin rpy="0 1.5707963268 0"'),
        joint("base", "z", "prismatic", "1 0 0", xyz="0.2 0 0"),
    )
    scene = Scene(robot, "<robot/>")
    chain = robot.chain("base", "z")
    scene.add_sphere("part", 0.02, pose_at(0.02, 0, 0))
    scene.attach("part", "z", {"z": 0})
    assert not scene.contact(chain, [0]) and scene.contact(chain, [-0.002]) == ("part", "table")


def test_a_part_stays_where_pinocchio_puts_the_hand():
    scene = Scene(UR5.robot(), SRDF[UR5])
    chain = UR5.chain()
    judge = CollisionJudge(UR5)
    pick, place = random_q(chain, np.random.default_rng(0), 2)
    T_tool_part = pose_at(0.02, 0.3, 0.1)
    scene.add_box("part", (0.02, 0.04, 0.06), judge.fk(pick) @ T_tool_part)
    scene.attach("part", chain.tip, named(chain, pick))
    assert scene.attached == {"part": chain.tip}
    scene.detach("part", named(chain, place))
    shape = state_of(scene).world.obstacles["part"].shape
    assert shape.pose == pytest.approx(judge.fk(place) @ T_tool_part) and scene.attached == {}


def test_fingers_may_close_on_the_part_that_names_them():
    robot = PANDA.robot()
    chain = PANDA.chain()
    fingers = robot.chain(chain.base, "panda_leftfinger")
    closed = [*PANDA_READY, 0.0]
    scene = Scene(robot, SRDF[PANDA])
    scene.add_sphere("part", 0.01, fingers.fk(closed) @ pose_at(0, 0, 0.045))
    scene.attach("part", "panda_hand", named(chain, PANDA_READY))
    assert "part" in scene.contact(fingers, closed)
    scene.detach("part", named(chain, PANDA_READY))
    both = ["panda_leftfinger", "panda_rightfinger"]
    scene.attach("part", "panda_hand", named(chain, PANDA_READY), touch_links=both)
    assert scene.contact(fingers, closed) is None
    scene.detach("part", named(chain, PANDA_READY))
    assert "part" in scene.contact(fingers, closed)


def test_an_exemption_lasts_until_it_is_taken_back_or_the_obstacle_goes():
    scene, chain = gantry()
    scene.add_sphere("ball", 0.1, HERE)
    scene.allow_contact("ball", "/z")
    scene.add_sphere("ball", 0.2, HERE)
    assert scene.contact(chain, (0, 0, 0)) is None
    assert scene.distance(chain, (0, 0, 0)) == (math.inf, None)
    revision = revision_of(scene, chain)
    scene.allow_contact("z", "ball", allow=False)
    assert scene.contact(chain, (0, 0, 0)) and revision_of(scene, chain) > revision
    scene.allow_contact("z", "ball")
    scene.remove("ball")
    scene.add_sphere("ball", 0.2, HERE)
    assert scene.contact(chain, (0, 0, 0))


def test_the_distance_agrees_with_pinocchio():
    boxes = {"crate": ((0.3, 0.3, 0.3), pose_at(0.45, 0, 0.3))}
    scene = Scene(UR5.robot(), SRDF[UR5])
    chain = UR5.chain()
    judge = CollisionJudge(UR5, SRDF[UR5], boxes)
    scene.add_box("crate", *boxes["crate"], clearance=0.1)
    links = [body.name for body in state_of(scene).world.parts]
    for a, b in [(a, b) for a in links for b in links if a < b]:
        scene.allow_contact(a, b)
    for q in random_q(chain, np.random.default_rng(0), 20):
        distance, bodies = scene.distance(chain, q)
        assert distance == pytest.approx(max(judge.distance_to_boxes(q), 0), abs=1e-4)
        assert bodies[1] == "crate"


def test_the_distance_to_a_support_is_the_true_one():
    scene, chain = picked_up()
    assert scene.distance(chain, (0, 0, GRIP)) == (0, ("part", "table"))
    assert scene.distance(chain, (0, 0, GRIP + 3))[0] == pytest.approx(3)


def test_the_solvers_and_the_step_set_a_part_down_in_a_bin():
    robot = DEMO.robot()
    chain = DEMO.chain()
    scene = Scene(robot)
    start = chain.fk(np.zeros(6))
    floor = start[2, 3] - 0.2
    scene.add_mesh(
        "bin", as_arrays(bin_triangles()), pose_at(start[0, 3], 0, floor), clearance=0.01
    )
    scene.add_box("part", (0.04, 0.04, 0.2), pose_at(0, 0, -0.1) @ start)
    scene.attach("part", chain.tip, dict.fromkeys(chain.joint_names, 0.0))
    solver = Solver(chain, scene=scene)
    tasks = TaskSolver(robot, [PoseTask(chain.tip)], scene=scene)
    beside, sunk, in_wall = (pose_at(0, y, z) @ start for y, z in [(0.1, 0), (0, -0.01), (0.15, 0)])
    assert solver.solve(beside).success and tasks.solve([beside]).success
    for target in (sunk, in_wall):
        assert solver.solve(target).status is tasks.solve([target]).status is Status.IN_COLLISION

    q = np.zeros(6)
    for _ in range(40):
        q = tasks.step([pose_at(0, 0.2, -0.05) @ start], q, 0.02).q
        corners = [[x, y, 0.2, 1] for x in (-0.02, 0.02) for y in (-0.02, 0.02)] @ chain.fk(q).T
        assert corners[:, 2].min() > floor - 0.0015 and corners[:, 1].max() < 0.14
    assert corners[:, 1].max() > 0.12


def test_the_manuals_examples_run(monkeypatch):
    monkeypatch.chdir(PROJECT)
    names = {}
    for page in ("collision.md", "held-parts.md"):
        exec("\n".join(blocks(PROJECT / "docs" / page, "python")), names)
    assert names["scene"].obstacles == ("table", "part")


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda s: s.attach("prat", "z", {}), "did you mean 'part'"),
        (lambda s: s.attach("part", "z", {}), "'part' is attached to 'z' already"),
        (lambda s: s.attach("table", "hand", {}), "no link 'hand'"),
        (lambda s: s.attach("table", "z", {}, touch_links=["thumb"]), "no link 'thumb'"),
        (lambda s: s.attach("table", "z", {}, touch_links="z"), "must be a list"),
        (lambda s: s.attach("table", "z", {"w": 0.0}), "no joint 'w'"),
        (lambda s: s.attach("table", "z", [0, 0, 0]), "joint names"),
        (lambda s: s.detach("part", {"z": math.nan}), "finite"),
        (lambda s: s.detach("table", {}), "'table' is not attached"),
        (lambda s: s.add_sphere("part", 1, HERE), "'part' is attached to 'z'; detach"),
        (lambda s: s.add_mesh("part", "absent.stl", HERE), "'part' is attached"),
        (lambda s: s.allow_contact("part", "tabel"), "did you mean 'table'"),
        (lambda s: s.allow_contact("part", None), "no link or obstacle 'None'"),
        (lambda s: s.allow_contact("z", "z"), "'z' twice"),
    ],
)
def test_bad_input_changes_nothing(call, cause):
    scene, chain = picked_up()
    revision = revision_of(scene, chain)
    with pytest.raises(RequestError, match=cause):
        call(scene)
    assert revision_of(scene, chain) == revision
