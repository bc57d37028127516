"""Reading poses from a CSV file, as a spreadsheet saves it."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from ik_node.cli.quantities import ANGLE, LENGTH, RATIO, Kind, parse_quantity, pose
from ik_node.errors import RequestError, listing, unknown
from ik_node.model.poses import Array
from ik_node.model.text import read_text

POSITION, QUATERNION, RPY = ("x", "y", "z"), ("qx", "qy", "qz", "qw"), ("roll", "pitch", "yaw")

_KINDS = dict.fromkeys(POSITION, LENGTH) | dict.fromkeys(QUATERNION, RATIO)
_KINDS |= dict.fromkeys(RPY, ANGLE)
_HEADER_WITHIN = 30  # lines of title that may come first
_HEADING = re.compile(
    r"(?:(?:pose )?(?:(?P<orientation>orientation|quat|q) ?|position |pos ))?"
    r"(?P<name>[xyzw]|roll|pitch|yaw)(?: (?:in )?(?P<unit>\S+))?"
)


@dataclass(frozen=True, eq=False)
class Row:
    name: str  # from a column `name`, or else the row's number among the poses
    pose: Array


@dataclass(frozen=True)
class PoseTable:
    rows: list[Row]
    oriented: bool


@dataclass(frozen=True)
class _Column:
    index: int
    kind: Kind
    unit: str


def read_pose_table(path: Path, position_only: bool) -> PoseTable:
    text = read_text(path)
    if text.startswith(("PK\x03\x04", "\xd0\xcf")):
        raise RequestError(f"{path.name} is a workbook; save it as CSV")
    header, records = _after_header(text, path.name)
    columns = _columns(header, path.name)
    orientation = () if position_only else _orientation_columns(columns, header, path.name)
    label = next((i for i, heading in enumerate(header) if _normalised(heading) == "name"), None)

    rows: list[Row] = []
    for line, cells in records:
        where = f"{path.name}, line {line}"
        if cells == header or not any(cells):
            continue
        if cells[0].startswith("#") and not any(_is_number(cell) for cell in cells[1:]):
            continue
        if any(cells[len(header) :]):
            raise RequestError(
                f"{where} has more cells than the header; with decimal commas, separate cells by ;"
            )
        cells += [""] * len(header)
        if not rows and _normalised(cells[columns["x"].index]) in LENGTH.units:
            columns = _with_units(columns, cells)
            continue
        values = [
            parse_quantity(cells[c.index], c.kind, f"{where}, {name}", c.unit)
            for name, c in ((name, columns[name]) for name in (*POSITION, *orientation))
        ]
        name = str(len(rows) + 1) if label is None else cells[label]
        rows.append(Row(name, pose(values[:3], values[3:], where)))
    if not rows:
        raise RequestError(f"{path.name} has a header but no poses")
    return PoseTable(rows, oriented=bool(orientation))


def _after_header(text: str, file: str) -> tuple[list[str], Iterator[tuple[int, list[str]]]]:
    """The header and the records below it. The delimiter is the one that gives x, y and z."""
    lines = text.split("\n")
    for start, line in enumerate(lines[:_HEADER_WITHIN]):
        for delimiter in ",;\t|":
            _, cells = next(_records(line, delimiter, start, file), (0, []))
            if set(POSITION) <= {_parse_heading(cell)[0] for cell in cells}:
                while not cells[-1]:
                    cells.pop()
                return cells, _records("\n".join(lines[start + 1 :]), delimiter, start + 1, file)
    raise RequestError(
        f"{file} needs a header that names the columns x, y, z, "
        "and for an orientation qx, qy, qz, qw or roll, pitch, yaw"
    )


def _records(text: str, delimiter: str, before: int, file: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield before + reader.line_num, [cell.strip() for cell in cells]
    except csv.Error as error:
        raise RequestError(f"{file}, line {before + reader.line_num}: {error}") from None


def _normalised(heading: str) -> str:
    return " ".join(re.sub(r"[^a-z0-9°]", " ", heading.lower()).split())


def _parse_heading(heading: str) -> tuple[str, str]:
    """The column's standard name and its unit: `Position.X [mm]` is x in mm."""
    match = _HEADING.fullmatch(_normalised(heading))
    if match is None:
        return "", ""
    name, unit = match["name"], match["unit"] or ""
    if name == "w" or (match["orientation"] and name in POSITION):
        name = "q" + name
    return name, unit


def _columns(header: list[str], file: str) -> dict[str, _Column]:
    columns: dict[str, _Column] = {}
    for index, heading in enumerate(header):
        name, unit = _parse_heading(heading)
        if name in columns:
            both = listing([header[columns[name].index], heading])
            raise RequestError(f"{file} has two columns for {name}: {both}")
        if unit and unit not in _KINDS[name].units:
            raise RequestError(
                f"{file}, column {heading!r}: {unknown('unit', unit, _KINDS[name].units)}"
            )
        if name:
            columns[name] = _Column(index, _KINDS[name], unit)
    return columns


def _with_units(columns: dict[str, _Column], cells: list[str]) -> dict[str, _Column]:
    """The columns with their units taken from a row of units below the header."""
    return {n: replace(c, unit=_normalised(cells[c.index]) or c.unit) for n, c in columns.items()}


def _orientation_columns(
    columns: dict[str, _Column], header: list[str], file: str
) -> tuple[str, ...]:
    """The names of the orientation's columns. Raises if they may be there under other names."""
    for names in (QUATERNION, RPY):
        missing = [name for name in names if name not in columns]
        if not missing:
            return names
        if len(missing) < len(names):
            raise RequestError(f"{file} lacks {listing(missing)} of {', '.join(names)}")
    others = [h for h in header if not _parse_heading(h)[0] and _normalised(h) not in ("", "name")]
    if len(others) >= 3:
        raise RequestError(
            f"{file} has no columns qx, qy, qz, qw or roll, pitch, yaw, but has "
            f"{listing(others)}; rename them, or pass --position-only"
        )
    return ()


def _is_number(cell: str) -> bool:
    return re.match(r"[+−-]?[.,]?\d", cell) is not None
