import math
import pickle

import numpy as np
import pytest

from ik_node import RequestError
from ik_node.collision.check.sweep import first_contact
from ik_node.collision.scene import draft
from ik_node.collision.scene.scene import revision_of
from ik_node.collision.solids import meshes
from support.collision_judge import pose_at
from support.shaped import as_arrays, bin_triangles, box_triangles, gantry, obj_mesh, wavy_sheet

HERE = np.eye(4)
BRICK = box_triangles(((0, 0, 0), (0.1, 0.2, 0.3)))
VERTICES, FACES = as_arrays(BRICK)


def assert_is_the_brick(scene, chain):
    """The gantry's ball has a radius of 0.01."""
    centre = np.array([0.05, 0.1, 0.15])
    assert scene.contact(chain, centre)
    for axis in (*np.eye(3), *-np.eye(3)):
        assert scene.distance(chain, centre + axis * (centre + 0.03))[0] == pytest.approx(
            0.02, 1e-4
        )


@pytest.mark.parametrize("spelling", ["brick é.obj", "file://{}/brick%20é.obj", "package://{}"])
def test_a_file_by_path_or_package(tmp_path, monkeypatch, spelling):
    obj_mesh(tmp_path / "brick é.obj", 1000 * BRICK)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ROS_PACKAGE_PATH", str(tmp_path.parent))
    where = f"{tmp_path.name}/brick é.obj" if "package" in spelling else tmp_path
    scene, chain = gantry()
    scene.add_mesh("brick", spelling.format(where), HERE, scale=0.001)
    assert_is_the_brick(scene, chain)


def test_arrays_with_a_scale_a_stray_vertex_and_a_face_without_area():
    scene, chain = gantry()
    vertices = [*VERTICES / (1, 2, 4), (5, 5, 5)]
    faces = [*FACES.tolist(), (0, 0, 36)]
    scene.add_mesh("brick", (vertices, faces), HERE, scale=(1, 2, 4))
    assert_is_the_brick(pickle.loads(pickle.dumps(scene)), chain)


@pytest.mark.parametrize("kind", ["walls", "sheet"])
@pytest.mark.parametrize("origin", [0, 0.1])  # from the rim, a sheet has the volume of its hull
def test_a_bin_is_entered_from_above_only(kind, origin):
    scene, chain = gantry()
    mesh = as_arrays(bin_triangles(kind) - (0, 0, origin))
    scene.add_mesh("bin", mesh, pose_at(0, 0, origin), clearance=0.005)
    inside = (0.1, 0, 0.05)
    assert scene.distance(chain, (0, 0, 0.03)) == (pytest.approx(0.02, abs=1e-6), ("z", "bin"))
    assert not scene.contact(chain, (0.133, 0, 0.05)) and scene.contact(chain, (0.135, 0, 0.05))
    assert first_contact(scene, chain, [(0, 0, 0.3), inside]) is None
    for outside in [(0.3, 0, 0.05), (0.1, 0, -0.1)]:
        assert first_contact(scene, chain, [outside, inside]).bodies == ("z", "bin")


def test_a_small_pocket_in_a_large_block_is_free():
    outside = box_triangles(((-1, -1, -1), (1, 1, 1)))
    pocket = box_triangles(([-0.02] * 3, [0.02] * 3))[:, ::-1]
    scene, chain = gantry()
    scene.add_mesh("block", as_arrays([*outside, *pocket]), HERE)
    assert not scene.contact(chain, (0, 0, 0)) and scene.contact(chain, (0.5, 0.2, 0.1))


def test_a_mesh_is_built_once_unless_its_file_changes(tmp_path, monkeypatch):
    scene, chain = gantry()
    obj_mesh(tmp_path / "a.obj", BRICK / 3)
    with monkeypatch.context() as patch:
        for _ in range(2):
            scene.add_mesh("file", tmp_path / "a.obj", HERE)
            scene.add_mesh("arrays", (VERTICES, FACES), pose_at(3, 0, 0))
            patch.setattr(meshes, "surface_solid", None)
    assert revision_of(scene, chain) == 2
    obj_mesh(tmp_path / "a.obj", BRICK)
    scene.add_mesh("file", tmp_path / "a.obj", HERE)
    assert_is_the_brick(scene, chain)


