import numpy as np
import pytest

from ik_node import Robot
from ik_node.collision.scene.scene import Scene, state_of
from ik_node.collision.shapes.mesh import Mesh
from ik_node.model.robot import description_of
from ik_node.ros.convert.scene_markers import marker_of, shape_of
from ik_node.view.meshes import read_parts
from ik_node.view.scene_view import SceneView
from ik_node.view.server import serve
from support.collision_judge import pose_at
from support.robots import DEMO, UR5
from support.shaped import as_arrays, box_triangles, obj_mesh


def test_a_mesh_is_read_in_metres_and_scaled():
    folder = UR5.path.parents[1] / "meshes/ur5"

    def extent(file, scale):
        parts = read_parts(Mesh(str(folder / file), scale).drawing(), None)
        return np.ptp(np.vstack([part.vertices for part in parts]), axis=0)

    hull = extent("collision/forearm.stl", (1, 1, 1))
    assert extent("visual/forearm.dae", (1, -2, 1)) == pytest.approx(hull * (1, 2, 1), abs=0.01)


@pytest.fixture
def scene():
    with serve("127.0.0.1", 0) as server:
        yield server.scene


def test_every_kind_of_obstacle_that_the_node_publishes_is_drawn(scene, tmp_path, capsys):
    brick = box_triangles(((0, 0, 0), (0.1, 0.2, 0.3)))
    T = pose_at(1, 2, 3)
    obj_mesh(tmp_path / "brick.obj", brick)
    world = Scene(DEMO.robot())
    world.add_box("box", (0.1, 0.2, 0.3), T, link="tool0")
    world.add_sphere("sphere", 0.1, T)
    world.add_cylinder("cylinder", 0.1, 0.3, T)
    world.add_mesh("file", tmp_path / "brick.obj", T, scale=2)
    world.add_mesh("list", as_arrays(brick), T, scale=2)
    bodies = state_of(world).world.obstacles.values()
    shapes = {body.name: shape_of(marker_of(body.name, body.shape)) for body in bodies}
    scene_view = SceneView(scene, description_of(DEMO.robot()))
    scene_view.show_obstacles(shapes)
    drawn = {name: parts[0].handle for name, (_, parts) in scene_view._obstacles.items()}
    assert all(handle.position == pytest.approx([1, 2, 3]) for handle in drawn.values())
    assert drawn["box"].name.startswith(scene_view.frames["tool0"].name + "/")
    assert drawn["box"].dimensions == (0.1, 0.2, 0.3) and drawn["cylinder"].height == 0.3
    assert drawn["sphere"].radius == drawn["cylinder"].radius == 0.1
    for name in ("file", "list"):
        assert np.ptp(drawn[name].vertices, axis=0) == pytest.approx([0.2, 0.4, 0.6])

    (tmp_path / "brick.obj").unlink()
    scene_view.show_obstacles({"gone": shapes["file"]})
    assert "'gone' is not drawn" in capsys.readouterr().err


def test_missing_meshes_leave_rods_and_only_what_touched_turns_red(scene):
    text = UR5.path.read_text().replace("example-robot-data", "absent_package")
    scene_view = SceneView(scene, description_of(Robot.from_urdf(text)))
    assert "absent_package" in scene_view.load_errors[0]

    def red():
        return {name for name, parts in scene_view._links.items() if parts[0].handle.color[1] < 80}

    scene_view.show_touching(["forearm_link", "table"])
    assert red() == {"forearm_link"}
    scene_view.show_touching([])
    assert red() == set()
