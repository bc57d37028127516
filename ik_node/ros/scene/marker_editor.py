"""Applying marker arrays to the scene, and keeping markers up with TF."""

import copy
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

import numpy as np
from visualization_msgs.msg import Marker, MarkerArray

from ik_node.collision.scene import checks
from ik_node.collision.scene.body import Body
from ik_node.collision.scene.draft import MAX_OBSTACLES, Draft
from ik_node.collision.scene.grasp_record import hold_as_recorded
from ik_node.collision.scene.scene import Scene, editing, state_of
from ik_node.errors import IKError, RequestError, check_name
from ik_node.model.poses import Array
from ik_node.ros.convert.marker_details import Details, details_of, namespace_and_id, obstacle_name
from ik_node.ros.convert.messages import nanoseconds_of
from ik_node.ros.convert.obstacles import MAX_LISTED_TRIANGLES, add_shape, checked_marker_pose
from ik_node.ros.runtime.workers import with_pauses
from ik_node.ros.scene.arrival import Arrival
from ik_node.ros.scene.edit_times import EditTimes
from ik_node.ros.scene.obstacle_frames import NoTransform

_NOISE = 1e-4  # m or rad; a frame that moves by less has not moved

Locate = Callable[[str, int, bool, float], tuple[str, Array]]  # as `ObstacleFrames.locate`


@dataclass(frozen=True)
class Following:
    """How an obstacle moves with a frame that only TF locates."""

    frame: str
    T_frame_obstacle: Array


@dataclass
class _Edit:
    """One array, while it is being applied."""

    draft: Draft
    arrival: Arrival
    whole: bool = False
    located: dict[tuple[str, int, bool], tuple[str, Array]] = field(default_factory=dict)
    # These count only once the array has been accepted.
    names: list[str] = field(default_factory=list)
    cleared_namespaces: list[str] = field(default_factory=list)
    restored_from: dict[str, int] = field(default_factory=dict)
    following: dict[Body, Following | None] = field(default_factory=dict)


