"""Adding obstacles from the node's parameters."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from ik_node.collision.scene.checks import check_obstacle_name
from ik_node.collision.scene.grasp_record import hold_as_recorded
from ik_node.collision.scene.scene import Scene, add_obstacle, editing
from ik_node.collision.shapes.geometry import Geometry
from ik_node.collision.shapes.kinds import kinds_by_name
from ik_node.config.json_text import parsed_object
from ik_node.errors import IKError, RequestError, listing, unknown
from ik_node.model.poses import checked_array, pose_from_rpy

ALLOWED_CONTACTS = "allowed_contacts"  # the one key under `obstacles` that is not an obstacle

_COMMON_KEYS = ("position", "rpy", "frame", "clearance", "name", "grasp")


def add_from_parameters(scene: Scene, values: Mapping[str, Any], clearance: float = 0.0) -> None:
    """Add all the obstacles in parameters named `obstacles.<name>.<key>`, or raise and add none."""
    values = dict(values)
    allowed = values.pop(f"obstacles.{ALLOWED_CONTACTS}", [])
    obstacles: dict[str, dict[str, Any]] = defaultdict(dict)
    for parameter, value in values.items():
        parts = parameter.split(".")
        if (
            len(parts) != 3 or parts[0] != "obstacles" or "/" in parts[1]
        ):  # only markers have slashes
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
        raise RequestError(f"parameter obstacles.{group}: {error}", error.cause) from None


def _add_keys(scene: Scene, name: str, keys: dict[str, Any], clearance: float) -> None:
    kind = _kind_of(keys.get("shape"))
    required, optional = kind.parameter_keys(keys)
    known = ("shape", *required, *optional, *_COMMON_KEYS)
    for key, value in keys.items():
        if key not in known:
            raise RequestError(f"a {kind.kind} has {unknown('key', key, known)}")
        if any(isinstance(v, bool) for v in (value if isinstance(value, list) else [value])):
            raise RequestError(f"its {key} cannot be {value}")
    if missing := [key for key in (*required, "position") if key not in keys]:
        raise RequestError(f"a {kind.kind} needs a {' and a '.join(missing)}")
    pose = pose_from_rpy(
        checked_array(keys["position"], (3,), "its position"),
        checked_array(keys.get("rpy", (0, 0, 0)), (3,), "its rpy").tolist(),
    )
    values = {key: keys[key] for key in (*required, *optional) if key in keys}
    add_obstacle(
        scene,
        name,
        kind.from_parameters(name, values),
        pose,
        clearance=keys.get("clearance", clearance),
        link=keys.get("frame") or None,
    )


def _kind_of(shape: object) -> type[Geometry]:
    kinds = {name: kind for name, kind in kinds_by_name().items() if kind.can_be_obstacle}
    if shape is None:
        raise RequestError(f"it needs a shape; choose from {listing(kinds)}")
    if not isinstance(shape, str) or shape not in kinds:
        raise RequestError(unknown("shape", shape, kinds))
    return kinds[shape]
