"""A mesh's convex hull. SciPy finds it, since ROS's coal is built without qhull."""

import itertools
from typing import Any

import coal
import numpy as np

from ik_node.dependencies import explained_imports
from ik_node.model.poses import Array

_FLAT = 1e-4  # a mesh with less thickness over length counts as flat
_JITTER = 1e-10  # of its length: far above rounding, and far below what a distance resolves
_MAX_EDGES = 254  # that coal allows at one vertex


def convex_hull(vertices: Array) -> Any:
    """The `coal.Convex` around N×3 points, which may lie in a plane or on a line.

    Where coal cannot hold the hull, as of a finely divided cone, it is their bounding box.
    """
    with explained_imports():
        from scipy.spatial import ConvexHull  # slow to load, and only meshes need it

    # coal climbs along edges to the furthest vertex, which needs a hull with no two faces in a
    # plane. Shaking the points makes one.
    points = _thickened(vertices)
    centre, length = points.mean(axis=0), np.ptp(points, axis=0).max()
    points = points - centre + np.random.default_rng(0).normal(0, _JITTER * length, points.shape)
    hull = ConvexHull(points)
    if np.bincount(hull.simplices.flat).max() > _MAX_EDGES:
        bounds = np.array([vertices.min(axis=0), vertices.max(axis=0)])
        return convex_hull(np.array(list(itertools.product(*bounds.T))))

    a, b, c = points[hull.simplices.T]
    outward = (np.cross(b - a, c - a) * hull.equations[:, :3]).sum(axis=1) > 0
    faces = np.where(outward[:, None], hull.simplices, hull.simplices[:, ::-1])
    corners, triangles = coal.StdVec_Vec3s(), coal.StdVec_Triangle()
    corners.extend(list(points[hull.vertices] + centre))
    triangles.extend(
        coal.Triangle(*face) for face in np.searchsorted(hull.vertices, faces).tolist()
    )
    return coal.Convex(corners, triangles)


def _thickened(vertices: Array) -> Array:
    centred = vertices - vertices.mean(axis=0)
    axes = np.linalg.eigh(centred.T @ centred)[1].T
    lengths = np.ptp(centred @ axes.T, axis=0)
    for axis in axes[lengths < _FLAT * lengths.max()]:
        step = _FLAT * lengths.max() * axis
        vertices = np.concatenate([vertices - step, vertices + step])
    return vertices
