"""MuJoCo's geoms as <collision> and <visual> elements."""

import itertools
import math
from collections.abc import Sequence
from typing import Any
from xml.etree.ElementTree import Element

import mujoco
import numpy as np
from scipy.spatial import ConvexHull

from ik_node.model.description import Triangles
from ik_node.model.mjcf.elements import add_element, add_origin, mujoco_pose
from ik_node.model.poses import Array

_LAST_SHOWN_GROUP = 2  # by MuJoCo's viewer
_SLAB = (40.0, 40.0, 1.0)  # m; it stands for a plane, which has no end
_ELLIPSOID_POINTS = 500


def add_geoms(model: Any, bodies: Sequence[Element]) -> dict[str, Triangles]:
    """Add each geom to the <link> of its body. Returns the meshes, by their `filename`."""
    meshes: dict[str, Triangles] = {}
    in_pairs = {*model.pair_geom1.tolist(), *model.pair_geom2.tolist()}
    for geom in map(model.geom, range(model.ngeom)):
        link = bodies[geom.bodyid[0]]
        if geom.contype[0] or geom.conaffinity[0] or geom.id in in_pairs:
            _add_shape(model, geom, add_element(link, "collision"), meshes)
        if geom.group[0] <= _LAST_SHOWN_GROUP and _kind(geom) != "plane":
            visual = add_element(link, "visual")
            _add_shape(model, geom, visual, meshes)
            rgba = model.mat_rgba[geom.matid[0]] if geom.matid[0] >= 0 else geom.rgba
            add_element(add_element(visual, "material", name=f"geom{geom.id}"), "color", rgba=rgba)
    return meshes


def unchecked_pairs(model: Any, names: Sequence[str]) -> frozenset[frozenset[str]]:
    """The bodies that an <exclude> names, and those with just one body's joints between them."""
    pairs = [divmod(signature, 2**16) for signature in model.exclude_signature.tolist()]
    welds = model.body_weldid.tolist()  # the first of the bodies that are fixed to each other
    parents = model.body_weldid[model.body_parentid[welds]].tolist()
    with_geoms = model.body_geomnum.nonzero()[0].tolist()
    for a, b in itertools.permutations(with_geoms, 2):
        if welds[a] and welds[a] == parents[b]:
            pairs.append((a, b))
    return frozenset(frozenset((names[a], names[b])) for a, b in pairs)


def _kind(geom: Any) -> str:
    return str(mujoco.mjtGeom(geom.type[0]).name).removeprefix("mjGEOM_").lower()


def _add_shape(model: Any, geom: Any, element: Element, meshes: dict[str, Triangles]) -> None:
    """Fill a <collision> or a <visual>."""
    kind = _kind(geom)
    pose = mujoco_pose(geom.pos, geom.quat)
    geometry = add_element(element, "geometry")
    if kind == "sphere":
        add_element(geometry, kind, radius=geom.size[0])
    elif kind in ("capsule", "cylinder"):
        add_element(geometry, kind, radius=geom.size[0], length=2 * geom.size[1])
    elif kind == "box":
        add_element(geometry, kind, size=2 * geom.size)
    elif kind == "plane":
        add_element(geometry, "box", size=_SLAB)
        pose = pose @ mujoco_pose((0, 0, -_SLAB[2] / 2))
    elif kind == "ellipsoid":
        name = f"ellipsoid {geom.id}"
        meshes[name] = _around_ellipsoid(geom.size)
        add_element(geometry, "mesh", filename=name)
    elif kind == "mesh":
        is_hull = element.tag == "collision"  # as in MuJoCo's own contacts
        name = f"{'hull' if is_hull else 'mesh'} {geom.dataid[0]}"
        if name not in meshes:
            mesh = _mesh(model, geom.dataid[0])
            meshes[name] = _hull(mesh.vertices) if is_hull else mesh
        add_element(geometry, "mesh", filename=name)
    else:  # a scene refuses it by this name
        add_element(geometry, kind)
    add_origin(element, pose)


def _mesh(model: Any, number: int) -> Triangles:
    vertices = model.mesh_vert[model.mesh_vertadr[number] :][: model.mesh_vertnum[number]]
    faces = model.mesh_face[model.mesh_faceadr[number] :][: model.mesh_facenum[number]]
    return Triangles(vertices.astype(np.float64), faces.astype(np.int64))


def _hull(points: Array) -> Triangles:
    hull = ConvexHull(points)
    faces = hull.simplices
    a, b, c = points[faces.T]
    faces_inward = (np.cross(b - a, c - a) * hull.equations[:, :3]).sum(axis=1) < 0
    faces[faces_inward] = faces[faces_inward, ::-1]
    used, numbers = np.unique(faces, return_inverse=True)
    return Triangles(points[used], numbers.reshape(-1, 3))


def _around_ellipsoid(radii: Array) -> Triangles:
    """A polyhedron that encloses it, within 1%. The points are Fibonacci's on a sphere."""
    z = np.linspace(-1, 1, _ELLIPSOID_POINTS)
    azimuth = math.pi * (3 - math.sqrt(5)) * np.arange(_ELLIPSOID_POINTS)
    across = np.sqrt(1 - z**2)
    points = np.column_stack([across * np.cos(azimuth), across * np.sin(azimuth), z])
    inner_radius = -ConvexHull(points).equations[:, 3].max()
    return _hull(points * radii / inner_radius)