class MarkerEditor:
    """Only one thread may edit through it. `clearance` is for markers without their own."""

    def __init__(self, scene: Scene, locate: Locate, clearance: float = 0.0) -> None:
        self.scene = scene
        self.following: WeakKeyDictionary[Body, Following] = WeakKeyDictionary()
        self._locate = locate
        self._clearance = clearance
        self._times = EditTimes()
        self._waiting: dict[str, Marker] = {}  # for their transforms
        self._restored_from: dict[str, int] = {}
        self._last_deleted: dict[str, Body] = {}  # whose meshes may be wanted again

    @property
    def waiting(self) -> list[str]:
        """The names of the markers that cannot be placed yet. Any thread may ask."""
        return list(self._waiting)

    def apply(
        self, markers: MarkerArray, arrival: Arrival | None = None, whole: bool = False
    ) -> list[str]:
        """Add, move and delete obstacles, all at once.

        Returns:
            The reason for each marker that is refused. Its obstacle stays as it was.

        Raises:
            RequestError: With `whole`, for the first such marker. Nothing is applied then.
        """
        refusals = []
        waiting = dict(self._waiting)
        with editing(self.scene) as draft:
            edit = _Edit(draft, arrival or Arrival(), whole)
            for marker in with_pauses(markers.markers):
                name = f"{marker.ns}/{marker.id}"
                try:
                    with draft.keeping_on_error(name):
                        details = details_of(marker)
                    name = obstacle_name(marker, details)
                    self._apply_marker(edit, name, marker, details)
                except IKError as error:
                    refusals.append(f"marker {name[:80]!r} is refused: {error}")
                    if whole:
                        self._waiting = waiting
                        raise RequestError(f"{refusals[0]}; the scene is as it was") from None
        self._accept(edit)
        return refusals

    def note_edit(self, name: str) -> None:
        """Have an edit by other means, such as attaching, win over all earlier markers."""
        self._times.note_edit(name, time.time_ns())
        self._waiting.pop(name, None)

    def depends_on_frames(self) -> bool:
        """Whether `refresh` has anything to do. Any thread may ask."""
        return bool(self._waiting or self.following)

    def refresh(self) -> list[str]:
        """Place the markers whose transforms have come, and move obstacles with their frames.

        Returns:
            The reason for each marker that is now refused for good.
        """
        refusals = []
        settled = []
        with editing(self.scene) as draft:
            edit = _Edit(draft, Arrival(deadline=0.0))
            absent = set()
            for name, marker in list(self._waiting.items()):
                if _moment_of(marker) in absent:
                    continue
                try:
                    self._add(edit, name, marker, details_of(marker))
                except NoTransform:
                    absent.add(_moment_of(marker))
                    continue
                except IKError as error:
                    refusals.append(f"marker {name[:80]!r} is refused: {error}")
                settled.append(name)
            for body in with_pauses(state_of(self.scene).world.obstacles.values()):
                if body in self.following and draft.obstacles[body.name] is body:
                    self._follow(edit, body)
        self._accept(edit)
        for name in settled:  # only now, since the arm may move once none is waiting
            del self._waiting[name]
        return refusals

    def _accept(self, edit: _Edit) -> None:
        """Remember an edit that the scene has taken."""
        for name in edit.names:
            self._times.note_edit(name, edit.arrival.sent_at)
        for namespace in edit.cleared_namespaces:
            self._times.note_delete_all(namespace, edit.arrival.sent_at)
        self._restored_from |= edit.restored_from
        for body, following in edit.following.items():
            self.following.pop(body, None)
            if following:
                self.following[body] = following
        before = edit.draft.original.obstacles
        after = edit.draft.obstacles
        if deleted := {name: body for name, body in before.items() if name not in after}:
            self._last_deleted = deleted

    def _apply_marker(
        self, edit: _Edit, name: str, marker: Marker, details: Details | None
    ) -> None:
        if marker.action == Marker.DELETEALL:
            self._delete_all(edit, marker.ns, details)
            return
        if marker.action not in (Marker.ADD, Marker.DELETE):  # MODIFY is the same as ADD
            with edit.draft.keeping_on_error(name):
                raise RequestError(f"action {marker.action} is not ADD, DELETE or DELETEALL")
        check_name(name, "the obstacle")
        if self._is_outdated(edit, name, details):
            return
        edit.names.append(name)
        self._waiting.pop(name, None)
        if marker.action == Marker.DELETE:
            # A held part may be dropped or given away, wherever it came from.
            if namespace_and_id(name) is None and name not in edit.draft.grasps:
                raise RequestError(
                    "it comes from the node's parameters, and stays unless it is held"
                )
            if name in edit.draft.obstacles:
                edit.draft.remove(name)
            return
        try:
            self._add(edit, name, marker, details)
        except NoTransform as error:
            if not edit.whole and self._has_room_to_wait(marker):
                self._waiting[name] = copy.copy(marker)
                self._waiting[name].points = list(marker.points)  # the array's are freed
                raise RequestError(f"{error}; it is added once it can be placed") from None
            raise

    def _is_outdated(self, edit: _Edit, name: str, details: Details | None) -> bool:
        if details and details.restored_from:  # another client may have put it back already
            return details.restored_from <= self._restored_from.get(name, 0)
        if not edit.arrival.late:
            return False
        sent_at = edit.arrival.sent_at
        return self._times.edited_after(name, sent_at) or self._times.cleared_after(name, sent_at)

    def _delete_all(self, edit: _Edit, namespace: str, details: Details | None) -> None:
        """Held parts stay, since a DELETEALL often precedes a repeated ADD."""
        draft = edit.draft
        check_name(namespace, "the namespace")
        if details and details.allowed_contacts is not None:
            pairs = _checked_pairs(details.allowed_contacts)
            draft.allowed = (draft.allowed | pairs) if edit.arrival.late else pairs
        edit.cleared_namespaces.append(namespace)
        for name in {*draft.obstacles, *self._waiting} - draft.grasps.keys():
            marker = namespace_and_id(name)
            if marker is None or namespace not in ("", marker[0]):
                continue
            if edit.arrival.late and self._times.edited_after(name, edit.arrival.sent_at):
                continue
            self._waiting.pop(name, None)
            if name in draft.obstacles:
                draft.remove(name)

    def _add(self, edit: _Edit, name: str, marker: Marker, details: Details | None) -> None:
        draft = edit.draft
        with draft.keeping_on_error(name):
            T_frame_obstacle = checked_marker_pose(marker)
            link, T_link_frame = self._place(edit, *_moment_of(marker))
            following = self._following_of(name, marker, details, link, T_frame_obstacle)
            details = details or Details()
            if details.grasp is not None or details.restored_from:
                draft.grasps.pop(name, None)  # the marker says how it is held, if at all
            clearance = self._clearance if details.clearance is None else details.clearance
            former = draft.obstacles.get(name) or draft.original.obstacles.get(name)
            former = former or self._last_deleted.get(name)
            pose = T_link_frame @ T_frame_obstacle
            add_shape(self.scene, name, marker, link, pose, clearance, former)
            if details.grasp is not None:
                hold_as_recorded(draft, name, details.grasp)
        if details.restored_from:
            edit.restored_from[name] = details.restored_from
        edit.following[draft.obstacles[name]] = None if name in draft.grasps else following

    def _following_of(
        self, name: str, marker: Marker, details: Details | None, link: str, T_frame_obstacle: Array
    ) -> Following | None:
        if details is None:
            frame = marker.header.frame_id
            tree = state_of(self.scene).world.tree
            if marker.frame_locked and frame and tree.find(frame) != link:
                return Following(frame, T_frame_obstacle)
        elif details.frame:
            pose = checks.checked_placement(details.pose_in_frame or [], name)
            return Following(details.frame, pose)
        return None

    def _follow(self, edit: _Edit, body: Body) -> None:
        following = self.following[body]
        try:
            link, T_link_frame = self._place(edit, following.frame, 0, True)
            pose = checks.checked_placement(T_link_frame @ following.T_frame_obstacle, body.name)
        except IKError:
            return  # it stays where it was last seen
        if link != body.shape.link or np.abs(pose - body.shape.pose).max() > _NOISE:
            edit.draft.add(edit.draft.moved(body, link, pose, body.clearance))
            edit.following[edit.draft.obstacles[body.name]] = following

    def _place(self, edit: _Edit, frame: str, stamp: int, locked: bool) -> tuple[str, Array]:
        key = frame, stamp, locked
        if key not in edit.located:
            edit.located[key] = self._locate(frame, stamp, locked, edit.arrival.deadline)
        return edit.located[key]

    def _has_room_to_wait(self, marker: Marker) -> bool:
        if len(self._waiting) >= MAX_OBSTACLES:
            return False
        points = sum(len(each.points) for each in (marker, *self._waiting.values()))
        return points <= 3 * MAX_LISTED_TRIANGLES


def _moment_of(marker: Marker) -> tuple[str, int, bool]:
    """The frame to locate, the stamp at which to do so, and whether the marker moves with it."""
    stamp = 0 if marker.frame_locked else nanoseconds_of(marker.header.stamp)
    return marker.header.frame_id, stamp, marker.frame_locked


def _checked_pairs(pairs: list[object]) -> set[frozenset[str]]:
    checked = set()
    for pair in pairs:
        match pair:
            case [str(first), str(second)] if first != second:
                checked.add(frozenset((first, second)))
            case _:
                raise RequestError(f"an allowed contact is two names, not {pair!r:.80}")
    return checked
