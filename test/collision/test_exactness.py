"""The engine against coal, in generated scenes. `make bench ARGS=exactness` runs a million."""

import pickle
from collections import Counter

import coal
import numpy as np
import pytest

from ik_node import RequestError
from ik_node.collision.check.separation import SolidPair
from ik_node.collision.solids.solids import RoundedBox, Surface, primitive_solid, surface_solid
from ik_node.model.poses import pose_from_rpy
from support.collision_judge import SRDF, pose_at
from support.engine_judge import RandomCell
from support.robots import PANDA, UR5, random_q
from support.shaped import gantry, wavy_sheet


@pytest.mark.parametrize("arm", [PANDA, UR5], ids=str)
def test_no_contact_is_free_and_nothing_clear_is_blocked(arm):
    counts = Counter()
    for seed in range(3):
        counts += RandomCell(arm, SRDF[arm], seed, obstacles=16, holds=seed > 0).verdicts(1000)
    assert counts["wrongly free"] == counts["wrongly blocked"] == 0
    assert min(counts["free"], counts["blocked"]) > 300


def shapes():
    """Each as ours and as coal's."""
    vertices, faces = wavy_sheet(12)
    sheet = coal.BVHModelOBBRSS()
    sheet.beginModel(len(faces), len(vertices))
    sheet.addVertices(vertices)
    sheet.addTriangles(faces)
    sheet.endModel()
    return [
        (primitive_solid(RoundedBox(half=(0.1, 0.2, 0.05))), coal.Box(0.2, 0.4, 0.1)),
        (primitive_solid(RoundedBox(ball=0.1)), coal.Sphere(0.1)),
        (primitive_solid(RoundedBox(half=(0, 0, 0.2), disc=0.1)), coal.Cylinder(0.1, 0.4)),
        (primitive_solid(RoundedBox(half=(0, 0, 0.2), ball=0.05)), coal.Capsule(0.05, 0.4)),
        (surface_solid(Surface(vertices, faces)), sheet),
    ]


@pytest.mark.parametrize("lined_up", [False, True])
def test_distances_are_coals(lined_up):
    """Shapes whose axes line up have parallel faces and edges, which is the hard case for GJK."""
    rng = np.random.default_rng(0)
    request = coal.DistanceRequest()
    request.gjk_tolerance = 1e-9
    apart = 0
    for a, coals_a in shapes():
        for b, coals_b in shapes():
            for _ in range(20):
                xyz = rng.uniform(-0.5, 0.5, 3)
                rpy = rng.uniform(-3, 3, 3)
                if lined_up:
                    xyz *= rng.integers(2, size=3)
                    rpy = np.pi / 2 * rpy.round()
                T = pose_from_rpy(xyz, rpy)
                poses = (coal.Transform3s(T[:3, :3], xyz), coal.Transform3s())
                result = coal.DistanceResult()
                expected = coal.distance(coals_a, poses[0], coals_b, poses[1], request, result)
                distance = SolidPair(a, T, b, np.eye(4)).distance()
                assert distance == pytest.approx(max(expected, 0), abs=2e-6)
                apart += distance > 0
    assert 100 < apart < 450


def test_the_depth_of_an_overlap_is_along_its_normal():
    ball = primitive_solid(RoundedBox(ball=0.1))
    direction = np.array([2, -3, 6]) / 7
    nearest = SolidPair(ball, np.eye(4), ball, pose_at(*0.17 * direction)).nearest(1e-5)
    assert nearest.distance == pytest.approx(-0.03, abs=1e-4)
    np.testing.assert_allclose(nearest.direction, direction, atol=0.02)
    np.testing.assert_allclose(nearest.point, 0.1 * direction, atol=0.002)


def test_a_thousand_obstacles_are_each_found():
    scene, chain = gantry()
    places = np.random.default_rng(0).uniform(-3, 3, (1000, 3))
    for i, place in enumerate(places):
        scene.add_sphere(f"it {i}", 0.01, pose_at(*place), clearance=0.05 * (i % 2))
    Q = places + np.array([0.05, 0, 0])
    distances = np.linalg.norm(Q[:, None] - places, axis=2) - 0.02 - 0.05 * (np.arange(1000) % 2)
    assert (scene.is_free(chain, Q) == (distances.min(axis=1) > 0.0012)).all()
    assert not scene.is_free(chain, places).any()


def test_is_free_agrees_with_contact_in_a_copy_too():
    cell = RandomCell(UR5, SRDF[UR5], seed=0)
    chain = cell.chain
    Q = random_q(chain, cell.rng, 200)
    expected = [cell.scene.contact(chain, q) is None for q in Q]
    saved = pickle.dumps(cell.scene)
    del cell  # so that an address into the original would be stale
    assert pickle.loads(saved).is_free(chain, Q.tolist()).tolist() == expected


@pytest.mark.parametrize("Q", [[0, 0, 0], [[0, 0]], [[0, 0, np.nan]], None, 3.0, "abc"])
def test_is_free_refuses_bad_rows(Q):
    scene, chain = gantry()
    with pytest.raises(RequestError, match="Q must"):
        scene.is_free(chain, Q)


def test_is_free_takes_no_rows():
    scene, chain = gantry()
    assert scene.is_free(chain, np.empty((0, 3))).shape == (0,)
