"""What a sensor has seen in each direction, whatever its lens and the order of its points.

The directions are the pixels on the six faces of a cube around the sensor. A point's *depth* is its
distance along the axis of its face. Looking a voxel up here costs far less than casting rays.
"""

import math
from typing import NamedTuple

import numpy as np

from ik_node.model.poses import Array
from ik_node.simd.compiled import inlined
from ik_node.simd.lanes import Vector
from ik_node.simd.memory import Pointer, layout

_SIDE = 192  # pixels along a face, each of which is about 1 cm wide at a depth of 1 m
_ROW = _SIDE + 3  # with a border, so that every pixel has neighbours
_PIXELS = 6 * _ROW * _ROW
_WIDEST_MARK = 8  # pixels
# In points for each pixel. A coarse sensor leaves some empty, and a fine one fills all alike.
_COARSE = 2
_FINE = 16


class Pixel(NamedTuple):
    nearness: float  # 1 / the least depth of its points; 0 without any
    points: float
    known: float  # the same nearness for a known body that is in or beside this pixel


PIXEL = layout(Pixel)


def empty_image() -> Array:
    return np.zeros(_PIXELS * len(Pixel._fields))


@inlined
def project(point: Vector) -> tuple[int, float]:
    """The pixel of a point in the sensor's frame, and 1 / its depth."""
    row, column, nearness = _coordinates(point)
    return int(row) * _ROW + int(column), nearness


@inlined
def _coordinates(point: Vector) -> tuple[float, float, float]:
    """The fractional row and column, and the nearness. The faces lie one below another."""
    size = abs(point)
    if size.z >= max(size.x, size.y):
        face, depth, u, v = 0, point.z, point.x, point.y
    elif size.x >= size.y:
        face, depth, u, v = 2, point.x, point.y, point.z
    else:
        face, depth, u, v = 4, point.y, point.x, point.z
    nearness = 1 / (abs(depth) + 1e-12)
    column = 1 + (u * nearness + 1) * (_SIDE / 2)
    row = 1 + (v * nearness + 1) * (_SIDE / 2)
    return (face + (depth < 0)) * _ROW + row, column, nearness


@inlined
def add_point(image: Pointer, point: Vector) -> None:
    at, nearness = project(point)
    before = image[at]
    image[at] = Pixel(max(before.nearness, nearness), before.points + 1, 0.0)


@inlined
def add_known(image: Pointer, point: Vector, radius: float) -> None:
    """Mark the pixels of a ball that is part of a known body, and those beside them."""
    at, nearness = project(point)
    reach = min(1 + round(radius * nearness * _SIDE / 2), _WIDEST_MARK)
    for row in range(at - reach * _ROW, at + reach * _ROW + 1, _ROW):
        for pixel in range(max(row - reach, 0), min(row + reach + 1, _PIXELS)):
            before = image[pixel]
            image[pixel] = Pixel(before.nearness, before.points, max(before.known, nearness))


@inlined
def is_behind_known(image: Pointer, point: Vector, depth: float) -> bool:
    """Whether a point lies this far behind the outline of a known body."""
    at, nearness = project(point)
    return bool(image[at].known > 0 and 1 / nearness > 1 / image[at].known + depth)


@inlined
def sees_past(image: Pointer, point: Vector, tolerance: float) -> bool:
    """Whether the rays all around that direction end `tolerance` or more behind the point.

    The nearest ray alone may just miss an edge that an earlier view has shown.
    """
    row, column, nearness = _coordinates(point)
    at = int(row) * _ROW + int(column)
    _, most = _around(image, at)
    if not most or (most >= _FINE and image[at].points <= most / 2):
        return False  # something dark or shiny may hide the rest
    if most >= _COARSE and not image[at].points:
        return False
    spacing = 1 / math.sqrt(most)  # of the rays, in pixels
    seen = 0.0
    for i in range(int(row - spacing), int(row + spacing) + 1):
        for j in range(int(column - spacing), int(column + spacing) + 1):
            seen = max(seen, image[i * _ROW + j].nearness)
    return bool(1 / seen > 1 / nearness + tolerance)


@inlined
def surroundings(image: Pointer, point: Vector) -> tuple[float, float]:
    """Describe the measurements around a point's direction.

    Returns how many the sensor gives for each m² of a surface at the point that faces it, and by
    how many metres the nearest of them lies in front of the point.
    """
    at, nearness = project(point)
    around, _ = _around(image, at)
    return around.points * (nearness * _SIDE / 2) ** 2, 1 / nearness - 1 / around.nearness


@inlined
def _around(image: Pointer, at: int) -> tuple[Pixel, float]:
    """Of a pixel and its neighbours: their greatest nearness and mean points; their most points."""
    nearness = points = most = 0.0
    for row in range(at - _ROW, at + _ROW + 1, _ROW):
        for pixel in range(row - 1, row + 2):
            nearness = max(nearness, image[pixel].nearness)
            points += image[pixel].points
            most = max(most, image[pixel].points)
    return Pixel(nearness, points / 9, 0.0), most
