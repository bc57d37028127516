from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ik_node import RequestError, Robot
from ik_node.collision import Scene
from ik_node.collision.check.sweep import Blocked, first_contact
from support.collision_judge import SRDF, CollisionJudge, pose_at
from support.generated import random_urdf
from support.robots import PANDA, UR5, random_q
from support.shaped import BALL, fork_mesh, gantry, joint, link, robot_of


def line(*points, rows=30):
    legs = [np.linspace(a, b, rows + 1)[1:] for a, b in pairwise(points)]
    return np.vstack([points[0], *legs])


@pytest.mark.parametrize("arm", [PANDA, UR5], ids=str)
def test_pinocchio_finds_no_collision_up_to_the_block_and_one_near_it(arm):
    boxes = {
        "table": ((2, 2, 0.1), pose_at(0, 0, -0.05)),
        "plate": ((0.6, 0.005, 0.6), pose_at(0, 0.4, 0.5)),
    }
    scene = Scene(arm.robot(), SRDF[arm])
    chain = arm.chain()
    judge = CollisionJudge(arm, SRDF[arm], boxes)
    for name, box in boxes.items():
        scene.add_box(name, *box)
    rng = np.random.default_rng(1)
    outcomes = []
    for start in [q for q in random_q(chain, rng, 100) if not scene.contact(chain, q)][:25]:
        path = line(start, start + rng.uniform(-1, 1, len(start)), rows=60)
        blocked = first_contact(scene, chain, path)
        last = blocked.index if blocked else len(path) - 1
        fine = np.linspace(start, path[last], 10 * last + 1)
        assert judge.first_collision(fine + rng.uniform(-1e-4, 1e-4, fine.shape)) is None
        if blocked:
            beyond = np.linspace(path[last], path[min(last + 2, 60)], 40)
            assert any(judge.within(q, 0.0012) for q in beyond)
        outcomes.append(blocked is None)
    assert 5 <= sum(outcomes) <= 20


@settings(max_examples=40)
@given(st.integers(0, 2**32), st.integers(1, 6), st.sampled_from([0.03, 1.0]), st.booleans())
def test_a_speck_anywhere_on_the_curve_of_a_corner_is_found(seed, joints, stride, backwards):
    """A bound on the bend that was too small would miss it."""
    rng = np.random.default_rng(seed)
    urdf = random_urdf(rng, joints, mimic=True)
    box = '<box size="0.1 0.2 0.3"/>'
    robot = Robot.from_urdf(urdf.replace('<link name="tip"/>', link("tip", box, "0.1 0 0")))
    scene = Scene(robot)
    chain = robot.chain()
    start = random_q(chain, rng)
    end = start + stride * rng.normal(size=len(start))
    corner = pose_at(*(0.1, 0, 0) + rng.choice([-1, 1], 3) * (0.05, 0.1, 0.15))
    at_speck = chain.fk(start + rng.uniform(0.1, 0.9) * (end - start)) @ corner
    scene.add_sphere("speck", 1e-4, at_speck, link=chain.base)
    if not (scene.contact(chain, start) or scene.contact(chain, end)):
        assert first_contact(scene, chain, [end, start] if backwards else [start, end])


@pytest.mark.parametrize("rows", [1, 7, 1000])
def test_a_thin_plate_is_not_tunnelled_through(rows):
    scene, chain = gantry('<sphere radius="0.0001"/>')
    scene.add_box("foil", (1e-5, 1, 1), pose_at(0.7305, 0, 0))
    blocked = first_contact(scene, chain, line((0, 0, 0), (1, 0, 0), rows=rows))
    assert blocked == Blocked(int(0.7294 * rows), ("z", "foil"))


def test_a_full_turn_between_two_rows_is_seen():
    robot = robot_of(link("base"), link("arm", BALL, "1 0 0"), joint("base", "arm", "continuous"))
    scene = Scene(robot)
    scene.add_box("plate", (0.1, 0.005, 0.1), pose_at(-1, 0, 0))
    assert first_contact(scene, robot.chain(), [[0], [2 * np.pi]]) == Blocked(0, ("arm", "plate"))


