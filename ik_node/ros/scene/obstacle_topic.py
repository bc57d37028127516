"""`~/obstacles`. A large array takes seconds to read and apply, so a thread does that."""

import asyncio
import time
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from rclpy.node import Node
from visualization_msgs.msg import MarkerArray

from ik_node.collision.scene.scene import Scene
from ik_node.errors import RequestError
from ik_node.refusal import Refusal
from ik_node.ros.convert.messages import check_size, unpack
from ik_node.ros.runtime.garbage import collector_paused, free_in_pieces
from ik_node.ros.runtime.workers import WorkQueue
from ik_node.ros.scene.marker_editor import MarkerEditor
from ik_node.ros.scene.obstacle_frames import ObstacleFrames
from ik_node.ros.scene.obstacle_inbox import ObstacleInbox, Received
from ik_node.status import Status

T = TypeVar("T")

MAX_MARKERS = 5000
MAX_BYTES = 4 * 2**20
NO_SCENE = (
    "the node has no scene: avoid_collisions is false, or the robot has no usable collision shapes"
)

_POINT_BYTES = 24
# In arrays of the largest size: how many a request waits for, and how many may wait at all.
_MOST_AWAITED = 4.0
_MOST_WAITING = 20.0
_LEAST_LOAD = 1e-3
_PERIOD = 0.1  # s between looks at the publishers, and at the frames that markers depend on
_LISTED_REFUSALS = 3


class ObstacleTopic:
    """`report` gets whatever goes wrong.

    Attributes:
        editor: None without a scene.
        other_topics: Functions that read further topics of edits, and `submit` those. They are
            called whenever this topic is read.
    """

    def __init__(
        self,
        node: Node,
        scene: Scene | None,
        frames: ObstacleFrames,
        clearance: float,
        report: Callable[[str, Exception], None],
    ) -> None:
        self.editor = MarkerEditor(scene, frames.locate, clearance) if scene else None
        self.other_topics: list[Callable[[], None]] = []
        self._report = partial(report, "obstacles")
        self._inbox = ObstacleInbox(node)
        self._queue = WorkQueue()
        self._load = 0.0
        self._next_look = 0.0

    def checked_editor(self) -> MarkerEditor:
        """The editor. Raises a RequestError if there is no scene."""
        if self.editor is None:
            raise RequestError(NO_SCENE)
        return self.editor

    def tick(self) -> None:
        """Read the topic, and keep up with new publishers and with TF."""
        self._read()
        if time.monotonic() < self._next_look:
            return
        self._next_look = time.monotonic() + _PERIOD
        self._inbox.match_publishers()
        if self.editor and self.editor.depends_on_frames() and self._queue.is_idle:
            self.submit(self.editor.refresh, _LEAST_LOAD)

    async def applied(self) -> None:
        """Wait until the edits that have reached the node are in the scene."""
        if self.editor:
            self._catch_up()
            await self._queue.join()

    async def edit(self, job: Callable[[], T], load: float = _LEAST_LOAD) -> T:
        """Run a service's edit after the arrays that have reached the node. It raises as `job`."""
        self._catch_up()
        self._load += load
        try:
            return await self._queue.run(job)
        finally:
            self._load -= load

    def _catch_up(self) -> None:
        self._read()
        if self._load > _MOST_AWAITED:  # a motion that began so late would be a surprise
            raise Refusal(Status.BUSY, "obstacles come faster than they can be applied")

    def _read(self) -> None:
        for received in self._inbox.take():
            try:
                self._accept(received)
            except (RequestError, Refusal) as error:
                self._report(error)
        for read in self.other_topics:
            read()

    def _accept(self, received: Received) -> None:
        if self.editor is None:
            raise RequestError(f"obstacles are ignored, since {NO_SCENE}")
        self.submit(partial(_unpack_and_apply, self.editor, received), _load_of(received.data))

    def submit(self, job: Callable[[], list[str]], load: float) -> None:
        """Queue a topic's edit, which returns the reasons for what it has refused.

        `load` is its size, as a share of the largest array. Raises a Refusal if too many wait.
        """
        load = max(load, _LEAST_LOAD)
        if self._load + load > _MOST_WAITING:
            raise Refusal(
                Status.BUSY, "obstacles: an array is dropped, since they come too fast to apply"
            )
        self._load += load
        self._queue.run(job).add_done_callback(partial(self._on_ended, load))

    def _on_ended(self, load: float, ended: "asyncio.Future[list[str]]") -> None:
        self._load -= load
        if isinstance(error := ended.exception(), Exception):
            self._report(error)
        elif refusals := ended.result():
            listed = refusals[:_LISTED_REFUSALS]
            if len(refusals) > len(listed):
                listed.append(f"{len(refusals) - len(listed):,} more are refused")
            self._report(RequestError("; ".join(listed)))


def _unpack_and_apply(editor: MarkerEditor, received: Received) -> list[str]:
    with collector_paused():
        array = unpack(MarkerArray, received.data, "obstacles", MAX_BYTES)
        try:
            return editor.apply(array, received.arrival)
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
