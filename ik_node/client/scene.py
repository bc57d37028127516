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
from ik_node.client.targets import xyz
from ik_node.errors import RequestError, unknown
from ik_node.model.poses import checked_array
from ik_node.srv import AllowContact, Attach, EditScene

_EDIT, _ATTACH, _ALLOW = "ik_node/edit_scene", "ik_node/attach", "ik_node/allow_contact"
_BUILDING = 60.0  # s that the node may take over meshes
# The node names a marker `ns/id`. Ours have the id 0, which users neither see nor type.
_ID = "/0"

SERVICES = {_EDIT: EditScene, _ATTACH: Attach, _ALLOW: AllowContact}


class RemoteScene:
    """Each edit returns once it holds, and raises `RequestError` if it is refused.

    An obstacle's 4×4 `pose` is that of its centre in `frame`, by default the base link. In a link
    of the arm, it moves with that link. Adding a name again replaces the obstacle.
    """

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    @property
    def obstacles(self) -> tuple[str, ...]:
        """The names of all the node's obstacles, whoever added them."""
        return tuple(name.removesuffix(_ID) for name in self._connection.next_status().obstacles)

    def add_box(self, name: str, size: ArrayLike, pose: ArrayLike, *, frame: str = "") -> None:
        """`size` is its full length along x, y and z."""
        lengths = checked_array(size, (3,), f"the size of {name!r}").tolist()
        self._add(name, Marker(type=Marker.CUBE), lengths, pose, frame)

    def add_sphere(self, name: str, radius: float, pose: ArrayLike, *, frame: str = "") -> None:
        diameter = 2 * positive(radius, f"the radius of {name!r}")
        self._add(name, Marker(type=Marker.SPHERE), [diameter] * 3, pose, frame)

    def add_cylinder(
        self, name: str, radius: float, length: float, pose: ArrayLike, *, frame: str = ""
    ) -> None:
        """`length` is its full length, along z."""
        diameter = 2 * positive(radius, f"the radius of {name!r}")
        self._add(name, Marker(type=Marker.CYLINDER), [diameter, diameter, length], pose, frame)

    def add_mesh(
        self,
        name: str,
        source: str | os.PathLike[str] | tuple[ArrayLike, ArrayLike],
        pose: ArrayLike,
        *,
        scale: ArrayLike = 1.0,
        frame: str = "",
    ) -> None:
        """`source` is a file that the node can read, or N×3 vertices and M×3 faces."""
        factors = checked_array(scale, (), f"the scale of {name!r}", or_rows=True)
        if factors.shape not in ((), (3,)):
            raise RequestError(f"the scale of {name!r} must be one number or three")
        self._add(name, _mesh_marker(source), (np.ones(3) * factors).tolist(), pose, frame)

    def remove(self, name: str) -> None:
        (full,) = self._full_names(name)
        if full not in (known := self._connection.status.obstacles):
            raise RequestError(unknown("obstacle", name, (n.removesuffix(_ID) for n in known)))
        namespace, _, number = full.rpartition("/")
        if not number.lstrip("-").isdecimal() or "/" not in full:
            raise RequestError(f"{name!r} comes from the node's parameters, and stays")
        self._edit(Marker(action=Marker.DELETE, ns=namespace, id=int(number)))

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
        request.name, *request.supports = self._full_names(name, *names(supports, "supports"))
        self._request(_ATTACH, request)

    def detach(self, name: str) -> None:
        """Leave an attached obstacle where it now is."""
        self._request(_ATTACH, Attach.Request(name=self._full_names(name)[0], detach=True))

    def allow_contact(self, a: str, b: str, allow: bool = True) -> None:
        """Exempt a pair of links or obstacles from all checks, or take that back."""
        request = AllowContact.Request(allow=flag(allow, "allow"))
        request.first, request.second = self._full_names(a, b)
        self._request(_ALLOW, request)

    def _add(
        self, name: str, marker: Marker, size: Sequence[float], pose: ArrayLike, frame: str
    ) -> None:
        if not text(name, "an obstacle's name"):
            raise RequestError("an obstacle needs a name")
        if name in self._connection.status.obstacles and "/" not in name:
            raise RequestError(f"{name!r} comes from the node's parameters; choose another name")
        target = target_of(pose, frame, f"the pose of {name!r}")
        marker.ns, marker.header, marker.pose = name, target.header, target.pose
        marker.scale = xyz(Vector3, [positive(each, f"the size of {name!r}") for each in size])
        self._edit(marker)

    def _full_names(self, *given: str) -> list[str]:
        """The node's names for these obstacles. A link's name stays as it is."""
        checked = names(given, "the names")
        known = self._connection.next_status().obstacles
        return [name + _ID if name + _ID in known else name for name in checked]

    def _edit(self, marker: Marker) -> None:
        self._request(_EDIT, EditScene.Request(obstacles=MarkerArray(markers=[marker])))

    def _request(self, service: str, request: Any) -> None:
        if not (answer := self._connection.request(service, request, _BUILDING)).success:
            raise RequestError(answer.message.replace(f"{_ID}'", "'"))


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
