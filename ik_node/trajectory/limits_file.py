"""Reading a MoveIt joint_limits.yaml."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import yaml

from ik_node.errors import DescriptionError, unknown
from ik_node.model.joint import Joint
from ik_node.model.text import read_text
from ik_node.trajectory.limits import Overrides


def narrowed(joint: Joint, file: Overrides) -> Joint:
    """The joint within the file's position limits, which may tighten its own but not widen them."""
    own = file.get(joint.name, {})
    lower = max(joint.lower, own.get("min_position", -math.inf))
    upper = min(joint.upper, own.get("max_position", math.inf))
    if (lower, upper) == (joint.lower, joint.upper):
        return joint
    if not 0 <= upper - lower < math.inf:
        raise DescriptionError(
            f"joint_limits_file leaves joint {joint.name!r} the range {lower:g} to {upper:g}; "
            "give a min_position below a max_position, within the description's limits"
        )
    kind = "revolute" if joint.kind == "continuous" else joint.kind
    return replace(joint, kind=kind, lower=lower, upper=upper)


def read_overrides(path: Path, joint_names: Sequence[str]) -> Overrides:
    """The limits that the file switches on, by joint."""
    try:
        document = yaml.safe_load(_plain_spaces(read_text(path)))
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        reason = " ".join(str(error).split())
        raise DescriptionError(f"joint_limits_file {str(path)!r}: {reason}") from None
    table = _joint_table(document)
    if not isinstance(table, dict) or not table:
        raise DescriptionError(f"joint_limits_file {str(path)!r} lists nothing under joint_limits")
    overrides = {str(name): _switched_on(str(name), entry) for name, entry in table.items()}
    for name in overrides:
        # A limit that silently applies to nothing is worse than a node that does not start.
        if name not in joint_names:
            raise DescriptionError(f"joint_limits_file: {unknown('joint', name, joint_names)}")
    return overrides


def _plain_spaces(text: str) -> str:
    """YAML refuses the tabs and no-break spaces that editors and web pages leave behind."""
    return text.replace("\u00a0", " ").expandtabs(2)


def _joint_table(document: object, depth: int = 3) -> object:
    """`joint_limits`, at the top or inside a ROS parameter file."""
    if not isinstance(document, dict) or depth < 0:
        return None
    if "joint_limits" in document:
        return document["joint_limits"]
    return next(filter(None, (_joint_table(v, depth - 1) for v in document.values())), None)


def _switched_on(joint: str, entry: Any) -> dict[str, float]:
    where = f"joint_limits_file: joint {joint!r}"
    if not isinstance(entry, Mapping):
        raise DescriptionError(f"{where} needs entries such as max_velocity")
    limits = {}
    for key in ("min_position", "max_position", "max_velocity", "max_acceleration", "max_jerk"):
        switch = f"has_{key[4:]}_limits"
        enabled = entry.get(switch, key in entry)
        if not isinstance(enabled, bool):
            raise DescriptionError(f"{where}: {switch} must be true or false")
        rate = "position" not in key
        if enabled and rate and key not in entry:
            raise DescriptionError(f"{where}: {switch} is true, but {key} is missing")
        if not enabled or key not in entry:
            continue
        try:
            limits[key] = float(entry[key])  # YAML takes 1e3 for text
        except (TypeError, ValueError, OverflowError):
            limits[key] = math.nan
        if not math.isfinite(limits[key]) or (rate and limits[key] <= 0):
            wanted = "a number above 0" if rate else "a number"
            plain = isinstance(entry[key], str | int | float)
            found = f"{entry[key]!r:.40}" if plain else "nothing or a list"
            raise DescriptionError(f"{where}: {key} must be {wanted}, not {found}")
    return limits