def test_a_large_mesh_is_built_by_another_process(tmp_path, monkeypatch):
    scene, chain = gantry()
    monkeypatch.setattr(meshes, "surface_solid", None)
    scene.add_mesh("scan", wavy_sheet(64), HERE)
    assert scene.distance(chain, (0, 0, 0.05))[0] == pytest.approx(0.03, abs=1e-6)
    assert not scene.contact(chain, (0.125, 0, 0.005))  # in a trough, and so within the hull
    (tmp_path / "junk.stl").write_bytes(b"junk" * 100_000)
    with pytest.raises(RequestError, match=r"'scan'.*cannot read.*junk.stl"):
        scene.add_mesh("scan", tmp_path / "junk.stl", HERE)


@pytest.mark.parametrize(
    ("source", "options", "cause"),
    [
        ("absent.stl", {}, "absent.stl.*no such file"),
        ("empty.stl", {}, "cannot read.*empty.stl"),
        ("nan.obj", {}, "nan.obj"),
        ("vast.stl", {}, "limit of 32 MiB"),
        ("", {}, "no mesh file"),
        ("https://localhost/bin.stl", {}, "only local files"),
        (None, {}, "file or .vertices, faces"),
        ((VERTICES, []), {}, "empty"),
        ((VERTICES, 3), {}, "faces must be rows"),
        ((VERTICES * (0, 0, 1), FACES), {}, "empty"),
        ((VERTICES[:, :2], FACES), {}, "vertices must have shape"),
        ((VERTICES * math.nan, FACES), {}, "finite"),
        ((VERTICES * 1e9, FACES), {}, "check its scale"),
        ((VERTICES, FACES + 1), {}, "from 0 to 35, but hold 36"),
        ((VERTICES, FACES - 1), {}, "hold -1"),
        ((VERTICES, FACES / 2), {}, "hold 0.5"),
        ((VERTICES, np.zeros((100_001, 3), int)), {}, "limit of 100,000"),
        ((VERTICES, FACES), {"scale": 0}, "above 0"),
        ((VERTICES, FACES), {"scale": (1, 1)}, "one number or three"),
        ((VERTICES, FACES), {"link": "map"}, "no link 'map'"),
    ],
)
def test_a_bad_mesh_is_named_and_changes_nothing(tmp_path, monkeypatch, source, options, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "empty.stl").touch()
    obj_mesh(tmp_path / "nan.obj", BRICK * (1, 1, math.nan))
    with (tmp_path / "vast.stl").open("wb") as file:
        file.truncate(meshes.MAX_FILE_BYTES + 1)
    scene, chain = gantry()
    with pytest.raises(RequestError, match=f"'bin'.*{cause}"):
        scene.add_mesh("bin", source, HERE, **options)
    assert revision_of(scene, chain) == 0


def test_the_limits_on_triangles(tmp_path, monkeypatch):
    monkeypatch.setattr(draft, "MAX_TOTAL_TRIANGLES", 30)
    monkeypatch.setattr(meshes, "MAX_TRIANGLES", 20)
    scene, _ = gantry()
    for name, scale in [("a", 1), ("same as a", 1), ("b", 2), ("b", 3)]:
        scene.add_mesh(name, (VERTICES, FACES), HERE, scale=scale)
    with pytest.raises(RequestError, match=r"'c'.*30 triangles in all"):
        scene.add_mesh("c", (VERTICES, FACES), HERE, scale=4)
    obj_mesh(tmp_path / "bin.obj", bin_triangles())
    with pytest.raises(RequestError, match="60 triangles are past the limit of 20"):
        scene.add_mesh("c", tmp_path / "bin.obj", HERE)


def test_the_margins_hold_above_the_floor_of_an_open_bin():
    scene, chain = gantry()
    scene.add_mesh("bin", as_arrays(bin_triangles("sheet")), HERE)
    assert first_contact(scene, chain, [(0, 0, 0.01101), (0.03, 0, 0.01101)]) is None
    assert first_contact(scene, chain, [(0, 0, 0.014), (0.03, 0, 0.0109)])
    assert not scene.contact(chain, (0, 0, 0.0113))
    assert scene.contact(chain, (0, 0, 0.0111))
