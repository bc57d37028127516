"""`RemoteScene`: the node's obstacles, with the same edits as the library's `Scene`."""

import os
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, Vector3
from numpy.typing import ArrayLike
from visualization_msgs.msg import Marker, MarkerArray

from ik_node.client.connection import Connection, result_of
from ik_node.client.obstacle_names import node_name, user_name
from ik_node.client.options import (
    checked_flag,
    checked_names,
    checked_positive,
    checked_text,
    target_of,
)
from ik_node.client.scene_memory import LONGEST_EDIT, SceneMemory
from ik_node.client.services import ALLOW_CONTACT, ATTACH, EDIT_SCENE, SAVE_SCENE
from ik_node.client.targets import xyz_message
from ik_node.errors import RequestError, unknown
from ik_node.model.poses import checked_array
from ik_node.ros.convert.marker_details import Details, text_of
from ik_node.srv import AllowContact, Attach, EditScene, SaveScene


class RemoteScene:
    """The node's obstacles, as `Arm.scene` offers them. An edit returns once it has taken effect.

    Adding a name again replaces that obstacle. An obstacle whose `frame` is a link of the arm, or
    is fixed to one, moves with that link, unless it is added with `stays=True`.
    """

    def __init__(self, connection: Connection, memory: SceneMemory) -> None:
        self._connection = connection
        self._memory = memory

    @property
    def obstacles(self) -> tuple[str, ...]:
        """The names of all the node's obstacles, whoever added them."""
        self._memory.restore()
        return tuple(map(user_name, self._connection.next_status().obstacles))

    def add_box(
        self, name: str, size: ArrayLike, pose: ArrayLike, *, frame: str = "", stays: bool = False
    ) -> None:
        """Add a box.

        Args:
            name: The obstacle's name.
            size: Its full lengths along x, y and z, in metres.
            pose: The 4×4 pose of its centre in `frame`.
            frame: A link or a TF frame. By default the base link.
            stays: Leave it where `frame` puts it now, as for an object that a wrist camera sees.

        Raises:
            RequestError: If an argument is invalid, or the node refuses the obstacle.
        """
        lengths = checked_array(size, (3,), f"the size of {name!r}").tolist()
        self._add(name, Marker(type=Marker.CUBE), lengths, pose, frame, stays)

    def add_sphere(
        self, name: str, radius: float, pose: ArrayLike, *, frame: str = "", stays: bool = False
    ) -> None:
        """Add a sphere.

        Args:
            name: The obstacle's name.
            radius: In metres.
            pose: The 4×4 pose of its centre in `frame`.
            frame: As for `add_box`.
            stays: As for `add_box`.

        Raises:
            RequestError: If an argument is invalid, or the node refuses the obstacle.
        """
        diameter = 2 * checked_positive(radius, f"the radius of {name!r}")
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
        """Add a cylinder.

        Args:
            name: The obstacle's name.
            radius: In metres.
            length: Its full length along its z axis, in metres.
            pose: The 4×4 pose of its centre in `frame`.
            frame: As for `add_box`.
            stays: As for `add_box`.

        Raises:
            RequestError: If an argument is invalid, or the node refuses the obstacle.
        """
        diameter = 2 * checked_positive(radius, f"the radius of {name!r}")
        size = [diameter, diameter, length]
        self._add(name, Marker(type=Marker.CYLINDER), size, pose, frame, stays)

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
        """Add a triangle mesh.

        Args:
            name: The obstacle's name.
            source: A file that the node can read, or N×3 vertices and M×3 faces.
            pose: The 4×4 pose of the mesh's origin in `frame`.
            scale: One factor, or one for each axis.
            frame: As for `add_box`.
            stays: As for `add_box`.

        Raises:
            RequestError: If an argument is invalid, or the node refuses the obstacle.
        """
        factors = checked_array(scale, (), f"the scale of {name!r}", or_rows=True)
        if factors.shape not in ((), (3,)):
            raise RequestError(f"the scale of {name!r} must be one number or three")
        size = np.broadcast_to(factors, 3).tolist()
        self._add(name, _mesh_marker(source), size, pose, frame, stays)

    def remove(self, name: str) -> None:
        """Remove an obstacle, or give up one that a restarted node has refused.

        Args:
            name: The obstacle's name.

        Raises:
            RequestError: If there is no such obstacle, or it comes from the node's parameters and
                is not held.
        """
        checked_text(name, "an obstacle's name")
        with self._memory.lock:
            refusals = self._memory.restore()
            known = self._connection.next_status().obstacles
            if (refused := _resolved(name, refusals)) in refusals:
                self._memory.forget(refused)
                if refused not in known:  # else the node has it from a saved scene
                    return
            full_name = _resolved(name, known)
            if full_name not in known:
                raise RequestError(unknown("obstacle", name, map(user_name, known)))
            marker = Marker(
                action=Marker.DELETE, ns=full_name, text=text_of(Details(name=full_name))
            )
            self._edit(marker, f"cannot remove {name!r}")
            self._memory.forget(full_name)

    def attach(
        self,
        name: str,
        link: str = "",
        *,
        touch_links: Iterable[str] = (),
        supports: Iterable[str] = (),
        max_tilt: float | None = None,
    ) -> None:
        """Attach an obstacle to a link, so that it moves with that link.

        Args:
            name: The obstacle's name.
            link: By default the tip.
            touch_links: Links that may touch it, such as the fingers.
            supports: Obstacles or fixed links that it may be set down on, besides what it rests
                on now.
            max_tilt: The part's direction that is up now stays within this angle of up: from 0.01
                to π/2 radians. More tilt counts as a collision.

        Raises:
            RequestError: If a name is unknown, or the node refuses.
        """
        request = Attach.Request(
            link=checked_text(link, "link"), touch_links=checked_names(touch_links, "touch_links")
        )
        if max_tilt is not None:
            request.max_tilt = checked_positive(max_tilt, "max_tilt")
        self._attach_or_detach(request, name, checked_names(supports, "supports"))

    def detach(self, name: str) -> None:
        """Detach an obstacle, and leave it where it is now.

        Args:
            name: The obstacle's name.

        Raises:
            RequestError: If there is no such obstacle, or it is not attached.
        """
        self._attach_or_detach(Attach.Request(detach=True), name, supports=[])

    def allow_contact(self, a: str, b: str, allow: bool = True) -> None:
        """Exempt a pair of bodies from all collision checks.

        Args:
            a: A link or an obstacle.
            b: Another.
            allow: False takes the exemption back.

        Raises:
            RequestError: If a name is unknown.
        """
        request = AllowContact.Request(allow=checked_flag(allow, "allow"))
        checked_names((a, b), "the names")
        with self._memory.lock:
            self._memory.ensure_restored()
            known = self._connection.next_status().obstacles
            request.first = _resolved(a, known)
            request.second = _resolved(b, known)
            self._call(ALLOW_CONTACT, request, f"cannot change the exemption of {a!r} and {b!r}")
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
            return self._call(SAVE_SCENE, request, "cannot save the scene")

    def _attach_or_detach(self, request: Attach.Request, name: str, supports: list[str]) -> None:
        checked_text(name, "an obstacle's name")
        verb = "detach" if request.detach else "attach"
        with self._memory.lock:
            self._memory.ensure_restored()
            known = self._connection.next_status().obstacles
            request.name = _resolved(name, known)
            request.supports = [_resolved(support, known) for support in supports]
            self._call(ATTACH, request, f"cannot {verb} {name!r}")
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
        if not checked_text(name, "an obstacle's name"):
            raise RequestError("an obstacle needs a name")
        if name in self._connection.status.obstacles and "/" not in name:
            raise RequestError(f"{name!r} comes from the node's parameters; choose another name")
        target = target_of(pose, frame, f"the pose of {name!r}")
        lengths = [checked_positive(length, f"the size of {name!r}") for length in size]
        marker.ns = name
        marker.header = target.header
        marker.pose = target.pose
        marker.scale = xyz_message(Vector3, lengths)
        marker.frame_locked = not checked_flag(stays, "stays")
        marker.text = text_of(Details())  # with details, it is fixed to a link and follows no TF
        with self._memory.lock:
            self._memory.restore()  # ignore refusals, since this edit may be what fixes one
            self._edit(marker, f"cannot add {name!r}")
            self._memory.remember_added(node_name(name))

    def _edit(self, marker: Marker, problem: str) -> None:
        self._call(EDIT_SCENE, EditScene.Request(obstacles=MarkerArray(markers=[marker])), problem)

    def _call(self, service: str, request: Any, problem: str) -> str:
        """Make an edit, and return the node's message. `problem` starts a refusal's message."""
        self._memory.begin_edit()
        response = result_of(self._connection.call(service, request, LONGEST_EDIT))
        if not response.success:
            raise RequestError(f"{problem}: {response.message}")
        return str(response.message)


def _resolved(name: str, known: Collection[str]) -> str:
    """The node's name for an obstacle or a link, given the node's names of its obstacles."""
    return node_name(name) if node_name(name) in known else name


def _mesh_marker(source: object) -> Marker:
    if isinstance(source, str | os.PathLike):
        file = os.fsdecode(source)
        # The path must be absolute, since the node has another working directory.
        uri = file if "://" in file else Path(file).absolute().as_uri()
        return Marker(type=Marker.MESH_RESOURCE, mesh_resource=uri)
    if not isinstance(source, tuple | list) or len(source) != 2:
        raise RequestError(f"a mesh is a file or (vertices, faces), not {source!r:.80}")
    vertices = checked_array(source[0], (3,), "the vertices", or_rows=True).reshape(-1, 3)
    corners = checked_array(source[1], (3,), "the faces", or_rows=True).ravel()
    if not np.isin(corners, np.arange(len(vertices))).all():
        raise RequestError(f"the faces must be vertex indices from 0 to {len(vertices) - 1}")
    points = [xyz_message(Point, vertex) for vertex in vertices]
    return Marker(type=Marker.TRIANGLE_LIST, points=[points[int(i)] for i in corners])
