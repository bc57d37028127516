"""What this client has put into the scene, so that it can put it back after a node restarts."""

import copy
import threading
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from visualization_msgs.msg import Marker, MarkerArray

from ik_node.client.connection import Connection
from ik_node.client.results import MotionError, NodeRestarted
from ik_node.client.scene_feed import SceneFeed
from ik_node.ros.convert.marker_details import Details, details_of, text_of
from ik_node.srv import AllowContact, EditScene, GetScene
from ik_node.status import Status

EDIT = "ik_node/edit_scene"
ALLOW = "ik_node/allow_contact"
GET = "ik_node/get_scene"
BUILDING = 60.0  # s that the node may take over meshes

Pair = frozenset[str]


@dataclass(frozen=True)
class _Obstacle:
    marker: Marker  # as the node described it: in its link, and with its grasp
    started_at: int  # of that node
    revision: int  # of its scene


@dataclass(frozen=True)
class _Exemption:
    allow: bool
    started_at: int
    revision: int


class SceneMemory:
    """It holds the obstacles that this client has added, attached or detached, and its exemptions.

    Obstacles go by the names that the node gave them. Each entry records the start time of the node
    that has it, so after a restart the entries with an older `started_at` need to be put back.
    Hold `lock` from `restore` until an edit has been remembered.
    """

    def __init__(self, connection: Connection) -> None:
        self.lock = threading.RLock()
        self._connection = connection
        self._feed = SceneFeed(connection, self.restore)  # others may move the arm meanwhile
        self._started_at = 0  # of the node that answered last
        self._obstacles: dict[str, _Obstacle] = {}
        self._added: set[str] = set()  # these have the clearance of whichever node runs
        self._exemptions: dict[Pair, _Exemption] = {}

    def ensure_restored(self) -> None:
        """Wait for the node, and see that it has all that this client gave it.

        Send a request straight after this: another wait could outlast another restart.

        Raises:
            MotionError: If the node has restarted, and refuses an obstacle.
        """
        if refusals := self.restore():
            name, reason = next(iter(refusals.items()))
            raise MotionError(
                Status.NOT_READY,
                f"the node has restarted, and {name.removesuffix('/0')!r} cannot be put back: "
                f"{reason}. Mend that, or add the obstacle anew, or remove it",
            )

    def restore(self) -> dict[str, str]:
        """Wait for the node, and put back what it lacks. Returns the reason for each refusal."""
        with self.lock:
            self._connection.wait_for_node()
            if not self._obstacles and not self._exemptions:
                return {}
            self._identify_node()
            refusals = self._restore_obstacles()
            self._restore_exemptions()
            return refusals

    def remember_added(self, name: str) -> None:
        """As `remember`, for an obstacle that this client has just added."""
        self.remember([name])
        self._added.add(name)

    def remember(self, names: list[str]) -> None:
        """Ask the node how it has these obstacles now."""
        answer = self._get(names)
        markers = {marker.ns: marker for marker in answer.obstacles.markers}
        for name in names:
            if name in markers:
                self._obstacles[name] = _Obstacle(markers[name], answer.started_at, answer.revision)
            else:
                self.forget(name)

    def remember_exemption(self, pair: Pair, allow: bool) -> None:
        """Remember that this client has just allowed a contact, or taken that back."""
        answer = self._get([])
        self._exemptions[pair] = _Exemption(allow, answer.started_at, answer.revision)

    def forget(self, name: str) -> None:
        """Forget an obstacle, and its exemptions."""
        self._obstacles.pop(name, None)
        self._added.discard(name)
        self._exemptions = {p: each for p, each in self._exemptions.items() if name not in p}

    def begin_edit(self) -> None:
        """Call this between `restore` and an edit, to learn which node gets the edit."""
        if not self._obstacles and not self._exemptions:  # else `restore` has just asked
            self._identify_node()

    def _get(self, names: list[str]) -> Any:
        answer = self._connection.call(GET, GetScene.Request(names=names), BUILDING)
        if answer.started_at != self._started_at:
            raise NodeRestarted.of(self._connection.name)
        if not answer.success:
            raise MotionError(Status.BUSY, f"the scene cannot be read back: {answer.message}")
        return answer

    def _identify_node(self) -> None:
        try:
            answer = self._connection.call(GET, GetScene.Request())
        except NodeRestarted:  # the old one had only just ended
            answer = self._connection.request(GET, GetScene.Request())
        started_at = answer.started_at
        if started_at == self._started_at:
            return
        if self._started_at and (last_scene := self._feed.latest()):
            self._adopt(last_scene)
        self._started_at = started_at
        self._feed.listen_to(started_at)

    def _adopt(self, last_scene: MarkerArray) -> None:
        """Take over what others had changed on the old node: they may have moved or removed."""
        first, *markers = last_scene.markers
        whole = details_of(first) or Details()
        by_name = {marker.ns: marker for marker in markers}
        allowed = set(map(frozenset, whole.allowed_contacts or ()))

        def is_older(entry: _Obstacle | _Exemption) -> bool:
            return entry.started_at == whole.started_at and entry.revision < (whole.revision or 0)

        for name, obstacle in list(self._obstacles.items()):
            if is_older(obstacle) and name in by_name:
                self._obstacles[name] = replace(obstacle, marker=by_name[name])
            elif is_older(obstacle):
                self.forget(name)
        for pair, exemption in list(self._exemptions.items()):
            if is_older(exemption) and exemption.allow != (pair in allowed):
                del self._exemptions[pair]

    def _restore_obstacles(self) -> dict[str, str]:
        """All at once; failing that, singly, so that one bad obstacle keeps out no other."""
        missing = [
            name for name, each in self._obstacles.items() if each.started_at != self._started_at
        ]
        if not missing or self._put_back(missing) is None:
            return {}
        reasons = {name: self._put_back([name]) for name in missing}
        return {name: reason for name, reason in reasons.items() if reason is not None}

    def _put_back(self, names: list[str]) -> str | None:
        """Returns the node's reason if it refuses."""
        request = EditScene.Request(obstacles=MarkerArray(markers=list(self._markers(names))))
        answer = self._connection.call(EDIT, request, BUILDING)
        if not answer.success:
            return str(answer.message)
        self.remember(names)
        return None

    def _markers(self, names: list[str]) -> Iterable[Marker]:
        for name in names:
            obstacle = self._obstacles[name]
            details = details_of(obstacle.marker) or Details()
            marker = copy.copy(obstacle.marker)
            clearance = None if name in self._added else details.clearance
            marker.text = text_of(
                replace(details, clearance=clearance, restored_from=obstacle.started_at)
            )
            yield marker

    def _restore_exemptions(self) -> None:
        """One that names another program's obstacle has to wait until that is back."""
        for pair, exemption in list(self._exemptions.items()):
            if exemption.started_at != self._started_at:
                first, second = pair
                request = AllowContact.Request(first=first, second=second, allow=exemption.allow)
                if self._connection.call(ALLOW, request, BUILDING).success:
                    self.remember_exemption(pair, exemption.allow)
