"""One node, with a table from its parameters. Each test begins at the start posture."""

import asyncio
import sys
import threading

import numpy as np
import pytest
from geometry_msgs.msg import Point
from visualization_msgs.msg import Marker, MarkerArray

from ik_node import Status
from ik_node.msg import MotionState
from ik_node.ros.reporting.scene import ScenePublisher
from ik_node.ros.runtime.entities import LATCHED, best_effort
from ik_node.ros.scene.marker_editor import MarkerEditor
from ik_node.srv import AllowContact, Attach, EditScene, GetScene, SaveScene
from support.client import frozen, settle
from support.collision_judge import pose_at
from support.cups import turned
from support.judge import Judge
from support.markers import cube, points_of
from support.robots import DEMO
from support.ros import PATIENCE, Cell, Client, matrix, stamped
from support.shaped import bin_triangles, gantry, obj_mesh

TOP, HEIGHT = 0.3, 0.12  # of the table, and of a part that ends 1 cm below the tool at its start
TABLE = {"shape": "box", "size": [0.3, 0.6, 0.02], "position": [0.45, 0.0, TOP - 0.01]}
START = DEMO.chain().fk(np.zeros(6))
X = START[0, 3]


@pytest.fixture(scope="module")
def shared():
    node = {"avoid_collisions": True, "clearance": 0.005, "obstacles": {"table": TABLE}}
    with Cell(DEMO, node) as cell:
        yield cell


@pytest.fixture
def cell(shared):
    yield shared
    assert edit(
        shared, Marker(ns="part", action=Marker.DELETE), Marker(action=Marker.DELETEALL)
    ).success
    assert shared.move_to(joints=shared.joints(np.zeros(6))).result.success


def edit(cell, *markers):
    request = EditScene.Request(obstacles=MarkerArray(markers=list(markers)))
    return cell.call(EditScene, "ik_node/edit_scene", request)


def attach(cell, name="part/0", **fields):
    return cell.call(Attach, "ik_node/attach", Attach.Request(name=name, **fields))


def allow(cell, first, second, **fields):
    request = AllowContact.Request(first=first, second=second, **fields)
    return cell.call(AllowContact, "ik_node/allow_contact", request)


def part():
    return cube("part", 0, (X, 0, TOP + HEIGHT / 2), (0.04, 0.04, HEIGHT))


def line(cell, y, z):
    return cell.move_to(target=stamped(pose_at(0, y, z) @ START), straight_line=True).result


def published(cell, condition):
    """The markers by name that a new subscriber hears, once they meet the condition."""
    heard = cell.listen(MarkerArray, "ik_node/scene", LATCHED)

    def latest():
        markers = {marker.ns: marker for marker in heard[-1].markers[1:]} if heard else {}
        return markers and condition(markers) and markers

    markers = cell.wait(latest)
    assert heard[-1].markers[0].action == Marker.DELETEALL
    return markers


def test_obstacles_differ_in_colour_from_the_ground_and_keep_their_colours(cell):
    ground = cube("ground", 0, (0, 0, -0.05), (2, 2, 0.04))
    post = cube("post", 0, (X, 0.2, TOP + 0.02), (0.04, 0.02, 0.04))
    assert edit(cell, post).success
    first = published(cell, lambda markers: "post/0" in markers)
    assert edit(cell, ground, part()).success
    markers = published(cell, lambda markers: "part/0" in markers)
    assert len({str(markers[name].color) for name in ("ground/0", "post/0", "part/0")}) == 3
    assert markers["post/0"].color == first["post/0"].color
    assert attach(cell).success
    held = published(cell, lambda markers: markers["part/0"].header.frame_id == "tool0")["part/0"]
    assert held.color.g > max(held.color.r, held.color.b)
    assert held.color != markers["part/0"].color


