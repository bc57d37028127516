"""Packing the pairs of a scene into the arrays that the kernels read."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from ik_node.collision.check import configurations, narrow
from ik_node.collision.check.broad import body_box
from ik_node.collision.check.pieces import PADDING
from ik_node.collision.check.table import BODY_ROW, SceneTable
from ik_node.collision.scene.body import Body
from ik_node.model.frames import FrameTable, Indices
from ik_node.model.poses import Array
from ik_node.simd.compiled import INTEGER, entry, kernel_address, packed
from ik_node.simd.lanes import WIDTH
from ik_node.simd.memory import address_of, view

address_of_kernel = cache(kernel_address)


class PackedPairs:
    """The arrays that a `SceneTable` points to. The arguments are the fields of `Pairs`.

    The kernels have their own order of the bodies: the moving ones, and then the fixed ones with
    neighbours together.
    """

    def __init__(
        self,
        bodies: Sequence[Body],
        frames: FrameTable,
        columns: Indices,
        moving: Indices,
        clearances: Array,
    ) -> None:
        fixed = _neighbours_together(bodies, [i for i, b in enumerate(bodies) if b.is_fixed])
        blocks = math.ceil(len(fixed) / WIDTH)
        self._order: list[int] = moving.tolist() + fixed
        self._row_length = len(moving) + blocks * WIDTH + PADDING
        self._columns = columns.astype(np.float64)
        self._bodies = np.array([bodies[i].row for i in self._order] or np.empty((0, 0)))
        self.clearances = np.full((len(moving), self._row_length), -math.inf)
        self.clearances[:, : len(bodies)] = clearances.take(self._order, axis=1)
        self._boxes = np.zeros(6 * blocks * (WIDTH + 1) + PADDING)
        load_fill_boxes()(self._bodies, self.clearances, blocks, self._boxes)
        boxes = address_of(self._boxes)
        self.table = SceneTable(
            frame_count=len(frames.rows),
            moving_count=len(moving),
            block_count=blocks,
            row_length=self._row_length,
            frames=address_of(frames.rows),
            columns=address_of(self._columns),
            bodies=address_of(self._bodies),
            clearances=address_of(self.clearances),
            boxes=boxes,
            block_boxes=boxes + 6 * blocks * WIDTH * self._boxes.itemsize,
            distance_kernel=address_of_kernel(narrow.load_distance),
            scan_kernel=address_of_kernel(configurations.load_scan),
            positions=0,
        )

    def pair(self, number: float) -> tuple[int, int]:
        """The indices in `bodies` of the pair that the kernels give this number."""
        a, b = divmod(int(number), self._row_length)
        return self._order[a], self._order[b]

    def number(self, pair: tuple[int, int]) -> int:
        return self._order.index(pair[0]) * self._row_length + self._order.index(pair[1])


def _neighbours_together(bodies: Sequence[Body], indices: list[int]) -> list[int]:
    """Sort some bodies so that each WIDTH in a row lie near each other, if there are many."""
    if len(indices) <= 4 * WIDTH:
        return indices
    points = np.array([bodies[i].pose[:3, 3] for i in indices])
    # Cut slabs along x, then columns along y, and sort each column along z.
    cuts = math.ceil((len(points) / WIDTH) ** (1 / 3))
    order = np.arange(len(points))
    for axis, size in enumerate((len(points), WIDTH * cuts**2, WIDTH * cuts)):
        order = order[np.lexsort((points[order, axis], np.arange(len(order)) // size))]
    return [indices[i] for i in order.tolist()]


@entry(packed(2), packed(2), INTEGER, packed(1))
def load_fill_boxes(bodies: Array, clearances: Array, blocks: int, boxes: Array) -> None:
    """Write the boxes of the fixed bodies, and then those of their blocks."""
    moving = len(clearances)
    count = blocks * WIDTH
    block_boxes = boxes[6 * count :]
    for i in range(6 * blocks):
        block_boxes[i] = math.inf if i < 3 * blocks else -math.inf
    for i in range(len(bodies) - moving):
        body = view(bodies, 0, BODY_ROW)[moving + i]
        low, high = body_box(body, body.pose)
        widest = -math.inf
        for a in range(moving):
            widest = max(widest, clearances[a, moving + i])
        for axis in range(3):
            least = boxes[axis * count + i] = (low.x, low.y, low.z)[axis]
            most = boxes[(3 + axis) * count + i] = (high.x, high.y, high.z)[axis]
            at = axis * blocks + i // WIDTH
            block_boxes[at] = min(block_boxes[at], least - widest)
            block_boxes[at + 3 * blocks] = max(block_boxes[at + 3 * blocks], most + widest)
