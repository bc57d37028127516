"""Obstacles from the node's parameters. It needs no ROS."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from ik_node.collision.scene.checks import check_obstacle_name
from ik_node.collision.scene.grasp_record import hold_as_recorded
from ik_node.collision.scene.scene import Scene, editing
from ik_node.config.json_text import parsed_object
from ik_node.errors import IKError, RequestError, unknown
from ik_node.model.poses import Array, checked_array, pose_from_rpy

ALLOWED_CONTACTS = "allowed_contacts"  # the one key under `obstacles` that is no obstacle

_DIMENSIONS = {
    "box": ("size",),
    "sphere": ("radius",),
    "cylinder": ("radius", "length"),
    "mesh": ("file",),
}
_LISTED_MESH = ("vertices", "faces")
_COMMON_KEYS = ("position", "rpy", "frame", "clearance", "name", "grasp")


def add_from_parameters(scene: Scene, values: Mapping[str, Any], clearance: float = 0.0) -> None:
    """Add all the obstacles in parameters named `obstacles.<name>.<key>`, or raise and add none."""
    values = dict(values)
    allowed = values.pop(f"obstacles.{ALLOWED_CONTACTS}", [])
    obstacles: dict[str, dict[str, Any]] = defaultdict(dict)
    for parameter, value in values.items():
        parts = parameter.split(".")
        if len(parts) != 3 or parts[0] != "obstacles" or "/" in parts[1]:  # a slash marks a marker
            raise RequestError(
                f"parameter {parameter!r} is not of the form obstacles.<name>.<key>, "
                "with no dot or slash in the name"
            )
        obstacles[parts[1]][parts[2]] = value
    with editing(scene) as draft:
        names = set()
        for group, keys in obstacles.items():
            with _naming_parameter(group):
                name = keys.get("name", group)
                check_obstacle_name(name)
                if name in names:
                    raise RequestError(f"another obstacle has the name {name!r} too")
                names.add(name)
                _add_keys(scene, name, keys, clearance)
                if "grasp" in keys:
                    hold_as_recorded(draft, name, parsed_object(keys["grasp"], "its grasp"))
        with _naming_parameter(ALLOWED_CONTACTS):
            if not isinstance(allowed, list | tuple) or len(allowed) % 2:
                raise RequestError("it must be a list with two names for each pair")
            for first, second in zip(allowed[::2], allowed[1::2], strict=True):
                scene.allow_contact(first, second)


@contextmanager
def _naming_parameter(group: str) -> Iterator[None]:
    try:
        yield
    except IKError as error:
        raise RequestError(f"parameter obstacles.{group}: {error}") from None


def _add_keys(scene: Scene, name: str, keys: dict[str, Any], clearance: float) -> None:
    shape = keys.get("shape")
    if shape is None:
        raise RequestError("it needs a shape: box, sphere, cylinder or mesh")
    if not isinstance(shape, str) or shape not in _DIMENSIONS:
        raise RequestError(unknown("shape", shape, _DIMENSIONS))
    listed = shape == "mesh" and "file" not in keys and any(key in keys for key in _LISTED_MESH)
    dimensions = _LISTED_MESH if listed else _DIMENSIONS[shape]
    options = {"scale": keys.get("scale", 1.0)} if shape == "mesh" else {}
    known = ("shape", *dimensions, *options, *_COMMON_KEYS)
    for key, value in keys.items():
        if key not in known:
            raise RequestError(f"a {shape} has {unknown('key', key, known)}")
        if any(isinstance(v, bool) for v in (value if isinstance(value, list) else [value])):
            raise RequestError(f"its {key} cannot be {value}")
    if missing := [key for key in (*dimensions, "position") if key not in keys]:
        raise RequestError(f"a {shape} needs a {' and a '.join(missing)}")
    pose = pose_from_rpy(
        checked_array(keys["position"], (3,), "its position"),
        checked_array(keys.get("rpy", (0, 0, 0)), (3,), "its rpy").tolist(),
    )
    arguments = [keys[key] for key in dimensions]
    if listed:
        arguments = [tuple(_rows_of_three(keys[key], key) for key in _LISTED_MESH)]
    getattr(scene, f"add_{shape}")(
        name,
        *arguments,
        pose,
        clearance=keys.get("clearance", clearance),
        link=keys.get("frame") or None,
        **options,
    )


def _rows_of_three(text: object, key: str) -> Array:
    if not isinstance(text, str) or len(text.split()) % 3:
        raise RequestError(f"its {key} must be a text with three numbers for each")
    numbers = text.split()
    return checked_array(numbers, (len(numbers),), f"its {key}").reshape(-1, 3)
