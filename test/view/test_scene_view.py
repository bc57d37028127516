import numpy as np
import pytest

from ik_node import Robot
from ik_node.model.robot import description_of
from ik_node.model.shapes import Mesh
from ik_node.view.meshes import read_parts
from ik_node.view.scene_view import SceneView
from ik_node.view.server import serve
from support.robots import UR5


def test_a_mesh_is_read_in_metres_and_scaled():
    folder = UR5.path.parents[1] / "meshes/ur5"

    def extent(file, scale):
        parts = read_parts(Mesh(str(folder / file), scale), None)
        return np.ptp(np.vstack([part.vertices for part in parts]), axis=0)

    hull = extent("collision/forearm.stl", (1, 1, 1))
    assert extent("visual/forearm.dae", (1, -2, 1)) == pytest.approx(hull * (1, 2, 1), abs=0.01)


@pytest.fixture
def scene():
    with serve("127.0.0.1", 0) as server:
        yield server.scene


def test_missing_meshes_leave_rods_and_only_what_touched_turns_red(scene):
    text = UR5.path.read_text().replace("example-robot-data", "absent_package")
    scene_view = SceneView(scene, description_of(Robot.from_urdf(text)))
    assert "absent_package" in scene_view.load_errors[0]

    def red():
        return {name for name, parts in scene_view._links.items() if parts[0].handle.color[1] < 80}

    scene_view.show_touching("'forearm_link' would touch 'table', unlike wrist_1_link")
    assert red() == {"forearm_link"}
    scene_view.show_touching("")
    assert red() == set()
