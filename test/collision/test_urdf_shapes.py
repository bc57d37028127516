import numpy as np
import pytest

from ik_node import DescriptionError, Robot
from ik_node.collision.shapes.box import Box
from ik_node.collision.shapes.capsule import Capsule
from ik_node.collision.shapes.cylinder import Cylinder
from ik_node.collision.shapes.mesh import Mesh
from ik_node.collision.shapes.sphere import Sphere
from ik_node.collision.shapes.urdf_shapes import collision_shapes, visual_shapes
from ik_node.model.robot import description_of


def described(link, top=""):
    urdf = f'<robot name="r">{top}<link name="arm">{link}</link></robot>'
    return description_of(Robot.from_urdf(urdf))


def element(geometry, tag="collision", more=""):
    return f"<{tag}>{more}<geometry>{geometry}</geometry></{tag}>"


@pytest.mark.parametrize(
    ("text", "geometry"),
    [
        ('<box size="1 2\n3e0"/>', Box((1, 2, 3))),
        ('<sphere radius=".5"/>', Sphere(0.5)),
        ('<cylinder length="2" radius="1"/>', Cylinder(1, 2)),
        ('<drake:capsule length="2" radius="1"/>', Capsule(1, 2)),
        ('<mesh filename=" a.stl "/>', Mesh("a.stl", (1, 1, 1))),
        ('<mesh filename="a.stl" scale="1 -1 2"/>', Mesh("a.stl", (1, -1, 2))),
    ],
)
def test_geometry(text, geometry):
    (shape,) = collision_shapes(described(element(text)))
    assert (shape.link, shape.geometry) == ("arm", geometry)


@pytest.mark.parametrize("turn", ['rpy="0 0 1.5707963268"', 'quat_xyzw="0 0 1 1"'])
def test_origin(turn):
    text = element('<sphere radius="1"/>', more=f'<origin xyz="1 2 3" {turn}/>')
    (shape,) = collision_shapes(described(text))
    assert np.allclose(shape.pose[:3], [[0, -1, 0, 1], [1, 0, 0, 2], [0, 0, 1, 3]])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('<cone radius="1"/>', "cone"),
        ("", "no shape"),
        ("<box/>", "no size"),
        ('<box size="1 2"/>', "3 finite numbers"),
        ('<sphere radius="-1"/>', "negative"),
        ('<cylinder radius="nan" length="1"/>', "finite"),
        ("<mesh/>", "no filename"),
    ],
)
def test_a_bad_shape_is_an_error_for_collision_and_left_out_of_the_view(text, cause):
    with pytest.raises(DescriptionError, match=f"link 'arm'.*{cause}"):
        collision_shapes(described(element(text)))
    assert visual_shapes(described(element(text, "visual"))) == []


def test_colors():
    materials = [
        '<material name="red"/>',
        '<material name="own"><color rgba="0 1 0 0.5"/></material>',
        '<material name="own"/>',
        '<material name="missing"/>',
        '<material name="bad"><color rgba="green"/></material>',
        "",
    ]
    link = "".join(element('<sphere radius="1"/>', "visual", m) for m in materials)
    top = '<material name="red"><color rgba="1 0 0 1"/></material>'
    colors = [shape.color for shape in visual_shapes(described(link, top))]
    assert colors == [(1, 0, 0, 1), (0, 1, 0, 0.5), (0, 1, 0, 0.5), None, None, None]
