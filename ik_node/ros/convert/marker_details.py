"""What a marker has no field for, as JSON in its `text`. RViz shows no text for a shape.

The client uses this too, so it needs neither coal nor numba.
"""

import json
import re
from dataclasses import dataclass, fields
from typing import Any

from visualization_msgs.msg import Marker

from ik_node.config.json_text import parsed_object
from ik_node.errors import RequestError, unknown

_PREFIX = "ik_node:"
_MARKER_NAME = re.compile(r"(.*)/(0|-?[1-9][0-9]{0,9})", re.DOTALL)


@dataclass(frozen=True)
class Details:
    """A marker that has details is fixed to a link, unless they name a `frame` to follow."""

    # Of an obstacle.
    name: str | None = None  # counts only while it is the marker's `ns`
    clearance: float | None = None
    grasp: dict[str, Any] | None = None  # of a held part; see collision/grasp_record.py
    frame: str | None = None  # the TF frame that it follows
    pose_in_frame: list[Any] | None = None  # 4×4
    restored_from: int | None = None  # `started_at` of the earlier node that had it

    # Of the whole scene, on the DELETEALL that begins it.
    started_at: int | None = None
    revision: int | None = None
    allowed_contacts: list[Any] | None = None  # pairs of names


_TYPES: dict[str, type | tuple[type, ...]] = {
    "name": str,
    "clearance": (int, float),
    "grasp": dict,
    "frame": str,
    "pose_in_frame": list,
    "restored_from": int,
    "started_at": int,
    "revision": int,
    "allowed_contacts": list,
}


def text_of(details: Details) -> str:
    """The value for a marker's `text`."""
    values = {field.name: getattr(details, field.name) for field in fields(details)}
    given = {key: value for key, value in values.items() if value is not None}
    return _PREFIX + json.dumps(given, separators=(",", ":"))


def details_of(marker: Marker) -> Details | None:
    """Read a marker's details, if it has any. Raises RequestError if they are malformed."""
    if not marker.text.startswith(_PREFIX):
        return None
    values = parsed_object(marker.text.removeprefix(_PREFIX), "its text")
    for key, value in values.items():
        if key not in _TYPES:
            raise RequestError(f"its text has {unknown('key', key, _TYPES)}")
        if isinstance(value, bool) or not isinstance(value, _TYPES[key]):
            raise RequestError(f"in its text, {key} cannot be {value!r:.80}")
    return Details(**values)


def obstacle_name(marker: Marker, details: Details | None) -> str:
    """`<ns>/<id>`, except that a marker from `~/scene` keeps the name that it has there."""
    if details and details.name == marker.ns and marker.id == 0:
        return str(marker.ns)
    return f"{marker.ns}/{marker.id}"


def namespace_and_id(name: str) -> tuple[str, int] | None:
    """Of the marker that gives this name. None if no marker does, as for most parameters."""
    match = _MARKER_NAME.fullmatch(name)
    if match is None or not -(2**31) <= int(match[2]) < 2**31:
        return None
    return match[1], int(match[2])
