"""Reading poses from a CSV file, as a spreadsheet saves it. What is ambiguous is refused."""

import contextlib
import re
from collections.abc import Callable, Iterator, Mapping, Set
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
    decimal_marks: Set[str]  # that its coordinates show


@dataclass(frozen=True)
class Sheet:
    """A table whose rows have been found, and whose numbers are still text."""

    header: Record
    units: list[Record]  # the rows of units below it
    records: list[Record]  # one for each pose
    columns: Mapping[str, Column]  # of the pose
    notes: list[_Note]
    delimiter: str


def read_pose_table(path: Path, position_only: bool) -> PoseTable:
    return poses_of(read_sheet(path, position_only))


def read_sheet(
    path: Path, position_only: bool, is_known: Callable[[str], object] = lambda heading: False
) -> Sheet:
    """`is_known` tells the other headings that the caller reads, which are no orientation."""
    lines = _read_lines(path)
    header, delimiter = _find_header(path.name, lines)
    columns = pose_columns(header, position_only, is_known)
    _check_quotes(header, columns, delimiter, poses=0)

    records, units = list[Record](), list[Record]()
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
            units.append(record)
        else:
            _check_width(record, len(headings), delimiter)
            notes += [(record.line, words(record.cell(index))) for index in with_units]
            records.append(record)
    if not records:
        raise RequestError(f"{path.name} has a header but no poses")
    if len(records) > 1 and _TOTAL.fullmatch(total := records[-1].cells[0]):
        raise RequestError(f"{records[-1].where}: {total!r} looks like a sum; remove or rename it")
    return Sheet(header, units, records, columns, notes, delimiter)


def poses_of(sheet: Sheet) -> PoseTable:
    table = [list(_quantities(record, sheet.columns)) for record in sheet.records]
    marks = {each.decimal_mark for row in table for each in row if each.decimal_mark}
    if not marks and sheet.delimiter == ",":
        marks = {"."}
    doubts = [other_unit(column.kind, sheet) for column in sheet.columns.values()]
    label, rows = name_column(sheet.header), list[Row]()
    for record, row in zip(sheet.records, table, strict=True):
        values = [value_of(each, marks, doubt) for each, doubt in zip(row, doubts, strict=True)]
        name = str(len(rows) + 1) if label is None else record.cell(label)
        rows.append(Row(name, pose(values[:3], values[3:], record.where)))
    return PoseTable(rows, len(sheet.columns) > len(POSITION), marks)


def _read_lines(path: Path) -> list[str]:
    text = read_text(path)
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


def _quantities(record: Record, columns: Mapping[str, Column]) -> Iterator[Quantity]:
    for name, c in columns.items():
        yield read_quantity(record.cell(c.index), c.kind, f"{record.where}, {name}", c.unit)


def value_of(quantity: Quantity, decimal_marks: Set[str], doubt: str | None) -> float:
    """In metres or radians. The whole table says how a number is meant."""
    quantity.check_mark(decimal_marks)
    if quantity.value and not quantity.unit and doubt:
        raise RequestError(
            f"{quantity.what}: {quantity.text!r} has no unit, and {doubt}; "
            "give each column's unit in its heading, as in x (mm) or yaw (deg)"
        )
    return quantity.value


def other_unit(kind: Kind, sheet: Sheet) -> str | None:
    """Why a bare number of this kind may not be in metres or radians, if there is a reason."""
    others = {unit for unit, scale in kind.units.items() if scale != 1}
    others |= _UNREAD_UNITS.get(kind, set())
    for name, column in sheet.columns.items():
        if column.unit in others:
            return f"{name} is in {column.unit}"
    for line, its_words in sheet.notes:
        for word in its_words:
            if unit_named(word) in others:
                return f"line {line} speaks of {word!r}"
    return None


def _remark(line: int, text: str) -> _Note:
    return line, words(_NOT_ABOUT_THE_TABLE.sub(" ", text))


def _is_number(cell: str) -> bool:
    return _NUMBER.match(plain(cell[:20])) is not None
