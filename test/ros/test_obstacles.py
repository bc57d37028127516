import itertools
import math
from pathlib import Path

import numpy as np
import pytest
from geometry_msgs.msg import Point, Pose, Quaternion, Vector3
from std_msgs.msg import Header
from visualization_msgs.msg import Marker, MarkerArray

from ik_node import RequestError
from ik_node.collision.scene.scene import revision_of
from ik_node.config.obstacle_parameters import add_from_parameters
from ik_node.ros.scene.arrival import Arrival
from ik_node.ros.scene.marker_editor import MarkerEditor
from ik_node.ros.scene.obstacle_frames import NoTransform
from support.collision_judge import pose_at
from support.markers import points_of
from support.shaped import box_triangles, gantry, obj_mesh

TABLE = {"shape": "box", "size": [1, 1, 0.1], "position": [0, 0, -1]}


def locate(frame, *_):
    frames = {"base": ("base", np.eye(4)), "camera": ("base", pose_at(0, 0, 2))}
    frames["z"] = "z", np.eye(4)
    if frame not in frames:
        raise RequestError(f"no frame {frame!r}")
    return frames[frame]


def marker(ns="a", frame="base", x=1.0, scale=(0.2, 0.4, 0.6), xyzw=(0, 0, 0, 1), **fields):
    orientation = Quaternion(**dict(zip("xyzw", map(float, xyzw), strict=True)))
    return Marker(
        header=Header(frame_id=frame),
        ns=ns,
        pose=Pose(position=Point(x=x), orientation=orientation),
        scale=Vector3(**dict(zip("xyz", map(float, scale), strict=True))),
        **{"type": Marker.CUBE, **fields},
    )


def apply(scene, *markers, clearance=0.0):
    return MarkerEditor(scene, locate, clearance).apply(MarkerArray(markers=list(markers)))


def parameters(name, keys):
    return {f"obstacles.{name}.{key}": value for key, value in keys.items() if value is not None}


def assert_extent(scene, chain, centre, half_lengths):
    """The gantry's ball, of radius 0.01, touches this far from the centre and no further."""
    for step, half in zip(np.eye(3), half_lengths, strict=True):
        assert scene.contact(chain, centre + step * (half + 0.01))
        assert not scene.contact(chain, centre + step * (half + 0.012))


@pytest.mark.parametrize(
    ("fields", "half_lengths"),
    [
        ({}, (0.1, 0.2, 0.3)),
        ({"xyzw": (0, 0, 0, 0)}, (0.1, 0.2, 0.3)),
        ({"xyzw": (0, 0, 0.7, 0.7)}, (0.2, 0.1, 0.3)),
        ({"type": Marker.SPHERE}, (0.3, 0.3, 0.3)),
        ({"type": Marker.CYLINDER}, (0.2, 0.2, 0.3)),
    ],
)
def test_a_marker_is_at_least_as_large_as_rviz_shows_it(fields, half_lengths):
    scene, chain = gantry()
    assert apply(scene, marker(frame="camera", **fields), clearance=0.05) == []
    assert_extent(scene, chain, (1, 0, 2), np.add(half_lengths, 0.05))


@pytest.mark.parametrize("way", ["file", "list", "parameter"])
def test_a_mesh_is_scaled(tmp_path, way):
    cube = box_triangles(([-0.5] * 3, [0.5] * 3))
    file = tmp_path / "cube.obj"
    obj_mesh(file, cube)
    scene, chain = gantry()
    if way == "file":
        apply(scene, marker(type=Marker.MESH_RESOURCE, mesh_resource=file.as_uri()))
    elif way == "list":
        apply(scene, marker(type=Marker.TRIANGLE_LIST, points=points_of(cube)))
    else:
        keys = {"shape": "mesh", "file": str(file), "scale": [0.2, 0.4, 0.6], "position": [1, 0, 0]}
        add_from_parameters(scene, parameters("cube", keys))
    assert_extent(scene, chain, (1, 0, 0), (0.1, 0.2, 0.3))


def test_a_repeated_array_leaves_a_held_part_in_the_hand():
    scene, chain = gantry()
    array = Marker(action=Marker.DELETEALL), marker("part"), marker("wall", x=3.0)
    apply(scene, *array)
    scene.attach("part/0", "z", {})
    (refusal,) = apply(scene, *array)
    assert "'part/0' is attached" in refusal
    assert scene.contact(chain, (2, 0, 0)) == ("part/0", "wall/0")
    apply(scene, Marker(ns="part", action=Marker.DELETE))
    assert scene.obstacles == ("wall/0",) and scene.attached == {}


def test_a_marker_on_a_moving_link_moves_with_it():
    scene, chain = gantry()
    apply(scene, marker("held", frame="z"), marker("wall", x=3.0))
    assert scene.contact(chain, (2, 0, 0)) == ("held/0", "wall/0")
    assert scene.contact(chain, (0, 0, 0)) is None


