"""Obstacles from the node's parameters. It needs no ROS."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from ik_node.collision.scene import Scene, editing
from ik_node.errors import IKError, RequestError, unknown
from ik_node.model.poses import checked_array, pose_from_rpy

_DIMENSIONS = {
    "box": ("size",),
    "sphere": ("radius",),
    "cylinder": ("radius", "length"),
    "mesh": ("file",),
}
_PLACEMENT = ("position", "rpy", "frame", "clearance")


def add_from_parameters(scene: Scene, values: Mapping[str, Any], clearance: float = 0.0) -> None:
    """Add all the obstacles in parameters named `obstacles.<name>.<key>`, or raise and add none."""
    obstacles: dict[str, dict[str, Any]] = defaultdict(dict)
    for parameter, value in values.items():
        parts = parameter.split(".")
        if len(parts) != 3 or parts[0] != "obstacles" or "/" in parts[1]:  # a slash marks a marker
            raise RequestError(
                f"parameter {parameter!r} is not of the form obstacles.<name>.<key>, "
                "with no dot or slash in the name"
            )
        obstacles[parts[1]][parts[2]] = value
    with editing(scene):
        for name, keys in obstacles.items():
            try:
                _add_keys(scene, name, keys, clearance)
            except IKError as error:
                raise RequestError(f"parameter obstacles.{name}: {error}") from None


def _add_keys(scene: Scene, name: str, keys: dict[str, Any], clearance: float) -> None:
    shape = keys.get("shape")
    if shape is None:
        raise RequestError("it needs a shape: box, sphere, cylinder or mesh")
    if not isinstance(shape, str) or shape not in _DIMENSIONS:
        raise RequestError(unknown("shape", shape, _DIMENSIONS))
    options = {"scale": keys.get("scale", 1.0)} if shape == "mesh" else {}
    known = ("shape", *_DIMENSIONS[shape], *options, *_PLACEMENT)
    for key, value in keys.items():
        if key not in known:
            raise RequestError(f"a {shape} has {unknown('key', key, known)}")
        if any(isinstance(v, bool) for v in (value if isinstance(value, list) else [value])):
            raise RequestError(f"its {key} cannot be {value}")
    if missing := [key for key in (*_DIMENSIONS[shape], "position") if key not in keys]:
        raise RequestError(f"a {shape} needs a {' and a '.join(missing)}")
    pose = pose_from_rpy(
        checked_array(keys["position"], (3,), "its position"),
        checked_array(keys.get("rpy", (0, 0, 0)), (3,), "its rpy").tolist(),
    )
    getattr(scene, f"add_{shape}")(
        name,
        *(keys[key] for key in _DIMENSIONS[shape]),
        pose,
        clearance=keys.get("clearance", clearance),
        link=keys.get("frame") or None,
        **options,
    )
