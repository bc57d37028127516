"""Writing the scene as a parameter file, which `obstacle_parameters` reads."""

import json
import math
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import yaml

from ik_node.collision.scene.body import Body
from ik_node.collision.scene.grasp_record import record_of
from ik_node.collision.scene.world import World
from ik_node.config.obstacle_parameters import ALLOWED_CONTACTS
from ik_node.config.yaml_reader import read_yaml
from ik_node.errors import IKError, RequestError
from ik_node.model.files import MAX_BYTES, read_bytes
from ik_node.model.rpy import rpy_of
from ik_node.saving import save

_SUFFIXES = (".yaml", ".yml")
_RESERVED_KEYS = (ALLOWED_CONTACTS, "ros__parameters")
_LONGEST_PATH = 4096
_DECIMALS = 12  # of metres and radians


class _Dumper(yaml.SafeDumper):
    """Quotes all text but plain keys, since ROS would take a bare `y` for a boolean."""


class _Key(str):
    """A key of ours, which needs no quotes."""


_Dumper.add_representer(
    str, lambda dumper, text: dumper.represent_scalar("tag:yaml.org,2002:str", text, style='"')
)
_Dumper.add_representer(_Key, lambda dumper, key: dumper.represent_str(str(key)))


def save_scene(world: World, file: str) -> None:
    """Write all obstacles, held parts and exemptions.

    Raises:
        RequestError: If the file cannot be written, or holds anything but obstacles.
    """
    path = _checked_path(file)
    parameters: dict[str, Any] = {}
    for key, body in zip(_keys(world.obstacles), world.obstacles.values(), strict=True):
        parameters[key] = _obstacle(world, key, body)
    # A sensor is unknown until its first frame, so a file with its name would not load.
    if pairs := sorted(sorted(pair) for pair in world.allowed if not pair & world.maps.keys()):
        parameters[_Key(ALLOWED_CONTACTS)] = [name for pair in pairs for name in pair]
    # ROS would take an empty `obstacles` for a parameter of that name.
    group = {_Key("obstacles"): parameters} if parameters else {}
    document = {_Key("/**"): {_Key("ros__parameters"): group}}
    data = yaml.dump(
        document,
        Dumper=_Dumper,
        encoding="utf-8",
        sort_keys=False,
        default_flow_style=None,
        width=math.inf,
    )
    if len(data) > MAX_BYTES:
        raise RequestError(
            f"the file would be past the limit of {MAX_BYTES >> 20} MiB, since it must hold the "
            "triangles of all meshes whose files have gone or changed; add those again"
        )
    save(path, lambda draft: draft.write_bytes(data))


def _checked_path(file: str) -> Path:
    """Refuse to replace a file of another kind, since any node may call the service."""
    if len(file) > _LONGEST_PATH or "\0" in file or not os.path.isabs(file):
        raise RequestError(f"the path must be absolute, and not {file[:300]!r}")
    target = Path(os.path.realpath(file))
    if not (file.endswith(_SUFFIXES) and target.suffix in _SUFFIXES):
        raise RequestError(f"{file!r} must end in .yaml or .yml, and so must a link's target")
    if os.path.lexists(target) and not _holds_only_obstacles(target):
        raise RequestError(
            f"{file!r} exists and is no parameter file of obstacles alone; choose another name"
        )
    return Path(file)


def _holds_only_obstacles(path: Path) -> bool:
    if not os.path.isfile(path):
        return False
    try:
        data = read_bytes(path)
        level = read_yaml(data, str(path))
    except IKError:
        return False
    if not data.strip():
        return True
    for key in ("/**", "ros__parameters"):
        if [entry.key for entry in level.children()] != [key]:
            return False
        (level,) = level.children()
    return level.is_mapping and all(entry.key == "obstacles" for entry in level.children())


def _keys(names: Iterable[str]) -> list[str]:
    """Choose a parameter name for each obstacle: its own name, where that is possible."""
    names = list(names)
    usable = {
        name
        for name in names
        if name.isprintable() and not re.search("[./]", name) and name not in _RESERVED_KEYS
    }
    taken = {*usable, *_RESERVED_KEYS}
    keys = []
    for name in names:
        key = name
        if name not in usable:
            stem = re.sub("[^A-Za-z0-9]+", "_", name)[:60]
            key = stem
            number = 1
            while key in taken:
                number += 1
                key = f"{stem}_{number}"
            taken.add(key)
        keys.append(key)
    return keys


def _obstacle(world: World, key: str, body: Body) -> dict[str, Any]:
    values: dict[str, Any] = {} if key == body.name else {"name": body.name}
    values["shape"] = body.shape.geometry.kind
    values |= body.shape.geometry.parameters()
    values["frame"] = body.shape.link
    values["position"] = _rounded(body.shape.pose[:3, 3])
    values["rpy"] = _rounded(rpy_of(body.shape.pose))
    values["clearance"] = round(body.clearance, _DECIMALS)
    if body.name in world.grasps:
        values["grasp"] = json.dumps(record_of(world, body.name))
    return {_Key(name): value for name, value in values.items()}


def _rounded(values: Iterable[float]) -> list[float]:
    return [round(float(value), _DECIMALS) + 0.0 for value in values]  # adding 0 turns -0 into 0
