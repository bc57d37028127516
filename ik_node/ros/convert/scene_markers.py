"""Obstacles as the markers of `~/scene`, and back."""

import numpy as np
from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker

from ik_node.collision.shapes.drawing import Drawing, Figure
from ik_node.collision.shapes.geometry import Shape
from ik_node.collision.shapes.kinds import geometry_of
from ik_node.ros.convert.messages import fill_pose, matrix_of

FIGURES = {getattr(Marker, figure.name): figure for figure in Figure}  # by the marker's type

_FIXED = (0.69, 0.55, 0.38, 1.0)
_HELD = (0.18, 0.62, 0.42, 1.0)


def marker_of(name: str, shape: Shape, held: bool) -> Marker:
    """The marker for an obstacle. It is locked to its link's frame, so RViz moves it along."""
    drawing = shape.geometry.drawing()
    marker = Marker(ns=name, type=getattr(Marker, drawing.figure.name), frame_locked=True)
    marker.header.frame_id = shape.link
    fill_pose(marker.pose, shape.pose)
    marker.scale.x, marker.scale.y, marker.scale.z = drawing.scale
    marker.mesh_resource = drawing.filename
    points = [Point(x=x, y=y, z=z) for x, y, z in drawing.vertices.tolist()]
    marker.points.extend(points[i] for i in drawing.faces.ravel().tolist())
    marker.color = color_of(held)
    return marker


def color_of(held: bool) -> ColorRGBA:
    r, g, b, a = _HELD if held else _FIXED
    return ColorRGBA(r=r, g=g, b=b, a=a)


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
