"""A mesh's convex hull. SciPy finds it, since ROS's coal is built without qhull."""

import itertools
from typing import Any

import coal
import numpy as np

from ik_node.dependencies import explained_imports
from ik_node.model.poses import Array

_FLAT = 1e-4  # a mesh whose thickness is less than this fraction of its length is flat
_JITTER = 1e-10  # of the mesh's length: far above rounding, and far below a distance's accuracy
_MAX_EDGES = 254  # that coal allows at one vertex


def convex_hull(vertices: Array) -> Any:
    """The `coal.Convex` around N×3 points, which may lie in a plane or on a line.

    If coal cannot store the hull, as for a finely divided cone, the result is their bounding box.
    """
    with explained_imports():
        from scipy.spatial import ConvexHull  # slow to load, and only meshes need it

    # coal finds the furthest vertex by hill climbing along the edges. That fails if two faces lie
    # in one plane, so each point is moved by a tiny random offset.
    points = _thickened(vertices)
    centre = points.mean(axis=0)
    length = np.ptp(points, axis=0).max()
    points = points - centre + np.random.default_rng(0).normal(0, _JITTER * length, points.shape)
    hull = ConvexHull(points)
    if np.bincount(hull.simplices.flat).max() > _MAX_EDGES:
        bounds = np.array([vertices.min(axis=0), vertices.max(axis=0)])
        return convex_hull(np.array(list(itertools.product(*bounds.T))))

    a, b, c = points[hull.simplices.T]
    outward = (np.cross(b - a, c - a) * hull.equations[:, :3]).sum(axis=1) > 0
    faces = np.where(outward[:, None], hull.simplices, hull.simplices[:, ::-1])
    corners = coal.StdVec_Vec3s()
    corners.extend(list(points[hull.vertices] + centre))
    triangles = coal.StdVec_Triangle()
    triangles.extend(
        coal.Triangle(*face) for face in np.searchsorted(hull.vertices, faces).tolist()
    )
    return coal.Convex(corners, triangles)


def _thickened(vertices: Array) -> Array:
    """Give points that lie in a plane or on a line a small thickness, so they have a hull."""
    centred = vertices - vertices.mean(axis=0)
    axes = np.linalg.eigh(centred.T @ centred)[1].T
    lengths = np.ptp(centred @ axes.T, axis=0)
    for axis in axes[lengths < _FLAT * lengths.max()]:
        step = _FLAT * lengths.max() * axis
        vertices = np.concatenate([vertices - step, vertices + step])
    return vertices
