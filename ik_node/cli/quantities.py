"""Lengths and angles as people write them: `0.4`, `400mm`, `0,4`, `-90°`."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from transforms3d.quaternions import mat2quat

from ik_node.errors import RequestError
from ik_node.model.poses import Array, check_quaternion, pose_from_quaternion, pose_from_rpy

_NUMBER = re.compile(r"([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?)\s*(\D*)", re.ASCII)
# A space always marks thousands; a comma or a point does where the other marks the decimals.
_THOUSANDS = re.compile(r"(?<=\d)(?:[ '’](?=\d{3}(?!\d))|,(?=\d{3}\.)|\.(?=\d{3},))")
_FULL_TURN = 2 * math.pi + 0.02  # rad; allows 2π rounded up to 6.3


@dataclass(frozen=True, eq=False)
class Kind:
    name: str
    units: dict[str, float]  # in metres or radians


_DEGREE = math.pi / 180
LENGTH = Kind("a length", {"m": 1, "cm": 0.01, "mm": 0.001, "in": 0.0254})
ANGLE = Kind("an angle", {"rad": 1, "radians": 1, "deg": _DEGREE, "degrees": _DEGREE, "°": _DEGREE})
RATIO = Kind("a number", {})


def parse_quantity(text: str, kind: Kind, what: str, unit: str = "") -> float:
    """Parse a number into metres or radians. `unit` applies if the text has none of its own."""
    plain = " ".join(unicodedata.normalize("NFKC", text).lower().split())
    plain = _THOUSANDS.sub("", plain.lstrip("'").replace("−", "-"))
    match = _NUMBER.fullmatch(plain)
    unit = (match[2] if match else "") or unit
    value = float(match[1].replace(",", ".")) if match else math.nan
    if not math.isfinite(value) or (unit and unit not in kind.units):
        units = f" (in {', '.join(kind.units)})" if kind.units else ""
        raise RequestError(f"{what}: {text[:40]!r} is not {kind.name}{units}")
    if unit == "mm" and re.match(r"[+-]?[1-9],\d{3}(?!\d)", plain):
        raise RequestError(
            f"{what}: the comma in {text!r} may mark decimals or thousands; write 1.234 or 1234"
        )
    return value * kind.units.get(unit, 1)


def pose(position: Sequence[float], orientation: Sequence[float], what: str) -> Array:
    """A pose from a position and a quaternion (x, y, z, w), or roll, pitch and yaw, or nothing."""
    if len(orientation) == 4:
        check_quaternion(orientation, what)
        return pose_from_quaternion(position, orientation)
    for angle in orientation:
        if abs(angle) > _FULL_TURN:
            raise RequestError(
                f"{what}: {angle:g} radians is more than a turn; for degrees write {angle:g}deg"
            )
    return pose_from_rpy(position, orientation or (0, 0, 0))


def parse_pose(xyz: Sequence[str], orientation: Sequence[str], what: str) -> Array:
    kind = RATIO if len(orientation) == 4 else ANGLE
    position = [parse_quantity(text, LENGTH, what) for text in xyz]
    return pose(position, [parse_quantity(text, kind, what) for text in orientation], what)


def quaternion_of(T: Array) -> list[float]:
    """(x, y, z, w), with the sign that makes the largest part positive."""
    w, x, y, z = mat2quat(T[:3, :3])
    sign = math.copysign(1, max(x, y, z, w, key=abs))
    return [float(sign * part) for part in (x, y, z, w)]
