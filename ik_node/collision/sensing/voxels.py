"""Voxels, and the hash table that finds them by their place in the grid.

A voxel does not fill its cube. It is the box around the points that were seen in that cube, so a
table is as thin as the sensor's noise, and fingers can come near it.
"""

import math
from typing import NamedTuple

from ik_node.model.frames import Indices
from ik_node.simd.compiled import inlined
from ik_node.simd.lanes import Vector
from ik_node.simd.memory import VECTOR, Pointer, layout


class Voxel(NamedTuple):
    low: Vector  # in the root link
    high: Vector
    points: float  # how many it had in the last frame that showed it
    key: float
    edge: float  # m from the edge that it lies behind, if it may be strays; else 0


VOXEL = layout(Voxel, low=VECTOR, high=VECTOR)
VOXEL_SIZE = 9  # numbers
# The columns of an array with a row for each voxel.
LOW = slice(0, 3)
HIGH = slice(3, 6)
POINTS = 6
KEY = 7
EDGE = 8

# A key has 17 bits for each axis. So a float holds it exactly, and a neighbour's key is one of
# these steps away.
Z_STEP = 1
Y_STEP = 2**17
X_STEP = 2**34
MOST_STEPS = 2**16 - 2  # from the origin, along any axis

EMPTY = -1  # a slot that holds no voxel's number
_SCRAMBLE = 0x2545F4914F6CDD1D


@inlined
def key_of(scaled: Vector) -> int:
    """The key of a point that is given in units of the resolution."""
    middle = Y_STEP // 2
    x = math.floor(scaled.x) + middle
    y = math.floor(scaled.y) + middle
    z = math.floor(scaled.z) + middle
    return int(x * X_STEP + y * Y_STEP + z)


@inlined
def slot_of(key: int, slots: Indices, voxels: Pointer) -> int:
    """The slot that holds this key's voxel, or else the empty one that it belongs in.

    The number of slots is a power of two, and some of them must be empty.
    """
    last = len(slots) - 1
    slot = (key * _SCRAMBLE >> 40) & last
    while slots[slot] != EMPTY and voxels[slots[slot]].key != key:
        slot = (slot + 1) & last
    return slot