def test_a_part_keeps_its_max_tilt_when_it_is_read_back_and_put_back(cell):
    assert edit(cell, part()).success
    assert "from 0.01 to π/2" in attach(cell, max_tilt=10.0).message
    assert attach(cell, max_tilt=0.1).success
    read = cell.call(GetScene, "ik_node/get_scene", GetScene.Request(names=["part/0"]))
    assert edit(cell, Marker(ns="part", action=Marker.DELETE)).success
    assert edit(cell, *read.obstacles.markers).success
    lifted = pose_at(0, 0, 0.05) @ START
    assert cell.solve(turned(lifted, (0.09, 0, 0))).success
    refused = cell.move_to(target=stamped(turned(lifted, (0.11, 0, 0)))).result
    assert refused.status == Status.IN_COLLISION
    assert "the max_tilt of 'part/0'" in refused.message


def test_a_part_is_picked_carried_and_set_down(cell):
    assert edit(cell, part(), cube("post", 0, (X, 0.1, TOP + 0.02), (0.04, 0.02, 0.04))).success
    cell.set("sim_arm", sag=0.005)  # which puts the tool 4 mm above its command
    cell.wait(lambda: cell.pose[2, 3] > START[2, 3] + 0.003)
    assert attach(cell).success
    cell.set("sim_arm", sag=0.0)
    held = published(cell, lambda m: "part/0" in m and m["part/0"].header.frame_id == "tool0")
    assert held["part/0"].frame_locked and held["part/0"].color != held["table"].color
    assert "is attached to 'tool0'" in edit(cell, part()).message

    commands = cell.commands()
    assert "'part/0' into contact with 'post/0'" in line(cell, 0.2, 0).message
    for y, z in [(0, 0.06), (0.2, 0.06), (0.2, 0)]:
        assert line(cell, y, z).success
    assert line(cell, 0.2, -0.003).status == Status.PATH_BLOCKED
    assert cell.solve(pose_at(0, 0.2, -0.003) @ START).status == Status.IN_COLLISION
    judge = Judge.of(DEMO)
    heights = [judge.fk(p.positions)[2, 3] for command in commands for p in command.points]
    assert min(heights) > START[2, 3] - 0.001 and max(heights) > START[2, 3] + 0.059

    assert attach(cell, detach=True).success and line(cell, 0.2, 0.03).success
    left = published(cell, lambda m: m["part/0"].header.frame_id == "base_link")["part/0"]
    assert matrix(left.pose) == pytest.approx(pose_at(X, 0.2, TOP + HEIGHT / 2), abs=1e-4)


def test_an_edit_holds_for_the_very_next_request(cell):
    around_the_tool = cube("part", 0, START[:3, 3], [0.02] * 3)
    for _ in range(3):
        assert edit(cell, around_the_tool).success
        assert cell.solve(START).status == Status.IN_COLLISION
        assert allow(cell, "flange", "part/0").success and cell.solve(START).success
        assert allow(cell, "part/0", "flange", allow=False).success
        assert cell.solve(START).status == Status.IN_COLLISION
        assert edit(cell, Marker(action=Marker.DELETEALL)).success and cell.solve(START).success


def test_an_edit_across_a_running_motion_brakes_it(cell):
    goal = cell.send_goal(joints=cell.joints([-1.5, 0, 0, 0, 0, 0]), velocity_scale=0.01)
    cell.wait_for(MotionState.MOVING)
    assert edit(cell, cube("wall", 0, (0.25, -0.3, 0.5), (0.1, 0.1, 0.2))).success
    result = cell.result(goal.get_result_async()).result
    assert result.status == Status.PATH_BLOCKED and "'wall/0'" in result.message


