"""A kind of shape that is defined here, and added to the table, works wherever shapes are used."""

from dataclasses import dataclass

import numpy as np
import pytest
import yaml

from ik_node import RequestError
from ik_node.collision.check.sweep import first_contact
from ik_node.collision.scene.scene import state_of
from ik_node.collision.scene.summary import summarize
from ik_node.collision.shapes import kinds
from ik_node.collision.shapes.drawing import Drawing, Figure
from ik_node.collision.shapes.geometry import Geometry
from ik_node.collision.solids.solids import Surface, surface_solid
from ik_node.config.obstacle_parameters import add_from_parameters
from ik_node.config.scene_file import save_scene
from ik_node.planning.free_space import FreeSpace
from support.collision_judge import pose_at
from support.shaped import gantry


@dataclass(frozen=True)
class Pyramid(Geometry):
    """Its square base is centred on the origin, and its apex is on the z axis."""

    width: float
    height: float

    kind = "pyramid"

    def solid(self, urdf):
        drawing = self.drawing()
        return surface_solid(Surface(drawing.vertices, drawing.faces))

    def drawing(self):
        corners = [(1, 1, 0), (-1, 1, 0), (-1, -1, 0), (1, -1, 0), (0, 0, 1)]
        vertices = np.multiply(corners, (self.width / 2, self.width / 2, self.height))
        faces = np.array([(0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4), (0, 2, 1), (0, 3, 2)])
        return Drawing(Figure.TRIANGLE_LIST, vertices=vertices, faces=faces)


KEYS = {"shape": "pyramid", "width": 0.6, "height": 0.4, "position": [1.0, 0.0, 0.0]}


@pytest.fixture(autouse=True)
def in_the_table(monkeypatch):
    monkeypatch.setattr(kinds, "KINDS", [*kinds.KINDS, Pyramid])


def with_obstacle(keys=KEYS):
    scene, chain = gantry()
    add_from_parameters(scene, {f"obstacles.roof.{key}": value for key, value in keys.items()})
    return scene, chain


def assert_is_the_pyramid(scene, chain):
    """The gantry's ball has a radius of 0.01, and a side's normal is (0.8, 0, 0.6)."""
    assert scene.distance(chain, (1, 0, 0.5))[0] == pytest.approx(0.09, abs=1e-6)
    assert scene.distance(chain, (1.15 + 0.08, 0, 0.2 + 0.06))[0] == pytest.approx(0.09, abs=1e-6)
    assert scene.contact(chain, (1, 0, 0.2))


def test_a_link_may_have_it():
    scene, chain = gantry('<pyramid width="0.6" height="0.4"/>')
    scene.add_box("ceiling", (9, 9, 1), pose_at(0, 0, 1.5))
    assert scene.distance(chain, (0, 0, 0))[0] == pytest.approx(0.6, abs=1e-6)
    assert summarize(scene, chain).shapes == {"pyramid": 1}


def test_parameters_give_it_and_the_scene_file_saves_it(tmp_path):
    scene, _ = with_obstacle()
    save_scene(state_of(scene).world, str(tmp_path / "cell.yaml"))
    document = yaml.safe_load((tmp_path / "cell.yaml").read_text())
    saved = document["/**"]["ros__parameters"]["obstacles"]["roof"]
    assert saved.items() >= KEYS.items()
    assert_is_the_pyramid(*with_obstacle(saved))


@pytest.mark.parametrize(
    ("keys", "message"), [({"height": -1}, "height of 'roof'"), ({"widht": 1}, "mean 'width'")]
)
def test_its_parameters_are_checked(keys, message):
    with pytest.raises(RequestError, match=message):
        with_obstacle(KEYS | keys)


@pytest.mark.parametrize(("height", "passes"), [(0.2, False), (0.3, True)])
def test_the_path_check_and_the_planners_check_see_its_slope(height, passes):
    """At y = 0.15 the pyramid is 0.2 high, which is half the height of its bounding box."""
    scene, chain = with_obstacle()
    ends = np.array([(0, 0.15, height), (2, 0.15, height)])
    state = state_of(scene)
    space = FreeSpace(state.checker(chain), ends, ends)
    assert space.is_free(*ends) == passes
    assert (first_contact(scene, chain, ends) is None) == passes


def test_its_marker_gives_the_same_obstacle():
    pytest.importorskip("visualization_msgs")
    from ik_node.ros.convert.obstacles import add_shape, checked_marker_pose
    from ik_node.ros.convert.scene_markers import marker_of

    scene, _ = with_obstacle()
    marker = marker_of("roof", state_of(scene).world.obstacles["roof"].shape)
    copy, chain = gantry()
    add_shape(copy, "roof", marker, "base", checked_marker_pose(marker), 0.0, former=None)
    assert_is_the_pyramid(copy, chain)
