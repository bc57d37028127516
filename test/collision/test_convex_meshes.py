import itertools

import coal
import numpy as np
import pytest
from scipy.spatial import ConvexHull

from ik_node.model.poses import z_onto
from support.collision_judge import pose_at
from support.shaped import fork_mesh, gantry, obj_mesh


def ring(count, z):
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return np.column_stack([np.cos(angles), np.sin(angles), np.full(count, z)])


@pytest.mark.parametrize(
    "points",
    [
        np.array(list(itertools.product(np.linspace(0, 1, 9), repeat=3))),
        np.vstack([ring(1000, 5), ring(1000, 6)]),
        np.vstack([ring(1500, 5), ring(1500, 6)]),
    ],
    ids=["grid", "cylinder", "fine cylinder"],
)
def test_a_convex_mesh_reaches_as_far_as_its_points_though_many_share_a_plane(points):
    scene, chain = gantry('<box size="40 40 2"/>')
    vertices = points - points.mean(axis=0)
    hull = ConvexHull(vertices)
    a, b, c = vertices[hull.simplices.T]
    outward = (np.cross(b - a, c - a) * a).sum(axis=1) > 0
    faces = np.where(outward[:, None], hull.simplices, hull.simplices[:, ::-1])
    for direction in [*np.eye(3), *-np.eye(3), *np.random.default_rng(1).normal(size=(50, 3))]:
        direction = direction / np.linalg.norm(direction)
        scene.add_mesh("it", (vertices, faces), z_onto(direction).T)
        height = (vertices @ direction).max() + 1.1
        assert scene.distance(chain, (0, 0, height))[0] == pytest.approx(0.1, abs=1e-6)
    assert scene.contact(chain, (0, 0, 0))


def touches(scene, chain, point):
    scene.add_sphere("probe", 0.001, pose_at(*point))
    return scene.contact(chain, [0, 0, 0]) is not None


def test_a_cone_with_very_many_edges_at_its_tip(tmp_path):
    base = ring(360, 0)
    edges = zip(base, np.roll(base, -1, axis=0), strict=True)
    faces = [face for a, b in edges for face in ([a, b, (0, 0, 1)], [b, a, (0, 0, 0)])]
    scene, chain = gantry(obj_mesh(tmp_path / "cone.obj", np.array(faces)))
    assert touches(scene, chain, (0.49, 0, 0.5))
    assert not touches(scene, chain, (0.51, 0, 0.5))


def test_meshes_need_no_qhull_in_coal_since_that_of_ros_has_none(tmp_path, monkeypatch):
    monkeypatch.setattr(coal.ConvexBase, "convexHull", None)
    assert coal.Convex.convexHull is None
    scene, chain = gantry(fork_mesh(tmp_path))
    assert touches(scene, chain, (0.15, 0, 0))