def test_moving_and_deleting():
    scene, chain = gantry()
    add_from_parameters(scene, parameters("table", TABLE))
    apply(scene, marker(), marker(id=1), marker("a/b"), marker(""), marker("c"))
    apply(scene, marker(x=2.0, action=Marker.MODIFY))
    assert scene.contact(chain, (2, 0, 0)) == ("z", "a/0")
    assert apply(scene, *(Marker(ns=ns, action=Marker.DELETE) for ns in ("c", "absent"))) == []
    assert scene.obstacles == ("table", "a/0", "a/1", "a/b/0", "/0")
    apply(scene, Marker(ns="a", action=Marker.DELETEALL))
    assert scene.obstacles == ("table", "a/b/0", "/0")
    apply(scene, Marker(action=Marker.DELETEALL))
    assert scene.obstacles == ("table",)


def test_clearing_and_adding_the_same_again_is_no_change():
    scene, chain = gantry()
    for _ in range(2):
        apply(scene, Marker(action=Marker.DELETEALL), marker())
    assert revision_of(scene, chain) == 1


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"type": Marker.ARROW}, "type 0"),
        ({"type": Marker.MESH_RESOURCE}, "no mesh file"),
        ({"type": Marker.MESH_RESOURCE, "mesh_resource": "package://no/a.stl"}, "package 'no'"),
        ({"type": Marker.MESH_RESOURCE, "mesh_resource": "http://localhost/a.stl"}, "only local"),
        ({"type": Marker.TRIANGLE_LIST}, "empty"),
        ({"type": Marker.TRIANGLE_LIST, "points": [Point()] * 4}, "4 points"),
        ({"type": Marker.TRIANGLE_LIST, "points": [Point(x=math.nan)] * 3}, "finite"),
        ({"type": Marker.TRIANGLE_LIST, "points": [Point()] * 150_003}, "limit of 50,000"),
        ({"action": 1}, "action 1"),
        ({"frame": "map"}, "no frame 'map'"),
        ({"scale": (1, 0, 1), "type": Marker.SPHERE}, "scale"),
        ({"scale": (1, math.nan, 1)}, "scale"),
        ({"x": math.inf}, "position"),
        ({"xyzw": (1, 0, 0, 1)}, "quaternion"),
    ],
)
def test_a_refused_marker_is_explained_and_the_rest_go_on(fields, cause):
    scene, chain = gantry()
    (refusal,) = apply(scene, marker(x=2.0), marker(**fields), marker("b"))
    assert "'a/0'" in refusal and cause in refusal
    assert scene.obstacles == ("a/0", "b/0")
    assert scene.contact(chain, (2, 0, 0)) == ("z", "a/0")
    assert apply(scene, Marker(action=Marker.DELETEALL), marker(**fields)) == [refusal]
    assert scene.obstacles == ("a/0",)
    assert scene.contact(chain, (2, 0, 0)) == ("z", "a/0")


@pytest.mark.parametrize("spelling", [str, Path.as_uri])
def test_a_mesh_outlives_its_file(tmp_path, spelling):
    file = tmp_path / "a cube.obj"
    obj_mesh(file, box_triangles(([-0.5] * 3, [0.5] * 3)))
    mesh = {"type": Marker.MESH_RESOURCE, "mesh_resource": spelling(file)}
    scene, chain = gantry()
    apply(scene, marker(**mesh))
    file.unlink()
    for x in (1.0, 2.0):
        assert apply(scene, Marker(action=Marker.DELETEALL), marker(x=x, **mesh)) == []
        assert_extent(scene, chain, (x, 0, 0), (0.1, 0.2, 0.3))

    editor = MarkerEditor(scene, locate)
    for alone in (Marker(action=Marker.DELETEALL), marker(x=2.0, **mesh)):
        assert editor.apply(MarkerArray(markers=[alone])) == []
    assert_extent(scene, chain, (2, 0, 0), (0.1, 0.2, 0.3))

    file.write_text("half written")
    assert apply(scene, Marker(action=Marker.DELETEALL), marker(x=2.0, **mesh))
    assert_extent(scene, chain, (2, 0, 0), (0.1, 0.2, 0.3))


def test_a_latched_array_that_comes_late_acts_as_if_it_had_come_in_order():
    edits = [
        [marker("a"), marker("b")],
        [marker("a", x=2.0), marker("c", x=3.0)],
        [Marker(ns="b", action=Marker.DELETE)],
        [Marker(action=Marker.DELETEALL), marker("c", x=3.5)],
    ]
    for old, new in itertools.product(edits, repeat=2):
        in_order, chain = gantry()
        apply(in_order, *old)
        apply(in_order, *new)
        scene, _ = gantry()
        editor = MarkerEditor(scene, locate)
        editor.apply(MarkerArray(markers=new), Arrival(sent_at=2))
        editor.apply(MarkerArray(markers=old), Arrival(sent_at=1, late=True))
        assert set(scene.obstacles) == set(in_order.obstacles)
        for x in (2, 3, 3.5):
            assert scene.contact(chain, (x, 0, 0)) == in_order.contact(chain, (x, 0, 0))