def test_meshes_are_avoided_and_published(cell, tmp_path):
    obj_mesh(tmp_path / "bin.obj", 1000 * bin_triangles())
    file = cube("file", 0, (X, 0, 0.35), [0.001] * 3)
    listed = cube("list", 0, (0, 2, 0), (1, 1, 2))
    file.type = Marker.MESH_RESOURCE
    file.mesh_resource = (tmp_path / "bin.obj").as_uri()
    listed.type = Marker.TRIANGLE_LIST
    listed.points = points_of(bin_triangles("sheet"))
    assert edit(cell, file, listed).success
    assert line(cell, 0.05, -0.05).success
    assert "'file/0'" in line(cell, 0.15, -0.05).message
    markers = published(cell, lambda markers: "file/0" in markers)
    assert list(markers) == ["table", "file/0", "list/0"]
    assert (markers["file/0"].mesh_resource, markers["file/0"].scale) == (
        file.mesh_resource,
        file.scale,
    )
    assert markers["list/0"].points == points_of(bin_triangles("sheet") * (1, 1, 2))


def test_a_refusal_names_its_cause_and_changes_nothing(cell):
    absent = cube("bin", 0, (2, 0, 0), (1, 1, 1))
    absent.type = Marker.MESH_RESOURCE
    absent.mesh_resource = "file:///absent.stl"
    assert edit(cell, part()).success and attach(cell).success
    for response, cause in [
        (edit(cell, cube("good", 0, (2, 0, 0), (1, 1, 1)), absent), "absent.stl"),
        (edit(cell, *[Marker()] * 5001), "limit of 5,000"),
        (edit(cell, Marker(points=[Point()] * 175_000)), "limit of 4 MiB"),
        (attach(cell), "'part/0' is attached to 'tool0' already"),
        (attach(cell, "part"), "did you mean 'part/0'"),
        (attach(cell, "table", link="tool"), "did you mean 'tool0'"),
        (attach(cell, "table", touch_links=["thumb"]), "no link 'thumb'"),
        (attach(cell, "table", detach=True), "'table' is not attached"),
        (allow(cell, "flange", ""), "no link or obstacle ''"),
    ]:
        assert not response.success and cause in response.message
    assert cell.wait_for(MotionState.IDLE).obstacles == ["table", "part/0"]


def placed(cell, name):
    """The obstacle's link and position, once the node has it."""
    request = GetScene.Request(names=[name])
    (marker,) = cell.wait(
        lambda: cell.call(GetScene, "ik_node/get_scene", request).obstacles.markers
    )
    return marker.header.frame_id, pytest.approx(matrix(marker.pose)[:3, 3], abs=1e-3)


def test_the_published_scene_is_the_same_scene_again(cell):
    assert edit(cell, part(), cube("post", 3, (2, 0, 0), (1, 1, 1))).success
    assert attach(cell).success and allow(cell, "post/3", "flange").success
    heard = cell.listen(MarkerArray, "ik_node/scene", LATCHED)
    scene = cell.wait(lambda: heard and "flange" in heard[-1].markers[0].text and heard[-1])
    delete_part = Marker(ns="part", action=Marker.DELETE)
    for before in ([], [delete_part, Marker(action=Marker.DELETEALL)]):
        assert edit(cell, *before).success and edit(cell, *scene.markers).success
        assert sorted(cell.wait_for(MotionState.IDLE).obstacles) == ["part/0", "post/3", "table"]
        assert cell.solve(START).success  # the part is held, and may rest on the table
        assert cell.solve(pose_at(0, 0, -0.003) @ START).status == Status.IN_COLLISION


