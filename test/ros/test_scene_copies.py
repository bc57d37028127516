"""A scene comes back whole from its markers and from its parameter file. No node runs here."""

import json
import math
import os

import numpy as np
import pytest
import rclpy
from rclpy.serialization import deserialize_message, serialize_message
from scipy.spatial.transform import Rotation
from visualization_msgs.msg import Marker, MarkerArray

from ik_node import RequestError
from ik_node.collision import Scene
from ik_node.collision.scene.scene import state_of
from ik_node.config.obstacle_parameters import add_from_parameters
from ik_node.config.parameter_file import read_parameters
from ik_node.config.scene_file import save_scene
from ik_node.ros.convert.marker_details import Details, text_of
from ik_node.ros.convert.scene_snapshot import first_marker, obstacle_markers
from ik_node.ros.scene.marker_editor import MarkerEditor
from support.collision_judge import pose_at
from support.ros import Client
from support.shaped import BALL, as_arrays, box_triangles, joint, link, obj_mesh, robot_of

# A gantry whose ball, of radius 0.01, is at q. Its base is a plate with its top at z = -1.
ROBOT = robot_of(
    link("base", '<box size="1 1 0.1"/>', xyz="0 0 -1.05"),
    link("x"),
    link("y"),
    link("z", BALL),
    joint("base", "x", "prismatic", "1 0 0"),
    joint("x", "y", "prismatic", "0 1 0"),
    joint("y", "z", "prismatic", "0 0 1"),
)
CHAIN = ROBOT.chain()
CUBE = box_triangles(([-0.1] * 3, [0.1] * 3))
NAMES = ["a/0", "a.0", "a_0", "/0", "y", "1.5", "no: #", 'é\U0001f600\n\x85"\\', "ros__parameters"]
NAMES += ["allowed_contacts", "n" * 256]


def editor_of(scene):
    """Its own clearance is one that no obstacle here has."""
    return MarkerEditor(scene, lambda frame, *_: (frame, np.eye(4)), clearance=0.3)


def markers_of(scene):
    state = state_of(scene)
    markers = obstacle_markers(editor_of(scene), state.world, state.world.obstacles.values(), {})
    array = MarkerArray(markers=[first_marker(state, 1), *markers.values()])
    return deserialize_message(serialize_message(array), MarkerArray)


def read_as_ros_does(file):
    with Client():  # which starts ROS
        node = rclpy.create_node("reader", cli_args=["--ros-args", "--params-file", str(file)])
        values = {name: parameter.value for name, parameter in node._parameter_overrides.items()}
        node.destroy_node()
    return values


@pytest.fixture(params=["markers", "file for ROS", "file for ik"])
def copied(request, tmp_path):
    def copy_of(scene):
        copy = Scene(ROBOT)
        if request.param == "markers":
            editor_of(copy).apply(markers_of(scene), whole=True)
            return copy
        file = tmp_path / "scene.yaml"
        save_scene(state_of(scene).world, str(file))
        read = read_as_ros_does if request.param == "file for ROS" else read_parameters
        add_from_parameters(copy, read(file), clearance=0.3)
        return copy

    return copy_of


def with_a_held_part():
    """The part's top touches the ball. It stood on the table, and may be set on the others."""
    scene = Scene(ROBOT)
    scene.add_box("table", (1, 1, 0.1), pose_at(2, 0, -0.05), clearance=0.02)
    scene.add_box("shelf/0", (1, 1, 0.1), pose_at(-2, 0, 0.45), clearance=0.02)
    scene.add_box("other/0", (1, 1, 0.1), pose_at(0, 2, -0.05), clearance=0.02)
    scene.add_box("curtain/0", (1, 1, 1), pose_at(0, -2, 0))
    scene.add_box("part/0", (0.1, 0.1, 0.1), pose_at(2, 0, 0.05))
    positions = {"x": 2.0, "z": 0.11}
    scene.attach(
        "part/0", "z", positions, touch_links=["y"], supports=["shelf/0", "base"], max_tilt=0.2
    )
    scene.allow_contact("curtain/0", "part/0")
    scene.allow_contact("z", "base")
    return scene


def test_an_empty_scene_comes_back(copied):
    assert copied(Scene(ROBOT)).obstacles == ()


def test_awkward_names_come_back(copied):
    scene = Scene(ROBOT)
    for number, name in enumerate(NAMES):
        scene.add_sphere(name, 0.1, pose_at(0.3 * number, 0, 0))
    copy = copied(scene)
    assert sorted(copy.obstacles) == sorted(NAMES)
    for number, name in enumerate(NAMES):
        assert copy.contact(CHAIN, (0.3 * number, 0, 0)) == ("z", name)


