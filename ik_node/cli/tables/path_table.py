"""A pose table as a path: its optional columns, and which row each waypoint came from."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ik_node.cli.tables.csv_records import Record
from ik_node.cli.tables.pose_columns import Column, name_column, other_headings, with_unit, words
from ik_node.cli.tables.pose_table import (
    PoseTable,
    Sheet,
    other_unit,
    poses_of,
    read_sheet,
    value_of,
)
from ik_node.cli.tables.quantities import (
    ANGLE,
    ANGULAR_SPEED,
    LENGTH,
    RATIO,
    SPEED,
    TIME,
    Kind,
    read_quantity,
)
from ik_node.cli.tables.units import plain, unit_named
from ik_node.errors import RequestError, listing, unknown
from ik_node.model.text import TextFile, read_text_file
from ik_node.planning.waypoint import (
    ARC,
    FREE_ORIENTATION,
    JOINT,
    KINDS,
    LINE,
    MAX_WAYPOINTS,
    Waypoint,
)

_VIA = "via"  # the kind of a row that the next row's arc passes through
_ROW_KINDS = (*KINDS, _VIA)
_QUANTITIES = {
    "speed": SPEED,
    "angular_speed": ANGULAR_SPEED,
    "blend_radius": LENGTH,
    "dwell": TIME,
    "kind": RATIO,
}
# A bare number in such a column is ambiguous if the table gives this kind in another unit.
_DOUBTED_BY = {"speed": LENGTH, "angular_speed": ANGLE, "blend_radius": LENGTH, "dwell": TIME}
_HEADING = re.compile(r"(speed|angular ?speed|blend(?: ?radius)?|dwell(?: ?time)?|kind$)\b ?(.*)")


@dataclass(frozen=True, eq=False)
class PathRow:
    name: str  # as in the pose table
    line: int
    label: str  # for messages
    fields: Mapping[str, Any]  # those of its `Waypoint` that the table gives


@dataclass(frozen=True)
class PathTable:
    rows: list[PathRow]  # one for each waypoint
    ignored: list[str]  # headings


def read_path_table(path: Path, position_only: bool) -> PathTable:
    """Read a table from a file. Raises IKError, naming the line."""
    return parse_path_table(read_text_file(path), position_only)


def parse_path_table(source: TextFile, position_only: bool, most: int = MAX_WAYPOINTS) -> PathTable:
    """Parse a table of at most `most` poses. Raises RequestError, naming the line."""
    sheet = read_sheet(source, position_only, _parse_heading)
    count = len(sheet.records)
    if count > most:
        raise RequestError(f"{source.name} has {count:,} poses, past the limit of {most:,}")
    poses = poses_of(sheet)
    has_names = name_column(sheet.header) is not None
    rows = []
    via = None
    for record, row, fields in zip(sheet.records, poses.rows, _fields(sheet, poses), strict=True):
        if (fields.get("kind") == ARC) != (via is not None):
            raise _arc_error(record)
        if fields.get("kind") == _VIA:
            via = row.pose[:3, 3]
            continue
        fields |= {"target": row.pose, "via": via}
        if not poses.oriented:
            fields["tolerance"] = FREE_ORIENTATION
        label = record.where
        if has_names and row.name:
            label += f" ({row.name[:80]!r})"
        rows.append(PathRow(name=row.name, line=record.line, label=label, fields=fields))
        via = None
    if via is not None:
        raise _arc_error(sheet.records[-1])
    ignored = [heading for heading in other_headings(sheet.header) if not _parse_heading(heading)]
    return PathTable(rows=rows, ignored=ignored)


def waypoints_of(rows: Sequence[PathRow], **defaults: Any) -> list[Waypoint]:
    """Make the waypoints. `defaults` are fields of `Waypoint`, for rows that do not give them.

    By default, the first is a joint move that ends exactly there, and the others are lines.
    """
    first = {"kind": JOINT, "blend_radius": 0.0}
    return [
        Waypoint(**{**defaults, **({"kind": LINE} if index else first), **row.fields})
        for index, row in enumerate(rows)
    ]


def _arc_error(record: Record) -> RequestError:
    return RequestError(f"{record.where}: an arc takes two rows, of the kinds 'via' and then 'arc'")


def _fields(sheet: Sheet, poses: PoseTable) -> Iterator[dict[str, Any]]:
    """Yield each row's optional cells as fields of `Waypoint`. An empty cell gives no field."""
    columns = _columns(sheet)
    doubts = {name: other_unit(kind, sheet) for name, kind in _DOUBTED_BY.items()}
    for record in sheet.records:
        fields: dict[str, Any] = {}
        for name, column in columns.items():
            text = record.cell(column.index)
            if text and name == "kind":
                fields[name] = plain(text)
                if fields[name] not in _ROW_KINDS:
                    raise RequestError(f"{record.where}: {unknown('kind', text[:40], _ROW_KINDS)}")
            elif text:
                quantity = read_quantity(text, column.kind, f"{record.where}, {name}", column.unit)
                fields[name] = value_of(quantity, poses.decimal_marks, doubts.get(name))
        yield fields


def _columns(sheet: Sheet) -> dict[str, Column]:
    """Find the optional columns, by the name of their field."""
    header = sheet.header
    columns: dict[str, Column] = {}
    for index, heading in enumerate(header.filled):
        if not (parsed := _parse_heading(heading)):
            continue
        name, unit = parsed
        if name in columns:
            both = listing([header.cells[columns[name].index], heading])
            raise RequestError(f"{header.where} has two columns for {name}: {both}")
        column = with_unit(Column(index, _QUANTITIES[name], ""), unit, header)
        if name != "kind":
            for row in sheet.units:
                column = with_unit(column, _unit(words(row.cell(index)), column.kind), row)
        columns[name] = column
    return columns


def _parse_heading(heading: str) -> tuple[str, str] | None:
    """Return a heading's field and unit: `Speed [mm/s]` is speed in mm/s."""
    match = _HEADING.fullmatch(" ".join(words(heading.strip("'*"))))
    if match is None:
        return None
    name = next(name for name in _QUANTITIES if name[:4] == match[1][:4])
    return name, _unit(match[2].split(), _QUANTITIES[name])


def _unit(parts: list[str], kind: Kind) -> str:
    """Join a unit's words. `mm s` and `in mm per s` are mm/s, but `in s` may be inches/s."""
    unit = "/".join(unit_named(part) for part in parts if part != "per")
    return unit if unit in kind.units else unit.removeprefix("in/")
