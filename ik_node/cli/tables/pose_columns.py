"""The header of a pose table: which column holds what, and in which unit."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from ik_node.cli.tables.csv_records import Record
from ik_node.cli.tables.makers_columns import orientation_advice
from ik_node.cli.tables.quantities import ANGLE, LENGTH, RATIO, Kind
from ik_node.cli.tables.units import plain, unit_named
from ik_node.errors import RequestError, listing

POSITION = ("x", "y", "z")
QUATERNION = ("qx", "qy", "qz", "qw")
RPY = ("roll", "pitch", "yaw")
WPR = ("w", "p", "r")  # Fanuc's names for roll, pitch and yaw
ROTATION_VECTOR = ("rotvec_x", "rotvec_y", "rotvec_z")

_KINDS = dict.fromkeys(POSITION, LENGTH) | dict.fromkeys(QUATERNION, RATIO)
_KINDS |= dict.fromkeys(RPY + WPR + ROTATION_VECTOR, ANGLE)
_LONGEST_TEXT = 2000  # characters of a heading or a title; the rest is ignored
# Only these characters separate words. Any other may be a unit, or a unit in the wrong encoding.
_WORD = re.compile(r"[^][\s(){}<>【】_.,:;/\\|#=+-]+")
_HEADING = re.compile(
    r"(?:% ?)?(?P<label>[^!-~]*?) ?"  # Matlab's comment sign, and a label in another script
    r"(?:(?:pose )?(?:(?P<orientation>orientation|quat|q) ?|(?P<rotvec>rotvec) ?|position |pos ))?"
    r"(?P<name>[xyzwpr]|roll|pitch|yaw)(?: ?(?:座標|坐标|좌표|координата|軸|轴))?"
    r"(?:(?: in | |(?=[^a-z0-9]))(?P<unit>\S+))?"
)
_UNIT_HEADING = re.compile(r"\b(?:units?|unité|unidad|einheit|единиц\w)\b|单位|単位|單位|단위")


@dataclass(frozen=True)
class Column:
    index: int
    kind: Kind
    unit: str  # empty if the header gives none


def is_header(record: Record) -> bool:
    """Whether the record names the columns x, y and z."""
    return set(POSITION) <= {_parse_heading(cell)[0] for cell in record.cells if cell}


def pose_columns(
    header: Record, position_only: bool, is_known: Callable[[str], object]
) -> dict[str, Column]:
    """The columns x, y and z, followed by those of the orientation, if there are any.

    `is_known` tells whether a heading is one that the caller reads itself.
    """
    columns: dict[str, Column] = {}
    for index, (name, unit) in enumerate(_parse_header(header)):
        if not name or (position_only and name not in POSITION):
            continue
        if name in columns:
            both = listing([header.cells[columns[name].index], header.cells[index]])
            raise RequestError(f"{header.where} has two columns for {name}: {both}")
        columns[name] = with_unit(Column(index=index, kind=_KINDS[name], unit=""), unit, header)
    orientation = () if position_only else _orientation(columns, header, is_known)
    return {name: columns[name] for name in (*POSITION, *orientation)}


def name_column(header: Record) -> int | None:
    """The index of the column `name`, if there is one."""
    return next((i for i, heading in enumerate(header.filled) if words(heading) == ["name"]), None)


def other_headings(header: Record) -> list[str]:
    """The headings of the columns that hold neither the pose nor its name."""
    return [
        heading
        for heading, (name, _) in zip(header.filled, _parse_header(header), strict=True)
        if not name and words(heading) not in ([], ["name"])
    ]


def unit_columns(header: Record) -> list[int]:
    """The indices of columns such as `Unit`, which give a unit for each row."""
    return [
        i for i, cell in enumerate(header.filled) if _UNIT_HEADING.search(" ".join(words(cell)))
    ]


def with_row_of_units(columns: Mapping[str, Column], row: Record) -> dict[str, Column] | None:
    """The columns with the units in that row, or None if it is not a row of units."""
    units = {
        name: unit_named(" ".join(words(row.cell(column.index))).removeprefix("in "))
        for name, column in columns.items()
    }
    if not any(units[name] in column.kind.units for name, column in columns.items()):
        return None
    return {name: with_unit(column, units[name], row) for name, column in columns.items()}


def words(text: str) -> list[str]:
    """Split a heading or a title into `plain` words."""
    return _WORD.findall(plain(text[:_LONGEST_TEXT]))


def _parse_header(header: Record) -> list[tuple[str, str]]:
    """Each column's standard name and its unit. What `W`, `P` and `R` mean depends on the rest."""
    parsed = [_parse_heading(heading) for heading in header.filled]
    names = {name for name, _ in parsed}
    if names.issuperset(WPR) and names.isdisjoint(QUATERNION + RPY):
        return parsed
    meaning = {"w": "" if names.isdisjoint(QUATERNION) else "qw", "p": "", "r": ""}
    return [(meaning.get(name, name), unit) for name, unit in parsed]


def _parse_heading(heading: str) -> tuple[str, str]:
    """The column's standard name and its unit: `Position.X [mm]` is x in mm."""
    heading = re.sub(r"^'(.*)'$|\*$", r"\1", heading)  # quotes, or the mark of a footnote
    match = _HEADING.fullmatch(" ".join(words(heading)))
    if match is None or plain(heading[:1]) == "-":
        return "", ""
    name = match["name"]
    unit = unit_named(match["unit"] or "")
    if match["orientation"] and name in (*POSITION, "w"):
        name = "q" + name
    elif match["rotvec"] and name in POSITION:
        name = "rotvec_" + name
    before = (unit_named(word) for word in match["label"].split())
    return name, unit or next((each for each in before if each in _KINDS[name].units), "")


def with_unit(column: Column, unit: str, record: Record) -> Column:
    """The column with the unit that this record gives it. Raises if that is unknown or wrong."""
    where = f"{record.where}, {record.cell(column.index)[:80]!r}"
    known = column.kind.units
    if not unit or (column.kind is RATIO and unit == "1"):
        return column
    if unit not in known:
        advice = f"use one of {', '.join(known)}" if known else "a quaternion has none"
        raise RequestError(f"{where}: no unit {unit!r}; {advice}")
    if column.unit not in ("", unit):
        raise RequestError(f"{where}: the heading above it says {column.unit}")
    return replace(column, unit=unit)


def _orientation(
    columns: Mapping[str, Column], header: Record, is_known: Callable[[str], object]
) -> tuple[str, ...]:
    """The names of the orientation's columns. Raises if other headings look like them."""
    for names in (QUATERNION, RPY, WPR, ROTATION_VECTOR):
        missing = [name for name in names if name not in columns]
        if not missing:
            return names
        if len(missing) < len(names):
            raise RequestError(f"{header.where} lacks {listing(missing)} of {', '.join(names)}")
    others = [heading for heading in other_headings(header) if not is_known(heading)]
    if advice := orientation_advice(others):
        raise RequestError(
            f"{header.where} has no columns qx, qy, qz, qw or roll, pitch, yaw, but has "
            f"{listing(others)}; rename them, or pass --position-only: {advice}"
        )
    return ()
