"""Reading poses from a CSV file, as a spreadsheet saves it. What is ambiguous is refused."""

import contextlib
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from ik_node.cli.csv_records import Record, read_records, ways_to_split
from ik_node.cli.pose_columns import (
    POSITION,
    Column,
    is_header,
    name_column,
    pose_columns,
    unit_columns,
    with_row_of_units,
    words,
)
from ik_node.cli.quantities import ANGLE, LENGTH, Kind, Quantity, pose, read_quantity
from ik_node.cli.units import plain, unit_named
from ik_node.errors import RequestError
from ik_node.model.poses import Array
from ik_node.model.text import read_text

MAX_LINES = 500_000  # more than fit in the 16 MiB of `read_text`, unless they are very short
MAX_COLUMNS = 1000

_HEADER_WITHIN = 30  # lines of title that may come first
_DELIMITERS = ",;\t|"
_NUMBER = re.compile(r"'?[+-]?[.,]?\d")
_FAILED_FORMULA = re.compile(r"#(?:N/[AD]|NV|Н/Д|[^\sa-z#]{3,12}[!?])")  # #REF!, #DIV/0!, #NAME?
_TOTAL = re.compile(r"(?:(?:grand )?totals?|sum|summe|gesamt|итого|合计|合計):?", re.I)
# What looks like a unit in a title or a comment, and says nothing of the table's.
_NOT_ABOUT_THE_TABLE = re.compile(
    r"""
    \d[ -]?(?:[^\W\d]+|°)                                 # a 20 mm pin
    | ["“”']
    | \b(?:in|um)(?=[ :_-]+\S)                            # in cell 3
    | (?<=\w[ _-])(?<!\bin[ ])(?<!unit[ ])(?<!units[ ])in(?![a-z])  # move in, peg-in-hole
    | (?<!\bin[ ])(?<![(\[])(?<!:[ ])\b(?:ft|feet|foot)\b  # left foot
    | degrees?[ -]of[ -]freedom
    | (?:yy|dd|hh)[-./:]mm | mm[-./:](?:yy|dd|ss)
    """,
    re.IGNORECASE | re.VERBOSE,
)
# Units that are not converted, and must not pass for metres or radians either.
_UNREAD_UNITS = {LENGTH: {"ft", "feet", "foot", "dm"}, ANGLE: {"mrad", "gon"}}

_Note = tuple[int, list[str]]  # a line's number, and words on it that may name a unit


@dataclass(frozen=True, eq=False)
class Row:
    name: str  # from a column `name`, or else the row's number among the poses
    pose: Array


@dataclass(frozen=True)
class PoseTable:
    rows: list[Row]
    oriented: bool


def read_pose_table(path: Path, position_only: bool) -> PoseTable:
    lines = _read_lines(path)
    header, delimiter = _find_header(path.name, lines)
    columns = pose_columns(header, position_only)
    _check_quotes(header, columns, delimiter, poses=0)

    records: list[Record] = []
    notes = [_remark(*title) for title in enumerate(lines[: header.line - 1], 1)]
    headings, with_units = header.filled, unit_columns(header)
    for record in read_records(path.name, lines, header.line - 1 + len(header.lines), delimiter):
        comment = _is_comment(record)
        _check_quotes(record, columns, delimiter, poses=0 if comment else 1)
        if comment:
            notes.append(_remark(record.line, ", ".join(record.cells)))
        elif record.filled == headings or not "".join(record.cells).strip("-="):
            continue  # the header again, as on each printed page, or a rule
        elif not records and (updated := with_row_of_units(columns, record)):
            columns = updated
        else:
            _check_width(record, len(headings), delimiter)
            notes += [(record.line, words(record.cell(index))) for index in with_units]
            records.append(record)
    if not records:
        raise RequestError(f"{path.name} has a header but no poses")
    if len(records) > 1 and _TOTAL.fullmatch(total := records[-1].cells[0]):
        raise RequestError(f"{records[-1].where}: {total!r} looks like a sum; remove or rename it")

    label, rows = name_column(header), list[Row]()
    for record, values in zip(records, _values(records, columns, notes, delimiter), strict=True):
        name = str(len(rows) + 1) if label is None else record.cell(label)
        rows.append(Row(name, pose(values[:3], values[3:], record.where)))
    return PoseTable(rows, oriented=len(columns) > len(POSITION))


def _read_lines(path: Path) -> list[str]:
    text = read_text(path)
    if text.startswith(("PK\x03\x04", "\xd0\xcf")):
        raise RequestError(f"{path.name} is a workbook; save it as CSV")
    text = text.rstrip(_DELIMITERS + " \n")  # a spreadsheet may save a million empty rows
    if text.count("\n") >= MAX_LINES:
        raise RequestError(f"{path.name} has more than the limit of {MAX_LINES:,} lines; split it")
    return text.split("\n")


