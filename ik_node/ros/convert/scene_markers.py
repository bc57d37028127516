"""Obstacles as the markers of `~/scene`, and back."""

from collections.abc import Sequence

import numpy as np
from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker

from ik_node.model.poses import Array
from ik_node.model.shapes import Box, Cylinder, Geometry, Mesh, Shape, Sphere, Triangles
from ik_node.ros.convert.messages import fill_pose, matrix_of

_FIXED, _HELD = (0.69, 0.55, 0.38, 1.0), (0.18, 0.62, 0.42, 1.0)


def marker_of(name: str, shape: Shape, held: bool) -> Marker:
    """It is locked to its link's frame, so RViz moves it along."""
    marker = Marker(ns=name, frame_locked=True)
    marker.header.frame_id = shape.link
    fill_pose(marker.pose, shape.pose)
    scale: Sequence[float]
    match shape.geometry:
        case Box(size):
            marker.type, scale = Marker.CUBE, size
        case Sphere(radius):
            marker.type, scale = Marker.SPHERE, [2 * radius] * 3
        case Cylinder(radius, length):
            marker.type, scale = Marker.CYLINDER, (2 * radius, 2 * radius, length)
        case Triangles(file=Mesh() as file):
            marker.type, scale = Marker.MESH_RESOURCE, file.scale
            marker.mesh_resource = file.filename
        case Triangles(vertices, faces):
            marker.type, scale = Marker.TRIANGLE_LIST, (1.0, 1.0, 1.0)
            points = [Point(x=x, y=y, z=z) for x, y, z in vertices.tolist()]
            marker.points.extend(points[i] for i in faces.ravel().tolist())
    marker.scale.x, marker.scale.y, marker.scale.z = scale
    marker.color = color_of(held)
    return marker


def color_of(held: bool) -> ColorRGBA:
    r, g, b, a = _HELD if held else _FIXED
    return ColorRGBA(r=r, g=g, b=b, a=a)


def shape_of(marker: Marker) -> Shape:
    """The inverse of `marker_of`, but a mesh's file is not read."""
    x, y, z = scale = marker.scale.x, marker.scale.y, marker.scale.z
    geometry: Geometry
    match marker.type:
        case Marker.CUBE:
            geometry = Box(scale)
        case Marker.SPHERE:
            geometry = Sphere(x / 2)
        case Marker.CYLINDER:
            geometry = Cylinder(y / 2, z)
        case Marker.MESH_RESOURCE:
            geometry = Mesh(marker.mesh_resource, scale)
        case _:
            geometry = Triangles(vertices_of(marker), np.arange(len(marker.points)).reshape(-1, 3))
    color = marker.color.r, marker.color.g, marker.color.b, marker.color.a
    return Shape(marker.header.frame_id, matrix_of(marker.pose), geometry, color)


def vertices_of(marker: Marker) -> Array:
    values = (value for point in marker.points for value in (point.x, point.y, point.z))
    return np.fromiter(values, np.float64).reshape(-1, 3)