@pytest.mark.parametrize("shape", ["box", "sphere", "cylinder", "file", "list"])
def test_every_shape_comes_back_with_its_size_and_clearance(copied, shape, tmp_path):
    scene = Scene(ROBOT)
    obj_mesh(tmp_path / "a cube%20.obj", CUBE / 2)
    add, *dimensions = {
        "box": (scene.add_box, (0.2, 0.2, 0.2)),
        "sphere": (scene.add_sphere, 0.1),
        "cylinder": (scene.add_cylinder, 0.1, 0.2),
        "file": (scene.add_mesh, tmp_path / "a cube%20.obj"),
        "list": (scene.add_mesh, as_arrays(CUBE / 2)),
    }[shape]
    options = {"scale": 2} if add == scene.add_mesh else {}
    add("it/0", *dimensions, pose_at(1, 2, 1e-05), clearance=0.05, **options)
    copy = copied(scene)
    for axis in np.eye(3):  # 0.1 of the shape, 0.05 of clearance and 0.01 of the ball
        assert copy.contact(CHAIN, (1, 2, 0) + 0.16 * axis)
        assert not copy.contact(CHAIN, (1, 2, 0) + 0.162 * axis)


@pytest.mark.parametrize("pitch", [0.4, math.pi / 2, -math.pi / 2 + 1e-9])
def test_a_pose_in_a_link_comes_back(copied, pitch):
    T = pose_at(0.1, -0.2, 0.3)
    T[:3, :3] = Rotation.from_euler("xyz", [0.7, pitch, -2.0]).as_matrix()
    scene = Scene(ROBOT)
    scene.add_box("camera", (0.1, 0.2, 0.3), T, link="y")
    shape = state_of(copied(scene)).world.obstacles["camera"].shape
    assert shape.link == "y"
    assert shape.pose == pytest.approx(T, abs=1e-10)


def test_a_held_part_comes_back_with_its_supports_and_exemptions(copied):
    copy = copied(with_a_held_part())
    assert copy.attached == {"part/0": "z"}
    assert state_of(copy).world.grasps["part/0"].touch_links == {"y"}
    tilt = state_of(copy).world.grasps["part/0"].tilt
    assert (tilt.max_tilt, tilt.up.tolist()) == (0.2, [0, 0, 1])
    for support, x, top in [("table", 2, 0.0), ("shelf/0", -2, 0.5), ("base", 0, -1.0)]:
        assert copy.contact(CHAIN, (x, 0, top + 0.11)) is None
        assert support in copy.contact(CHAIN, (x, 0, top + 0.107))
    assert copy.contact(CHAIN, (0, 2, 0.12)) == ("part/0", "other/0")
    assert copy.contact(CHAIN, (0, -2, 0.55)) is None  # the part is in the curtain
    assert frozenset(("z", "base")) in state_of(copy).world.allowed


def test_a_scene_is_not_changed_by_its_own_markers():
    scene = with_a_held_part()
    T = pose_at(0, 0, 3)
    T[:3, :3] = Rotation.from_euler("xyz", [0.1, 0.2, 0.3]).as_matrix()
    scene.add_box("tilted/7", (0.1, 0.2, 0.3), T)
    before = state_of(scene).world
    assert editor_of(scene).apply(markers_of(scene)) == []
    assert state_of(scene).world is before


def test_a_support_counts_even_if_it_comes_back_after_the_part():
    markers = {marker.ns: marker for marker in markers_of(with_a_held_part()).markers}
    copy = Scene(ROBOT)
    for name in ("part/0", "shelf/0"):
        editor_of(copy).apply(MarkerArray(markers=[markers[name]]), whole=True)
    assert copy.contact(CHAIN, (-2, 0, 0.61)) is None
    assert copy.contact(CHAIN, (-2, 0, 0.607)) == ("part/0", "shelf/0")


def test_a_marker_of_the_scene_deletes_its_obstacle_and_a_renamed_one_is_a_new_obstacle():
    scene = with_a_held_part()
    markers = {marker.ns: marker for marker in markers_of(scene).markers}
    markers["shelf/0"].action = markers["table"].action = Marker.DELETE
    markers["other/0"].ns = "copy"
    edits = [markers[name] for name in ("shelf/0", "table", "other/0")]
    (refusal,) = editor_of(scene).apply(MarkerArray(markers=edits))
    assert "'table'" in refusal and "parameters" in refusal
    assert set(scene.obstacles) == {"table", "other/0", "copy/0", "curtain/0", "part/0"}