def test_the_earliest_contact_is_reported():
    scene, chain = gantry()
    scene.add_sphere("late", 0.5, pose_at(1, 0.45, 0))  # its bounding box comes first
    scene.add_sphere("early", 0.01, pose_at(0.655, 0, 0))
    blocked = first_contact(scene, chain, line((0, 0, 0), (1, 0, 0), rows=100))
    assert blocked == Blocked(63, ("z", "early"))


def on_a_floor(clearance=0.0, thickness=1.0):
    """The ball touches the floor at z = 0."""
    scene, chain = gantry()
    pose = pose_at(0, 0, -0.01 - thickness / 2)
    scene.add_box("floor", (4, 4, thickness), pose, clearance=clearance)
    return scene, chain


def test_what_contact_calls_free_can_be_reached_and_slid_along():
    scene, chain = on_a_floor(clearance=0.02)
    z = next(z for z in np.arange(0.02, 0.03, 1e-5) if not scene.contact(chain, (0, 0, z)))
    assert first_contact(scene, chain, line((0, 0, 1), (0, 0, z), (0.3, 0, z))) is None
    assert first_contact(scene, chain, line((0, 0, 1), (0, 0, 0.0208))).index == 29


@pytest.mark.parametrize(
    ("z", "clearance", "thickness"),
    [(0.0005, 0, 1), (0, 0, 1), (-0.005, 0, 0.005), (-0.1, 0, 1), (0.01, 0.05, 1), (-0.1, 0.05, 1)],
)
def test_from_contact_it_may_stay_slide_or_leave_but_not_go_deeper(z, clearance, thickness):
    scene, chain = on_a_floor(clearance, thickness)

    def blocked(*points):
        return first_contact(scene, chain, line((0, 0, z), *points))

    assert blocked() is blocked((0, 0, z)) is blocked((0.05, 0, z)) is None
    assert blocked((0, 0, z + 1e-4)) is blocked((0.1, 0, 0.5)) is None
    for depth in (1e-5, 1e-3, 2):
        assert blocked((0, 0, z - depth)) == Blocked(0, ("z", "floor"))
    assert blocked((0, 0, z - 1e-4), (0, 0, 0.5)).index == 0
    assert 50 < blocked((0, 0, 0.5), (0, 0, z)).index < 60  # once out, it stays out


def test_leaving_one_contact_does_not_excuse_another():
    scene, chain = on_a_floor()
    scene.add_box("roof", (1, 1, 0.005), pose_at(0, 0, 0.1))
    assert first_contact(scene, chain, line((0, 0, -0.01), (0, 0, 0.3))).bodies == ("z", "roof")


@pytest.mark.parametrize("x", [0.0945, 0.097, 0.12])
def test_a_concave_mesh_separates_on_the_side_it_was_touched(tmp_path, x):
    """The hull would be left soonest through the prong."""
    scene, chain = gantry(fork_mesh(tmp_path))
    scene.add_box("pin", (0.01, 0.01, 0.01), pose_at(x, 0, 0))
    assert scene.contact(chain, (0, 0, 0))
    assert first_contact(scene, chain, line((0, 0, 0), (0.05, 0, 0))) is None
    assert first_contact(scene, chain, line((0, 0, 0), (-0.15, 0, 0))) == Blocked(0, ("z", "pin"))


def test_a_real_arm_lifts_out_of_a_table():
    scene = Scene(UR5.robot(), SRDF[UR5])
    chain = UR5.chain()
    scene.add_box("table", (0.4, 0.6, 0.1), pose_at(0.6, 0, 0))
    start = np.array([0, 0, 0, -1.57, 0, 0])
    lift = np.array([0, -0.5, 0, 0, 0, 0])
    assert scene.contact(chain, start)[1] == "table"
    assert first_contact(scene, chain, line(start, start + lift)) is None
    assert first_contact(scene, chain, line(start, start - lift)).index == 0


@pytest.mark.parametrize("path", [[[0, 0]], [0, 0, 0], [[0, 0, 0], [0, 0, np.nan]], [], None])
def test_a_bad_path_is_an_error(path):
    with pytest.raises(RequestError, match="path"):
        first_contact(*gantry(), path)
