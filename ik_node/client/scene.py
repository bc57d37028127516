"""The node's obstacles, edited as the library's `Scene` is."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, Vector3
from numpy.typing import ArrayLike
from visualization_msgs.msg import Marker, MarkerArray

from ik_node.client.connection import Connection
from ik_node.client.options import flag, names, positive, target_of, text
from ik_node.client.scene_memory import ALLOW, BUILDING, EDIT, GET, SceneMemory
from ik_node.client.targets import xyz
from ik_node.errors import RequestError, unknown
from ik_node.model.poses import checked_array
from ik_node.ros.convert.marker_details import Details, namespace_and_id, text_of
from ik_node.srv import AllowContact, Attach, EditScene, GetScene, SaveScene

_ATTACH = "ik_node/attach"
_SAVE = "ik_node/save_scene"
# The node names a marker `ns/id`. Ours have the id 0, which users neither see nor type.
_ID = "/0"

SERVICES = {EDIT: EditScene, _ATTACH: Attach, ALLOW: AllowContact, GET: GetScene, _SAVE: SaveScene}


class RemoteScene:
    """Each edit returns once it holds, and raises `RequestError` if it is refused.

    An obstacle's 4×4 `pose` is that of its centre in `frame`, by default the base link. In a link
    of the arm, or a frame that hangs from one, it moves with that link. With `stays=True` it stays
    where that frame puts it now, as a thing does that a wrist camera has seen. Adding a name again
    replaces the obstacle.
    """

    def __init__(self, connection: Connection, memory: SceneMemory) -> None:
        self._connection = connection
        self._memory = memory

    @property
    def obstacles(self) -> tuple[str, ...]:
        """The names of all the node's obstacles, whoever added them."""
        self._memory.restore()
        return tuple(name.removesuffix(_ID) for name in self._connection.next_status().obstacles)

    def add_box(
        self, name: str, size: ArrayLike, pose: ArrayLike, *, frame: str = "", stays: bool = False
    ) -> None:
        """`size` is its full length along x, y and z."""
        lengths = checked_array(size, (3,), f"the size of {name!r}").tolist()
        self._add(name, Marker(type=Marker.CUBE), lengths, pose, frame, stays)

    def add_sphere(
        self, name: str, radius: float, pose: ArrayLike, *, frame: str = "", stays: bool = False
    ) -> None:
        diameter = 2 * positive(radius, f"the radius of {name!r}")
        self._add(name, Marker(type=Marker.SPHERE), [diameter] * 3, pose, frame, stays)

    def add_cylinder(
        self,
        name: str,
        radius: float,
        length: float,
        pose: ArrayLike,
        *,
        frame: str = "",
        stays: bool = False,
    ) -> None:
        """`length` is its full length, along z."""
        diameter = 2 * positive(radius, f"the radius of {name!r}")
        self._add(
            name, Marker(type=Marker.CYLINDER), [diameter, diameter, length], pose, frame, stays
        )

    def add_mesh(
        self,
        name: str,
        source: str | os.PathLike[str] | tuple[ArrayLike, ArrayLike],
        pose: ArrayLike,
        *,
        scale: ArrayLike = 1.0,
        frame: str = "",
        stays: bool = False,
    ) -> None:
        """`source` is a file that the node can read, or N×3 vertices and M×3 faces."""
        factors = checked_array(scale, (), f"the scale of {name!r}", or_rows=True)
        if factors.shape not in ((), (3,)):
            raise RequestError(f"the scale of {name!r} must be one number or three")
        self._add(name, _mesh_marker(source), (np.ones(3) * factors).tolist(), pose, frame, stays)

    def remove(self, name: str) -> None:
        """Delete an obstacle, or give up one that a restarted node has refused."""
        text(name, "an obstacle's name")
        with self._memory.lock:
            refused = self._memory.restore()
            if given_up := next((n for n in (name + _ID, name) if n in refused), None):
                self._memory.forget(given_up)
                if given_up not in self._connection.next_status().obstacles:  # from a saved scene
                    return
            (full,) = self._full_names(name)
            if full not in (known := self._connection.status.obstacles):
                raise RequestError(unknown("obstacle", name, (n.removesuffix(_ID) for n in known)))
            if (marker := namespace_and_id(full)) is None:
                raise RequestError(f"{name!r} comes from the node's parameters, and stays")
            self._edit(Marker(action=Marker.DELETE, ns=marker[0], id=marker[1]))
            self._memory.forget(full)

    def attach(
        self,
        name: str,
        link: str = "",
        *,
        touch_links: Iterable[str] = (),
        supports: Iterable[str] = (),
    ) -> None:
        """Have an obstacle move with `link`, by default the tip.

        It may touch `touch_links`, and be set down on what it rests on now, or on `supports`.
        """
        request = Attach.Request(
            link=text(link, "link"), touch_links=names(touch_links, "touch_links")
        )
        self._attach_or_detach(request, name, *names(supports, "supports"))

    def detach(self, name: str) -> None:
        """Leave an attached obstacle where it now is."""
        self._attach_or_detach(Attach.Request(detach=True), name)

    def allow_contact(self, a: str, b: str, allow: bool = True) -> None:
        """Exempt a pair of links or obstacles from all checks, or take that back."""
        request = AllowContact.Request(allow=flag(allow, "allow"))
        pair = names((a, b), "the names")
        with self._memory.lock:
            self._memory.ensure_restored()
            request.first, request.second = self._full_names(*pair)
            self._call(ALLOW, request)
            self._memory.remember_exemption(frozenset((request.first, request.second)), allow)

    def save(self, path: str | os.PathLike[str]) -> str:
        """Have the node write its whole scene as a parameter file.

        Args:
            path: On the node's machine, ending in `.yaml` or `.yml`. A relative one starts at this
                program's working directory.

        Returns:
            The node's report.

        Raises:
            RequestError: If the file cannot be written, or exists and holds more than obstacles.
        """
        file = os.fspath(path) if isinstance(path, os.PathLike) else path
        if not (isinstance(file, str) and file.isprintable()):
            raise RequestError(f"path must be the name of a file, not {path!r:.80}")
        request = SaveScene.Request(path=os.path.join(os.getcwd(), os.path.expanduser(file)))
        with self._memory.lock:
            self._memory.ensure_restored()
            return self._call(_SAVE, request)

    def _attach_or_detach(self, request: Attach.Request, *name_and_supports: str) -> None:
        given = names(name_and_supports, "the names")
        with self._memory.lock:
            self._memory.ensure_restored()
            request.name, *request.supports = self._full_names(*given)
            self._call(_ATTACH, request)
            self._memory.remember([request.name])

    def _add(
        self,
        name: str,
        marker: Marker,
        size: Sequence[float],
        pose: ArrayLike,
        frame: str,
        stays: bool,
    ) -> None:
        if not text(name, "an obstacle's name"):
            raise RequestError("an obstacle needs a name")
        if name in self._connection.status.obstacles and "/" not in name:
            raise RequestError(f"{name!r} comes from the node's parameters; choose another name")
        target = target_of(pose, frame, f"the pose of {name!r}")
        marker.ns = name
        marker.header = target.header
        marker.pose = target.pose
        marker.scale = xyz(Vector3, [positive(each, f"the size of {name!r}") for each in size])
        marker.frame_locked = not flag(stays, "stays")
        marker.text = text_of(Details())  # which fixes it to a link, where TF would move it on
        with self._memory.lock:
            self._memory.restore()  # a refusal must not keep the user from mending its cause
            self._edit(marker)
            self._memory.remember_added(name + _ID)

    def _full_names(self, *given: str) -> list[str]:
        """The node's names for these obstacles. A link's name stays as it is."""
        known = self._connection.next_status().obstacles
        return [name + _ID if name + _ID in known else name for name in given]

    def _edit(self, marker: Marker) -> None:
        self._call(EDIT, EditScene.Request(obstacles=MarkerArray(markers=[marker])))

    def _call(self, service: str, request: Any) -> str:
        self._memory.begin_edit()
        answer = self._connection.call(service, request, BUILDING)
        if not answer.success:
            raise RequestError(answer.message.replace(f"{_ID}'", "'"))
        return str(answer.message)


def _mesh_marker(source: object) -> Marker:
    if isinstance(source, str | os.PathLike):
        file = os.fsdecode(source)  # the node has another working directory
        uri = file if "://" in file else Path(file).absolute().as_uri()
        return Marker(type=Marker.MESH_RESOURCE, mesh_resource=uri)
    if not isinstance(source, tuple | list) or len(source) != 2:
        raise RequestError(f"a mesh is a file or (vertices, faces), not {source!r:.80}")
    vertices = checked_array(source[0], (3,), "the vertices", or_rows=True).reshape(-1, 3)
    corners = checked_array(source[1], (3,), "the faces", or_rows=True).ravel()
    if not np.isin(corners, np.arange(len(vertices))).all():
        raise RequestError(f"the faces must number the vertices from 0 to {len(vertices) - 1}")
    points = [xyz(Point, vertex) for vertex in vertices]
    return Marker(type=Marker.TRIANGLE_LIST, points=[points[int(i)] for i in corners])
