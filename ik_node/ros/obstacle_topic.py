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

_DEPTH, _POINT_BYTES = 100, 24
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
        """Wait until the edits that have reached the node are in the scene."""
        if self._apply:
            self._catch_up()
            await self._queue.join()

    async def edit(self, job: Callable[[], None], load: float = _LEAST_LOAD) -> None:
        """Run a service's edit after the arrays that have reached the node. It raises as `job`."""
        self._catch_up()
        self._load += load
        try:
            await self._queue.run(job)
        finally:
            self._load -= load

    def _catch_up(self) -> None:
        for _ in range(_DEPTH):
            if not (taken := take(self._subscription)):
                break
            self._on_array(taken[0])
        if self._load > _MOST_AWAITED:  # a motion that began so late would be a surprise
            raise Refusal(Status.BUSY, "obstacles come faster than they can be applied")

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
            free_markers(array)


def free_markers(array: MarkerArray) -> None:
    while array.markers:
        marker = array.markers.pop()
        free_in_pieces(marker.points, marker.colors, marker.uv_coordinates)


def load_of_array(array: MarkerArray) -> float:
    """The array's size, as a share of the largest allowed. Raises if it is larger."""
    _check_count(len(array.markers))
    points = sum(len(marker.points) for marker in array.markers)
    if points * _POINT_BYTES > MAX_BYTES:
        raise RequestError(
            f"obstacles: {points:,} points are past the limit of {MAX_BYTES >> 20} MiB"
        )
    return _share(len(array.markers), points * _POINT_BYTES)


def _load_of(data: bytes) -> float:
    """The same for a serialized one."""
    check_size(data, "obstacles", MAX_BYTES)
    # In CDR, the second byte gives the byte order, and a sequence begins with its length.
    count = int.from_bytes(data[4:8], "little" if data[1] & 1 else "big")
    _check_count(count)
    return _share(count, len(data))


def _check_count(markers: int) -> None:
    if markers > MAX_MARKERS:
        raise RequestError(f"obstacles: {markers:,} markers are past the limit of {MAX_MARKERS:,}")


def _share(markers: int, size: int) -> float:
    return max(markers / MAX_MARKERS, size / MAX_BYTES, _LEAST_LOAD)
