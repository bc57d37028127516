"""The messages of shape_msgs as our geometries, and back."""

import math
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, Pose
from shape_msgs.msg import Mesh, MeshTriangle, Plane, SolidPrimitive

from ik_node.collision.shapes.box import Box
from ik_node.collision.shapes.cylinder import Cylinder
from ik_node.collision.shapes.geometry import Geometry
from ik_node.collision.shapes.mesh import LoadedMesh, TriangleList
from ik_node.collision.shapes.sphere import Sphere
from ik_node.errors import RequestError
from ik_node.model.poses import Array, z_onto
from ik_node.ros.convert.messages import checked_matrix, pose_values
from ik_node.ros.convert.obstacles import MAX_LISTED_TRIANGLES
from ik_node.ros.moveit.objects import ObjectShape
from ik_node.ros.runtime.workers import share_time

_PLANE = Box((200.0, 200.0, 1e-3))  # m; MoveIt's planes have two sides and no thickness
_CONE_SIDES = 32
_UNSCALED = (1.0, 1.0, 1.0)
_DIMENSIONS = {
    SolidPrimitive.BOX: 3,
    SolidPrimitive.SPHERE: 1,
    SolidPrimitive.CYLINDER: 2,
    SolidPrimitive.CONE: 2,
}


def placement(pose: Pose, what: str) -> Array:
    """The 4×4 matrix of a pose. As in MoveIt, a quaternion of zeros is no rotation."""
    values = pose_values(pose)
    return checked_matrix(values if any(values[3:]) else (*values[:6], 1.0), what)


def dimensions_of(primitive: SolidPrimitive) -> list[float]:
    """The lengths that a primitive's type needs. Raises a RequestError."""
    count = _DIMENSIONS.get(primitive.type)
    if count is None:
        raise RequestError(f"primitive type {primitive.type} is no box, sphere, cylinder or cone")
    lengths = list(primitive.dimensions[:count])
    if len(lengths) < count or not all(length >= 0 for length in lengths):
        raise RequestError(f"a primitive of type {primitive.type} needs {count} lengths: {lengths}")
    return lengths


def primitive_piece(primitive: SolidPrimitive, pose: Array) -> ObjectShape:
    lengths = dimensions_of(primitive)
    if primitive.type == SolidPrimitive.BOX:
        return ObjectShape(Box(tuple(lengths)), pose)
    if primitive.type == SolidPrimitive.SPHERE:
        return ObjectShape(Sphere(*lengths), pose)
    height, radius = lengths
    if primitive.type == SolidPrimitive.CYLINDER:
        return ObjectShape(Cylinder(radius=radius, length=height), pose)
    return ObjectShape(_around_cone(height, radius), pose)


def mesh_piece(mesh: Mesh, pose: Array) -> ObjectShape:
    if max(len(mesh.triangles), len(mesh.vertices) // 3) > MAX_LISTED_TRIANGLES:
        raise RequestError(f"its mesh is past the limit of {MAX_LISTED_TRIANGLES:,} triangles")
    vertices = np.empty((len(mesh.vertices), 3))
    faces = np.empty((len(mesh.triangles), 3), np.int64)
    for row, point in enumerate(mesh.vertices):
        vertices[row] = point.x, point.y, point.z
        share_time()
    for row, triangle in enumerate(mesh.triangles):
        faces[row] = triangle.vertex_indices
        share_time()
    return ObjectShape(TriangleList(vertices, faces, _UNSCALED), pose)


def plane_piece(plane: Plane, pose: Array) -> ObjectShape:
    """A thin, wide box for the points with a·x + b·y + c·z + d = 0."""
    *normal, d = plane.coef.tolist()
    length = math.hypot(*normal)
    if not (0 < length < math.inf and math.isfinite(d)):
        raise RequestError(f"{plane.coef.tolist()} are not the coefficients of a plane")
    T_plane_box = z_onto(np.array(normal) / length).copy()
    T_plane_box[:3, 3] = -d * np.array(normal) / length**2
    return ObjectShape(_PLANE, pose @ T_plane_box)


def shape_message(geometry: Geometry) -> Any:
    """A SolidPrimitive or a Mesh. Another kind of shape is given as the box around it."""
    match geometry:
        case Sphere(radius):
            return SolidPrimitive(type=SolidPrimitive.SPHERE, dimensions=[radius])
        case Cylinder(radius, length):
            return SolidPrimitive(type=SolidPrimitive.CYLINDER, dimensions=[length, radius])
        case Box(size):
            return SolidPrimitive(type=SolidPrimitive.BOX, dimensions=size)
        case LoadedMesh():
            vertices, faces = geometry.surface
            mesh = Mesh()
            mesh.vertices.extend(Point(x=x, y=y, z=z) for x, y, z in vertices.tolist())
            mesh.triangles.extend(MeshTriangle(vertex_indices=f) for f in faces.astype(np.uint32))
            return mesh
    solid = geometry.solid(None)
    sides = 2 * (np.abs(solid.centre) + solid.half)
    return SolidPrimitive(type=SolidPrimitive.BOX, dimensions=sides.tolist())


def _around_cone(height: float, radius: float) -> TriangleList:
    """A pyramid that encloses the cone. Its tip is up, and its origin halfway up."""
    angles = np.linspace(0, math.tau, _CONE_SIDES, endpoint=False)
    outer = radius / math.cos(math.pi / _CONE_SIDES)
    rim = [(outer * math.cos(angle), outer * math.sin(angle), -height / 2) for angle in angles]
    tip = _CONE_SIDES
    centre = _CONE_SIDES + 1
    edges = [(i, (i + 1) % _CONE_SIDES) for i in range(_CONE_SIDES)]
    faces = [(a, b, tip) for a, b in edges] + [(b, a, centre) for a, b in edges]
    vertices = [*rim, (0, 0, height / 2), (0, 0, -height / 2)]
    return TriangleList(np.array(vertices), np.array(faces), _UNSCALED)