def _find_header(file: str, lines: list[str]) -> tuple[Record, str]:
    """The header and the delimiter, which is the one that gives x, y and z."""
    top = lines[: 2 * _HEADER_WITHIN]  # with room for headings of several lines
    for start, line in enumerate(lines[:_HEADER_WITHIN]):
        if not (line := line.rstrip(_DELIMITERS + " ")):
            continue
        if max(map(line.count, _DELIMITERS)) >= MAX_COLUMNS:
            raise RequestError(
                f"{file}, line {start + 1} has more than the limit of {MAX_COLUMNS:,} columns"
            )
        for delimiter in _DELIMITERS:
            with contextlib.suppress(RequestError):  # a title may hold a stray quote
                record = next(read_records(file, top, start, delimiter), None)
                if record and is_header(record):
                    return record, delimiter
    raise RequestError(
        f"{file} needs a header that names the columns x, y, z, "
        "and for an orientation qx, qy, qz, qw or roll, pitch, yaw"
    )


def _is_comment(record: Record) -> bool:
    """Neither a pose named `#1` is a comment, nor a row of formulas that failed."""
    return (
        record.cells[0].startswith("#")
        and not any(map(_FAILED_FORMULA.fullmatch, record.cells))
        and not any(map(_is_number, record.cells[1:]))
    )


def _check_quotes(
    record: Record, columns: Mapping[str, Column], delimiter: str, poses: int
) -> None:
    """Raise if more of the record's lines look like poses than it should hold.

    A stray quote or a ditto mark is valid CSV: it opens a cell that runs on to the next one.
    """

    def is_pose(cells: list[str]) -> bool:
        indices = (columns[name].index for name in POSITION)
        return sum(_is_number(cells[i]) for i in indices if i < len(cells)) >= 2

    if len(record.lines) == 1:
        return
    found = (
        number
        for number, line in enumerate(record.lines, record.line)
        if any(map(is_pose, ways_to_split(line, delimiter)))
    )
    for number in islice(found, poses, None):
        raise RequestError(
            f'{record.where}: a quote (") opens a cell that takes in the pose on line {number}; '
            "remove the quote, or write out what it stands for"
        )


def _check_width(record: Record, width: int, delimiter: str) -> None:
    """Raise if the record's cells may have shifted from their columns."""
    if any(record.cells[width:]):
        advice = "; with decimal commas, separate cells by ;" if delimiter == "," else ""
        raise RequestError(f"{record.where} has more cells than the header{advice}")
    if len(record.cells) < width and any(cell.startswith(delimiter) for cell in record.cells):
        raise RequestError(
            f'{record.where}: a quote (") joins two cells; '
            "remove the quote, or write out what it stands for"
        )


def _values(
    records: list[Record], columns: Mapping[str, Column], notes: list[_Note], delimiter: str
) -> Iterator[list[float]]:
    """Each record's numbers, in metres and radians. The whole table says how they are meant."""

    def quantities(record: Record) -> Iterator[Quantity]:
        for name, c in columns.items():
            yield read_quantity(record.cell(c.index), c.kind, f"{record.where}, {name}", c.unit)

    table = [list(quantities(record)) for record in records]
    marks = {each.decimal_mark for row in table for each in row if each.decimal_mark}
    if not marks and delimiter == ",":
        marks = {"."}
    doubts = {kind: _other_unit(kind, columns, notes) for kind in (LENGTH, ANGLE)}
    for row in table:
        for each, column in zip(row, columns.values(), strict=True):
            each.check_mark(marks)
            if each.value and not each.unit and (doubt := doubts.get(column.kind)):
                raise RequestError(
                    f"{each.what}: {each.text!r} has no unit, and {doubt}; "
                    "give each column's unit in its heading, as in x (mm) or yaw (deg)"
                )
        yield [each.value for each in row]


def _other_unit(kind: Kind, columns: Mapping[str, Column], notes: list[_Note]) -> str | None:
    """Why a bare number of this kind may not be in metres or radians, if there is a reason."""
    others = {unit for unit, scale in kind.units.items() if scale != 1} | _UNREAD_UNITS[kind]
    for name, column in columns.items():
        if column.unit in others:
            return f"{name} is in {column.unit}"
    for line, its_words in notes:
        for word in its_words:
            if unit_named(word) in others:
                return f"line {line} speaks of {word!r}"
    return None


def _remark(line: int, text: str) -> _Note:
    return line, words(_NOT_ABOUT_THE_TABLE.sub(" ", text))


def _is_number(cell: str) -> bool:
    return _NUMBER.match(plain(cell[:20])) is not None