SUPPORT = {"name": "base", "link": "base", "shape": 0, "part_pose": None, "up": None}


@pytest.mark.parametrize(
    ("details", "cause"),
    [
        ([], "JSON object"),
        ({"clearence": 1}, "did you mean 'clearance'"),
        ({"clearance": "wide"}, "clearance cannot be"),
        ({"clearance": -1}, "at least 0"),
        ({"frame": "belt"}, "shape"),
        ({"grasp": {}}, "touch_links and supports"),
        ({"grasp": {"touch_links": ["thumb"], "supports": []}}, "no link 'thumb'"),
        ({"grasp": {"touch_links": [], "supports": [3]}}, "must have the keys"),
        ({"grasp": {"touch_links": [], "supports": [SUPPORT | {"shape": 1}]}}, "no collision"),
        ({"grasp": {"touch_links": [], "supports": [SUPPORT | {"up": [0, 0, 9]}]}}, "length 1"),
        ({"grasp": {"touch_links": [], "supports": [SUPPORT | {"part_pose": 1}]}}, "shape"),
    ],
)
def test_bad_details_are_refused_and_the_part_stays_held(details, cause):
    scene = with_a_held_part()
    before = state_of(scene).world
    (part,) = (marker for marker in markers_of(scene).markers if marker.ns == "part/0")
    part.ns = "part"
    part.text = "ik_node:" + json.dumps(details)
    delete = Marker(ns="part", action=Marker.DELETE)
    (refusal,) = editor_of(scene).apply(MarkerArray(markers=[delete, part]))
    assert cause in refusal
    assert state_of(scene).world is before


@pytest.mark.parametrize("fate", ["deleted", "changed"])
def test_a_saved_mesh_does_not_depend_on_a_file_that_is_no_longer_the_same(tmp_path, fate):
    mesh = tmp_path / "cube.obj"
    obj_mesh(mesh, CUBE)
    scene = Scene(ROBOT)
    scene.add_mesh("cube", mesh, pose_at(1, 0, 0), scale=2)
    mesh.unlink()
    if fate == "changed":
        obj_mesh(mesh, CUBE / 7)
    save_scene(state_of(scene).world, str(tmp_path / "scene.yaml"))
    copy = Scene(ROBOT)
    add_from_parameters(copy, read_parameters(tmp_path / "scene.yaml"))
    assert copy.distance(CHAIN, (1.5, 0, 0))[0] == pytest.approx(0.29, abs=1e-6)


def test_saving_replaces_only_a_file_of_obstacles(tmp_path):
    others = {
        "notes.txt": "",
        "workflow.yaml": "jobs: []\n",
        "comments.yaml": "# to do\n",
        "broken.yaml": "{",
        "node.yaml": "/**:\n  ros__parameters:\n    obstacles: {}\n    tip_link: tool0\n",
    }
    for name, text in others.items():
        (tmp_path / name).write_text(text)
    (tmp_path / "link.yaml").symlink_to(tmp_path / "notes.txt")
    (tmp_path / "folder.yaml").mkdir()
    os.mkfifo(tmp_path / "pipe.yaml")
    before = set(tmp_path.iterdir())
    world = state_of(with_a_held_part()).world
    for path in [*before, tmp_path / "absent/a.yaml", f"{tmp_path}/\0.yaml", "scene.yaml", ""]:
        with pytest.raises(RequestError, match=r"must|exists and is no|cannot write"):
            save_scene(world, str(path))
    assert {name: (tmp_path / name).read_text() for name in others} == others

    file = tmp_path / "scene.yaml"
    save_scene(world, str(file))
    save_scene(state_of(Scene(ROBOT)).world, str(file))
    assert read_parameters(file) == {}
    assert set(tmp_path.iterdir()) == {*before, file}


def test_an_obstacle_from_the_parameters_is_deleted_only_while_it_is_held():
    scene = Scene(ROBOT)
    scene.add_sphere("peg", 0.01, pose_at(0, 0, -0.5))
    delete = Marker(action=Marker.DELETE, ns="peg", text=text_of(Details(name="peg")))
    (refusal,) = editor_of(scene).apply(MarkerArray(markers=[delete]))
    assert "node's parameters" in refusal and "peg" in scene.obstacles
    scene.attach("peg", "z", dict.fromkeys("xyz", 0.0))
    editor_of(scene).apply(MarkerArray(markers=[delete]), whole=True)
    assert not scene.obstacles and not scene.attached
