"""Obstacles as the markers of `~/scene`, and back."""

import zlib

import numpy as np
from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker

from ik_node.collision.shapes.drawing import Drawing, Figure
from ik_node.collision.shapes.geometry import Shape
from ik_node.collision.shapes.kinds import geometry_of
from ik_node.ros.convert.messages import fill_pose, matrix_of

FIGURES = {getattr(Marker, figure.name): figure for figure in Figure}  # by the marker's type

_TABLE = (176, 140, 97)
_HELD = (46, 158, 107)
# None is green, or red, which the browser view has for bodies that touch.
_OTHERS = (
    (116, 143, 252),
    (177, 151, 252),
    (59, 201, 219),
    (247, 170, 200),
    (222, 226, 230),
    (255, 146, 43),
    (204, 93, 232),
    (165, 216, 255),
)


def marker_of(name: str, shape: Shape) -> Marker:
    """An obstacle's marker, with no colour yet. RViz moves it along with its link's frame."""
    drawing = shape.geometry.drawing()
    marker = Marker(ns=name, type=getattr(Marker, drawing.figure.name), frame_locked=True)
    marker.header.frame_id = shape.link
    fill_pose(marker.pose, shape.pose)
    marker.scale.x, marker.scale.y, marker.scale.z = drawing.scale
    marker.mesh_resource = drawing.filename
    points = [Point(x=x, y=y, z=z) for x, y, z in drawing.vertices.tolist()]
    marker.points.extend(points[i] for i in drawing.faces.ravel().tolist())
    return marker


def color_of(name: str, held: bool, is_ground: bool) -> ColorRGBA:
    """An obstacle's colour. It stays the same while other obstacles come and go."""
    if held:
        rgb = _HELD
    elif is_ground:
        rgb = _TABLE
    else:
        rgb = _OTHERS[zlib.crc32(name.encode()) % len(_OTHERS)]
    red, green, blue = (value / 255 for value in rgb)
    return ColorRGBA(r=red, g=green, b=blue, a=1.0)


def shape_of(marker: Marker) -> Shape:
    """The inverse of `marker_of`, but a mesh's file is not read."""
    return Shape(
        link=marker.header.frame_id,
        pose=matrix_of(marker.pose),
        geometry=geometry_of(drawing_of(marker)),
        color=(marker.color.r, marker.color.g, marker.color.b, marker.color.a),
    )


def drawing_of(marker: Marker) -> Drawing:
    """What a marker shows. Its type must be in `FIGURES`, and its triangles must be complete."""
    figure = FIGURES[marker.type]
    scale = (marker.scale.x, marker.scale.y, marker.scale.z)
    if figure is not Figure.TRIANGLE_LIST:
        return Drawing(figure, scale, marker.mesh_resource)
    values = (value for point in marker.points for value in (point.x, point.y, point.z))
    vertices = np.fromiter(values, np.float64).reshape(-1, 3)
    return Drawing(figure, scale, vertices=vertices, faces=np.arange(len(vertices)).reshape(-1, 3))
