"""`~/obstacles`. A large array takes seconds to read and apply, so a thread does that."""

from collections.abc import Callable
from functools import partial

from rclpy.node import Node
from visualization_msgs.msg import MarkerArray

from ik_node.errors import RequestError
from ik_node.refusal import Refusal
from ik_node.ros.entities import subscribe, take
from ik_node.ros.garbage import collector_paused, free_in_pieces
from ik_node.ros.messages import check_size, unpack
from ik_node.ros.scheduler import WorkQueue
from ik_node.status import Status

MAX_MARKERS = 5000
MAX_BYTES = 4 * 2**20

_DEPTH = 100
# In arrays of the largest size: how many a request waits for, and how many may wait at all.
_MOST_AWAITED, _MOST_WAITING = 4.0, 20.0
_LEAST_LOAD = 1e-3


class ObstacleTopic:
    """`apply` edits the scene, and is None without one. `report` gets whatever goes wrong."""

    def __init__(
        self,
        node: Node,
        apply: Callable[[MarkerArray], None] | None,
        report: Callable[[Exception], None],
    ) -> None:
        self._node, self._apply, self._report = node, apply, report
        self._queue, self._load = WorkQueue(node), 0.0
        self._subscription = subscribe(
            node, MarkerArray, "~/obstacles", self._on_array, _DEPTH, raw=True
        )

    async def applied(self) -> None:
        """Wait until the arrays that have reached the node are in the scene."""
        if self._apply:
            for _ in range(_DEPTH):
                if not (taken := take(self._subscription)):
                    break
                self._on_array(taken[0])
            if self._load > _MOST_AWAITED:  # a motion that began so late would be a surprise
                raise Refusal(Status.BUSY, "obstacles come faster than they can be applied")
            await self._queue.join()

    def _on_array(self, data: bytes) -> None:
        try:
            if self._apply is None:
                raise RequestError("obstacles are ignored without avoid_collisions")
            load = _load_of(data)
            if self._load + load > _MOST_WAITING:
                raise Refusal(
                    Status.BUSY, "obstacles: an array is dropped, since they come too fast to apply"
                )
        except (RequestError, Refusal) as error:
            self._report(error)
            return
        self._load += load
        job = self._queue.submit(partial(_unpack_and, self._apply, data))
        job.ended.add_done_callback(lambda ended: self._on_applied(load, ended.result()[1]))

    def _on_applied(self, load: float, error: Exception | None) -> None:
        self._load -= load
        if error:
            self._report(error)


def _unpack_and(apply: Callable[[MarkerArray], None], data: bytes) -> None:
    with collector_paused():
        array = unpack(MarkerArray, data, "obstacles", MAX_BYTES)
        try:
            apply(array)
        finally:
            while array.markers:
                marker = array.markers.pop()
                free_in_pieces(marker.points, marker.colors, marker.uv_coordinates)


def _load_of(data: bytes) -> float:
    """A serialized array's share of the largest. Raises if it is larger."""
    check_size(data, "obstacles", MAX_BYTES)
    # In CDR, the second byte gives the byte order, and a sequence begins with its length.
    count = int.from_bytes(data[4:8], "little" if data[1] & 1 else "big")
    if count > MAX_MARKERS:
        raise RequestError(f"obstacles: {count:,} markers are past the limit of {MAX_MARKERS:,}")
    return max(count / MAX_MARKERS, len(data) / MAX_BYTES, _LEAST_LOAD)