def test_ik_path_avoids_the_saved_obstacles(cell, tmp_path, monkeypatch, ik):
    assert edit(cell, cube("my.wall", 2, (X, 0.1, START[2, 3]), (0.1, 0.02, 0.1))).success
    file = str(tmp_path / "scene.yaml")
    assert cell.call(SaveScene, "ik_node/save_scene", SaveScene.Request(path=file)).success
    z = START[2, 3]
    (tmp_path / "path.csv").write_text(f"x,y,z\n{X},0,{z}\n{X},0.1,{z}\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "matplotlib", None)  # drawing is slow
    flags = "--csv path.csv --params-file scene.yaml --position-only"
    outcome = ik(f"path {DEMO.path} {flags}")
    assert outcome.code != 0 and "'my.wall/2'" in outcome.out + outcome.err


def test_a_marker_on_the_tool_is_placed_at_its_stamp_unless_it_is_locked(cell):
    markers = [cube(name, 0, (0.3, 0, 0), [0.01] * 3) for name in ("then", "now", "locked", "old")]
    then, _, locked, old = markers
    for marker in markers:
        marker.header.frame_id = "tool0"
    settle(cell)
    then.header.stamp = cell.states[-1].header.stamp
    old.header.stamp.sec = locked.header.stamp.sec = 1
    locked.frame_locked = True
    assert line(cell, 0.1, 0).success
    settle(cell)
    assert edit(cell, *markers[:3]).success
    seen = (START @ pose_at(0.3, 0, 0))[:3, 3]
    assert placed(cell, "then/0") == ("base_link", seen)
    assert placed(cell, "now/0") == ("base_link", seen + np.array([0, 0.1, 0]))
    assert placed(cell, "locked/0") == ("tool0", (0.3, 0, 0))
    assert "at its stamp" in edit(cell, old).message

    cell.publish("ik_node/obstacles", MarkerArray(markers=[old]))
    cell.wait(lambda: "once it can be placed" in cell.ik.log)
    refused = line(cell, 0.12, 0)
    assert refused.status == Status.NOT_READY and "old/0" in refused.message
    old.action = Marker.DELETE
    assert edit(cell, old).success and line(cell, 0.12, 0).success


def test_every_kind_of_publisher_is_heard_and_a_latched_array_undoes_no_newer_edit(cell):
    def box(name, x):
        return cube(name, 0, (x, 0, 0), [0.1] * 3)

    assert edit(cell, box("early", 2)).success
    node = cell.node
    publishers = [node.create_publisher(MarkerArray, "ik_node/obstacles", 1000)]
    try:
        with frozen(cell.ik):  # so that the node meets this publisher only after it has published
            publishers.append(node.create_publisher(MarkerArray, "ik_node/obstacles", LATCHED))
            publishers[-1].publish(MarkerArray(markers=[box("latched", 2), box("moved", 2)]))
        assert edit(cell, box("moved", 3)).success
        assert placed(cell, "latched/0") == ("base_link", (2, 0, 0))
        assert placed(cell, "moved/0") == ("base_link", (3, 0, 0))

        publishers.append(node.create_publisher(MarkerArray, "ik_node/obstacles", best_effort(1)))
        unreliable = MarkerArray(markers=[box("unreliable", 2)])
        cell.wait(
            lambda: (
                publishers[-1].publish(unreliable)
                or "unreliable/0" in cell.wait_for(MotionState.IDLE).obstacles
            )
        )

        for number in range(300):  # each of these comes on two subscriptions
            publishers[0].publish(MarkerArray(markers=[box(f"burst {number}", 2)]))
        publishers[0].publish(MarkerArray(markers=[box("moved", 4), box("last", 2)]))
        cell.wait(lambda: len(cell.statuses[-1].obstacles) == 306)
        assert placed(cell, "moved/0") == ("base_link", (4, 0, 0))
    finally:
        for publisher in publishers:
            node.destroy_publisher(publisher)


def test_the_node_goes_on_while_its_scene_is_being_published():
    """In this process, where the publisher's thread can be held up."""
    released = threading.Event()

    class SlowPublisher(ScenePublisher):
        def _serialized(self, state):
            assert released.wait(PATIENCE)
            return super()._serialized(state)

    async def publish(client):
        heard = client.listen(MarkerArray, "~/scene", LATCHED)
        SlowPublisher(client.node, MarkerEditor(gantry()[0], locate=None), 1)
        await asyncio.sleep(0.05)  # which would never end if the publisher held the event loop
        client.spin(0.05)
        assert not heard
        released.set()
        while not heard:
            await asyncio.sleep(0.01)
            client.spin(0.01)

    with Client() as client:
        asyncio.run(asyncio.wait_for(publish(client), PATIENCE))
