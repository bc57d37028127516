"""The level surfaces of a map, on which a held part may be set down."""

import numpy as np

from ik_node.collision.sensing.voxels import HIGH, KEY, LOW, X_STEP, Y_STEP, Z_STEP
from ik_node.model.poses import Array

_THICKEST = 1.5  # resolutions, of a surface with its noise
_BOTTOM = LOW.start + 2
_TOP = HIGH.start + 2


def lowered_where_level(rows: Array, resolution: float, depth: float) -> Array:
    """Move each voxel of a level surface to `depth` below the middle of that surface.

    A surface is level where it is thin, and goes on at the same height to all four sides. So
    walls, edges and rods stay where they are.
    """
    if not len(rows):
        return rows
    rows = rows[rows[:, KEY].argsort()]
    keys = rows[:, KEY]
    # Noise may spread a surface over a stack of voxels. Those now follow each other.
    begins_stack = np.diff(keys, prepend=-1.0) != Z_STEP
    firsts = np.flatnonzero(begins_stack)
    stacks = begins_stack.cumsum() - 1
    bottom = rows[firsts, _BOTTOM][stacks]
    top = np.maximum.reduceat(rows[:, _TOP], firsts)[stacks]
    is_thin = top - bottom < _THICKEST * resolution
    middle = (bottom + top) / 2

    is_level = is_thin.copy()
    for step in (X_STEP, -X_STEP, Y_STEP, -Y_STEP):
        beside = keys.searchsorted(keys + step - Z_STEP).clip(max=len(keys) - 1)
        is_level &= np.abs(keys[beside] - (keys + step)) <= Z_STEP
        is_level &= is_thin[beside] & (np.abs(middle[beside] - middle) < resolution / 2)
    rows[is_level, _BOTTOM] = rows[is_level, _TOP] = middle[is_level] - depth
    return rows
