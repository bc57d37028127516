"""What this client has put into the scene, so that it can put it back after a node restarts."""

import copy
import threading
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from visualization_msgs.msg import Marker, MarkerArray

from ik_node.client.connection import Connection, result_of
from ik_node.client.errors import MotionError, NodeRestarted, node_restarted
from ik_node.client.obstacle_names import user_name
from ik_node.client.scene_feed import SceneFeed
from ik_node.client.services import ALLOW_CONTACT, EDIT_SCENE, GET_SCENE
from ik_node.ros.convert.marker_details import Details, details_of, text_of
from ik_node.srv import AllowContact, EditScene, GetScene
from ik_node.status import Status

LONGEST_EDIT = 60.0  # s that the node may take to load meshes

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
    """Remembers the obstacles that this client has added, attached or detached, and its exemptions.

    Obstacles go by the names that the node gave them. Each entry records the start time of the node
    that has it, so after a restart the entries with an older `started_at` need to be put back.
    Hold `lock` from `restore` until an edit has been remembered.
    """

    def __init__(self, connection: Connection) -> None:
        self.lock = threading.RLock()
        self._connection = connection
        # An idle client restores at once, since other programs may move the arm.
        self._feed = SceneFeed(connection, self.restore)
        self._started_at = 0  # of the node that answered last
        self._obstacles: dict[str, _Obstacle] = {}
        self._added: set[str] = set()  # these get the `clearance` of whichever node runs
        self._exemptions: dict[Pair, _Exemption] = {}

    def ensure_restored(self) -> None:
        """Wait for the node, and make sure that it has everything that this client gave it.

        Send the request right after this, since the node could restart during another wait.

        Raises:
            MotionError: If the node has restarted, and refuses an obstacle.
        """
        if refusals := self.restore():
            name, reason = next(iter(refusals.items()))
            raise MotionError(
                Status.NOT_READY,
                f"the node has restarted, and {user_name(name)!r} cannot be put back: "
                f"{reason}. Fix that, add the obstacle again, or remove it",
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
        """Remember an obstacle that this client has just added."""
        self.remember([name])
        self._added.add(name)

    def remember(self, names: list[str]) -> None:
        """Read these obstacles back from the node, and remember them as they are now."""
        response = self._get(names)
        markers = {marker.ns: marker for marker in response.obstacles.markers}
        for name in names:
            if name in markers:
                self._obstacles[name] = _Obstacle(
                    markers[name], response.started_at, response.revision
                )
            else:
                self.forget(name)

    def remember_exemption(self, pair: Pair, allow: bool) -> None:
        """Remember that this client has just allowed a contact, or taken that back."""
        response = self._get([])
        self._exemptions[pair] = _Exemption(allow, response.started_at, response.revision)

    def forget(self, name: str) -> None:
        """Forget an obstacle, and its exemptions."""
        self._obstacles.pop(name, None)
        self._added.discard(name)
        self._exemptions = {
            pair: each for pair, each in self._exemptions.items() if name not in pair
        }

    def begin_edit(self) -> None:
        """Call this between `restore` and an edit, to learn which node gets the edit."""
        if not self._obstacles and not self._exemptions:  # else `restore` has just asked
            self._identify_node()

    def _call(self, service: str, request: Any) -> Any:
        return result_of(self._connection.call(service, request, LONGEST_EDIT))

    def _get(self, names: list[str]) -> Any:
        response = self._call(GET_SCENE, GetScene.Request(names=names))
        if response.started_at != self._started_at:
            raise node_restarted(self._connection.description)
        if not response.success:
            raise MotionError(Status.BUSY, f"the scene cannot be read back: {response.message}")
        return response

    def _identify_node(self) -> None:
        """Ask which node is running. If it is a new one, catch up on the old one's last scene."""
        try:
            response = result_of(self._connection.call(GET_SCENE, GetScene.Request()))
        except NodeRestarted:  # the old node had only just ended
            self._connection.wait_for_node()
            response = result_of(self._connection.call(GET_SCENE, GetScene.Request()))
        started_at = response.started_at
        if started_at == self._started_at:
            return
        if self._started_at and (last_scene := self._feed.latest()):
            self._adopt(last_scene)
        self._started_at = started_at
        self._feed.listen_to(started_at)

    def _adopt(self, last_scene: MarkerArray) -> None:
        """Adopt what other programs had moved or removed in the old node's scene."""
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
        """Put all back at once. If that fails, try each alone, so that only bad ones stay out."""
        missing = [
            name for name, each in self._obstacles.items() if each.started_at != self._started_at
        ]
        if not missing or self._put_back(missing) is None:
            return {}
        reasons = {name: self._put_back([name]) for name in missing}
        return {name: reason for name, reason in reasons.items() if reason is not None}

    def _put_back(self, names: list[str]) -> str | None:
        """Send these obstacles to the node. Returns its reason if it refuses them."""
        request = EditScene.Request(obstacles=MarkerArray(markers=list(self._markers(names))))
        response = self._call(EDIT_SCENE, request)
        if not response.success:
            return str(response.message)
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
        """Send the exemptions. One that names another program's obstacle waits for that."""
        for pair, exemption in list(self._exemptions.items()):
            if exemption.started_at != self._started_at:
                first, second = pair
                request = AllowContact.Request(first=first, second=second, allow=exemption.allow)
                if self._call(ALLOW_CONTACT, request).success:
                    self.remember_exemption(pair, exemption.allow)