def test_a_marker_waits_for_its_frame_and_follows_it_only_if_it_is_locked():
    frames = {}

    def locate_belt(frame, *_):
        if frame not in frames:
            raise NoTransform("no transform")
        return "base", frames[frame]

    scene, chain = gantry()
    editor = MarkerEditor(scene, locate_belt)
    markers = [marker("locked", "belt", frame_locked=True), marker("once", "belt", x=2.0)]
    markers += [marker("deleted", "belt"), Marker(ns="deleted", action=Marker.DELETE)]
    assert len(editor.apply(MarkerArray(markers=markers))) == 3
    for y in (1, 2):
        frames["belt"] = pose_at(0, y, 0)
        editor.refresh()
        assert set(scene.obstacles) == {"locked/0", "once/0"}
        assert scene.contact(chain, (1, y, 0)) == ("z", "locked/0")
        assert scene.contact(chain, (2, 1, 0)) == ("z", "once/0")

    scene.attach("locked/0", "z", {})
    frames["belt"] = pose_at(0, 3, 0)
    editor.refresh()
    assert scene.attached == {"locked/0": "z"}


def test_a_marker_whose_stamp_is_lost_does_not_hold_up_others_in_its_frame():
    stamps = set()

    def locate_at(frame, stamp, *_):
        if stamp not in stamps:
            raise NoTransform("no transform")
        return "base", np.eye(4)

    scene, _ = gantry()
    editor = MarkerEditor(scene, locate_at)
    markers = [marker("early"), marker("good"), marker("late")]
    markers[0].header.stamp.sec = 1
    markers[2].header.stamp.sec = 2
    editor.apply(MarkerArray(markers=markers))
    stamps.add(0)
    editor.refresh()
    assert scene.obstacles == ("good/0",) and editor.waiting == ["early/0", "late/0"]


def test_a_refused_edit_leaves_an_obstacle_following_its_frame():
    scene, _ = gantry()
    editor = MarkerEditor(scene, locate)
    editor.apply(MarkerArray(markers=[marker(frame="camera", frame_locked=True)]))
    markers = [marker(frame="camera"), marker("bad", scale=(0, 0, 0))]
    with pytest.raises(RequestError, match="scale"):
        editor.apply(MarkerArray(markers=markers), whole=True)
    assert [each.frame for each in editor.following.values()] == ["camera"]


def test_of_two_clients_that_put_an_obstacle_back_only_the_first_counts():
    scene, chain = gantry()
    editor = MarkerEditor(scene, locate)
    for x in (1.0, 2.0):
        restored = marker(x=x, text='ik_node:{"restored_from":5}')
        editor.apply(MarkerArray(markers=[restored]), whole=True)
    assert scene.contact(chain, (1, 0, 0)) == ("z", "a/0")


@pytest.mark.parametrize(
    ("keys", "half_lengths"),
    [
        ({"shape": "box", "size": [1, 2, 3], "rpy": [0, 0, math.pi / 2]}, (1.1, 0.6, 1.6)),
        ({"shape": "sphere", "radius": 1, "clearance": 0, "frame": "/base"}, (1, 1, 1)),
        ({"shape": "cylinder", "radius": 0.5, "length": 2}, (0.6, 0.6, 1.1)),
    ],
)
def test_parameters(keys, half_lengths):
    scene, chain = gantry()
    add_from_parameters(scene, parameters("thing", {"position": [1, 2, 3], **keys}), clearance=0.1)
    assert_extent(scene, chain, (1, 2, 3), half_lengths)


@pytest.mark.parametrize(
    ("name", "keys", "cause"),
    [
        ("wall", {"shape": None}, "needs a shape"),
        ("wall", {"shape": "cube"}, "no shape 'cube'"),
        ("wall", {"shape": "sphere"}, "sphere has no key 'size'.*radius"),
        ("wall", {"postion": [0, 0, 0]}, "did you mean 'position'"),
        ("wall", {"position": None}, "needs a position"),
        ("wall", {"size": [1, 1]}, "size"),
        ("wall", {"rpy": "level"}, "rpy"),
        ("wall", {"clearance": True}, "clearance"),
        ("wall", {"frame": "map"}, "no link 'map'"),
        ("wall", {"name": "table"}, "another obstacle"),
        ("wall", {"name": 3}, "some text"),
        ("wall", {"grasp": "firm"}, "JSON"),
        ("wall", {"shape": "mesh", "size": None, "vertices": "0 0 0"}, "needs a faces"),
        ("wall", {"shape": "mesh", "size": None, "vertices": "0 0", "faces": ""}, "three numbers"),
        ("wall/1", {}, "slash"),
        ("wall.left", {}, "dot"),
    ],
)
def test_a_bad_parameter_is_named_and_nothing_is_added(name, keys, cause):
    scene, _ = gantry()
    values = parameters("table", TABLE) | parameters(name, TABLE | keys)
    with pytest.raises(RequestError, match=f"obstacles.{name}.*{cause}"):
        add_from_parameters(scene, values)
    assert scene.obstacles == ()
