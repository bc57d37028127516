"""Lengths and angles as people write them: `0.4`, `400mm`, `0,4`, `-90°`."""

import math
import re
from collections.abc import Sequence, Set
from dataclasses import dataclass

from transforms3d.axangles import axangle2mat
from transforms3d.quaternions import mat2quat

from ik_node.cli.tables.units import plain, unit_named
from ik_node.errors import RequestError
from ik_node.model.poses import Array, check_quaternion, pose_from_quaternion, pose_from_rpy

_MAX_CHARACTERS = 100
_NUMBER = re.compile(r"([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?) ?(\D*)", re.ASCII)
# Thousands separators: a space or an apostrophe always; a comma before a point, or the reverse.
_SPACING = re.compile(r"(?<=\d)[ '](?=\d{3}(?!\d))")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*(?!\1)(?=[.,])")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_MARKS = {".": "point", ",": "comma"}
_FULL_TURN = 2 * math.pi + 0.02  # rad; allows 2π rounded up to 6.3


@dataclass(frozen=True, eq=False)
class Kind:
    """A kind of quantity, such as a length."""

    name: str
    units: dict[str, float]  # the size of each in metres, radians and seconds
    largest: float  # a larger value is implausible, so it is never a possible reading of 1,250


LENGTH = Kind("a length", {"m": 1, "cm": 0.01, "mm": 0.001, "µm": 1e-6, "in": 0.0254}, 100)
ANGLE = Kind("an angle", {"rad": 1, "deg": math.pi / 180}, _FULL_TURN)
RATIO = Kind("a number", {}, 1)
SPEED = Kind(
    "a speed",
    {"m/s": 1, "cm/s": 0.01, "mm/s": 0.001, "in/s": 0.0254}
    | {"m/min": 1 / 60, "cm/min": 0.01 / 60, "mm/min": 0.001 / 60, "in/min": 0.0254 / 60},
    100,
)
ANGULAR_SPEED = Kind("an angular speed", {"rad/s": 1, "deg/s": math.pi / 180}, 100)
TIME = Kind("a time", {"s": 1, "ms": 0.001}, 100)


@dataclass(frozen=True, slots=True)
class WrittenQuantity:
    """A number as it was written. `value` assumes that its point or comma marks decimals."""

    text: str
    what: str  # where it stands, for messages
    value: float  # in metres or radians
    unit: str  # empty if none was given
    decimal_mark: str  # its point or comma, if that can only mark decimals
    doubtful_mark: str  # its point or comma, if that could mark thousands, as in 1.250 mm

    def check_mark(self, decimal_marks: Set[str]) -> None:
        """Raise if the mark is doubtful, unless it is the only decimal mark in the table."""
        mark = self.doubtful_mark
        if mark and decimal_marks != {mark}:
            number = _MAYBE_THOUSANDS.findall(plain(self.text))[0]
            raise RequestError(
                f"{self.what}: the {_MARKS[mark]} in {self.text!r} may mark decimals or thousands; "
                f"write {number}0 or {number.replace(mark, '')}"
            )


def read_quantity(text: str, kind: Kind, what: str, unit: str = "") -> WrittenQuantity:
    """Parse a number with an optional unit. `unit` applies if the text has none of its own."""
    written = (
        plain(text).lstrip("'") if len(text) <= _MAX_CHARACTERS else ""
    )  # ' keeps a cell as text
    digits = _SPACING.sub("", written)
    if grouped := _GROUPED.match(digits):
        digits = grouped[0].replace(grouped[1], "") + digits[grouped.end() :]
    match = _NUMBER.fullmatch(digits)
    number = match[1] if match else "nan"
    unit = (unit_named(match[2]) or unit) if match else ""
    value = float(number.replace(",", ".")) * kind.units.get(unit, 1)
    if not math.isfinite(value) or (unit and unit not in kind.units):
        units = f" (in {', '.join(kind.units)})" if kind.units else ""
        raise RequestError(f"{what}: {text[:40]!r} is not {kind.name}{units}")
    mark = "." if "." in number else "," if "," in number else ""
    doubtful = _MAYBE_THOUSANDS.fullmatch(number) and 1000 * abs(value) < kind.largest
    return WrittenQuantity(
        text=text,
        what=what,
        value=value,
        unit=unit,
        decimal_mark="" if doubtful else mark,
        doubtful_mark=mark if doubtful else "",
    )


def parse_quantity(text: str, kind: Kind, what: str, unit: str = "") -> float:
    """Parse a number outside a table, to metres or radians. A point always marks decimals."""
    quantity = read_quantity(text, kind, what, unit)
    quantity.check_mark({"."})
    return quantity.value


def pose(position: Sequence[float], orientation: Sequence[float], what: str) -> Array:
    """A pose from a position and a quaternion (x, y, z, w), or roll, pitch and yaw, or nothing."""
    if len(orientation) == 4:
        check_quaternion(orientation, what)
        return pose_from_quaternion(position, orientation)
    _check_angles(orientation, what)
    return pose_from_rpy(position, orientation or (0, 0, 0))


def pose_from_rotvec(position: Sequence[float], rotvec: Sequence[float], what: str) -> Array:
    """A pose from a position and a rotation vector, which is the axis times the angle."""
    _check_angles(rotvec, what)
    T = pose_from_rpy(position, (0, 0, 0))
    if angle := math.hypot(*rotvec):
        T[:3, :3] = axangle2mat([part / angle for part in rotvec], angle)
    return T


def _check_angles(angles: Sequence[float], what: str) -> None:
    for angle in angles:
        if abs(angle) > _FULL_TURN:
            raise RequestError(
                f"{what}: {math.degrees(angle):g}° is more than a turn; "
                f"a number without a unit is in radians, so write degrees as in {angle:g}deg"
            )


def parse_pose(xyz: Sequence[str], orientation: Sequence[str], what: str) -> Array:
    """Parse a position, and a quaternion or roll, pitch and yaw, or no orientation."""
    kind = RATIO if len(orientation) == 4 else ANGLE
    position = [parse_quantity(text, LENGTH, what) for text in xyz]
    return pose(position, [parse_quantity(text, kind, what) for text in orientation], what)


def parse_slack(texts: Sequence[str], what: str) -> list[float]:
    """A pose's tolerance: three lengths and three angles, any of which may be `inf`."""
    return [
        math.inf if plain(text) == "inf" else parse_quantity(text, kind, what)
        for text, kind in zip(texts, [LENGTH] * 3 + [ANGLE] * 3, strict=True)
    ]


def quaternion_of(T: Array) -> list[float]:
    """The pose's quaternion (x, y, z, w), with the sign that makes its largest part positive."""
    w, x, y, z = mat2quat(T[:3, :3])
    sign = math.copysign(1, max(x, y, z, w, key=abs))
    return [float(sign * part) for part in (x, y, z, w)]
