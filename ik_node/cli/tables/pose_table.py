"""Reads poses from a CSV file, as a spreadsheet saves it. Anything ambiguous is refused."""

import contextlib
import math
import re
from collections.abc import Callable, Iterator, Mapping, Set
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from ik_node.cli.tables.csv_records import Record, read_records, ways_to_split
from ik_node.cli.tables.pose_columns import (
    POSITION,
    ROTATION_VECTOR,
    WPR,
    Column,
    is_header,
    name_column,
    pose_columns,
    unit_columns,
    with_row_of_units,
    words,
)
from ik_node.cli.tables.quantities import (
    ANGLE,
    Kind,
    WrittenQuantity,
    pose,
    pose_from_rotvec,
    read_quantity,
)
from ik_node.cli.tables.table_notes import Note, doubt_from, is_legible, remark
from ik_node.cli.tables.units import plain
from ik_node.errors import RequestError
from ik_node.model.poses import Array
from ik_node.model.text import TextFile, read_text_file

MAX_LINES = 500_000  # more than fit in the 16 MiB of `read_bytes`, unless they are very short
MAX_COLUMNS = 1000

_HEADER_WITHIN = 30  # lines; a title may come before the header
_DELIMITERS = ",;\t|"
_NUMBER = re.compile(r"'?[+-]?[.,]?\d")
_FAILED_FORMULA = re.compile(r"#(?:N/[AD]|NV|Н/Д|[^\sa-z#]{3,12}[!?])")  # #REF!, #DIV/0!, #NAME?
_TOTAL = re.compile(r"(?:(?:grand )?totals?|sum|summe|gesamt|итого|合计|合計):?", re.I)


@dataclass(frozen=True, eq=False)
class Row:
    name: str  # from a column `name`, or else the row's number among the poses
    pose: Array


@dataclass(frozen=True)
class PoseTable:
    rows: list[Row]
    oriented: bool
    decimal_marks: Set[str]  # "." or ",", as the coordinates use them


@dataclass(frozen=True)
class Sheet:
    """A table whose rows have been found, and whose numbers are still text."""

    header: Record
    units: list[Record]  # the rows of units below the header
    records: list[Record]  # one for each pose
    columns: Mapping[str, Column]  # of the pose
    notes: list[Note]
    delimiter: str


def read_pose_table(path: Path, position_only: bool) -> PoseTable:
    return poses_of(read_sheet(read_text_file(path), position_only))


def read_sheet(
    source: TextFile, position_only: bool, is_known: Callable[[str], object] = lambda heading: False
) -> Sheet:
    """Find the header and the rows of poses.

    `is_known` tells whether the caller reads a heading itself, so that it is not an orientation.
    """
    guessed = source.is_guessed
    file = f"{source.name} (not UTF-8, read as {source.encoding})" if guessed else source.name
    lines = _lines_of(file, source.text)
    header, delimiter = _find_header(file, lines)
    columns = pose_columns(header, position_only, is_known)
    _check_quotes(header, columns, delimiter, poses=0)

    records: list[Record] = []
    units: list[Record] = []
    notes = [remark(line, title, guessed) for line, title in enumerate(lines[: header.line - 1], 1)]
    notes.append(_note_on_header(header, columns, guessed))
    headings = header.filled
    with_units = unit_columns(header)
    for record in read_records(file, lines, header.line - 1 + len(header.lines), delimiter):
        comment = _is_comment(record)
        _check_quotes(record, columns, delimiter, poses=0 if comment else 1)
        if comment:
            notes.append(remark(record.line, ", ".join(record.cells), guessed))
        elif record.filled == headings or not "".join(record.cells).strip("-="):
            continue  # the header again, as on each printed page, or a horizontal line
        elif not records and (updated := with_row_of_units(columns, record)):
            columns = updated
            units.append(record)
        else:
            _check_width(record, len(headings), delimiter)
            for cell in map(record.cell, with_units):
                notes.append(Note(record.line, words(cell), legible=is_legible(cell, guessed)))
            records.append(record)
    if not records:
        raise RequestError(f"{file} has a header but no poses")
    if len(records) > 1 and _TOTAL.fullmatch(total := records[-1].cells[0]):
        raise RequestError(f"{records[-1].where}: {total!r} looks like a sum; remove or rename it")
    _check_odd_row(header, records, columns)
    return Sheet(
        header=header,
        units=units,
        records=records,
        columns=columns,
        notes=notes,
        delimiter=delimiter,
    )


def poses_of(sheet: Sheet) -> PoseTable:
    """Convert a sheet's text to poses. Raises if a unit or a decimal mark is in doubt."""
    table = [list(_quantities(record, sheet.columns)) for record in sheet.records]
    marks = {each.decimal_mark for row in table for each in row if each.decimal_mark}
    if not marks and sheet.delimiter == ",":
        marks = {"."}
    doubts = [other_unit(column.kind, sheet) for column in sheet.columns.values()]
    if (like_degrees := _like_degrees(table)) and len(doubts) == 6:
        doubts[3:] = [doubt or like_degrees for doubt in doubts[3:]]
    pose_from = pose_from_rotvec if ROTATION_VECTOR[0] in sheet.columns else pose
    label = name_column(sheet.header)
    rows: list[Row] = []
    for record, row in zip(sheet.records, table, strict=True):
        values = [value_of(each, marks, doubt) for each, doubt in zip(row, doubts, strict=True)]
        name = str(len(rows) + 1) if label is None else record.cell(label)
        rows.append(Row(name, pose_from(values[:3], values[3:], record.where)))
    return PoseTable(rows=rows, oriented=len(sheet.columns) > len(POSITION), decimal_marks=marks)


def _lines_of(file: str, text: str) -> list[str]:
    filled = text.rstrip(_DELIMITERS + " \n")  # a spreadsheet may save a million empty rows
    text = filled + text[len(filled) :].partition("\n")[0]
    if text.count("\n") >= MAX_LINES:
        raise RequestError(f"{file} has more than the limit of {MAX_LINES:,} lines; split it")
    return text.split("\n")


def _find_header(file: str, lines: list[str]) -> tuple[Record, str]:
    """Find the header, and the delimiter with which it splits into x, y and z."""
    top = lines[: 2 * _HEADER_WITHIN]  # a heading may span several lines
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


def _note_on_header(header: Record, columns: Mapping[str, Column], guessed: bool) -> Note:
    """Note whether a wrong encoding may hide a unit, in a heading whose unit was not read."""
    read = {column.index for column in columns.values() if column.unit}
    others = [cell for index, cell in enumerate(header.cells) if index not in read]
    return Note(header.line, [], is_legible(" ".join(others), guessed))


def _is_comment(record: Record) -> bool:
    """Whether the record is a comment. A pose named `#1` is not, and nor is `#REF!`."""
    return (
        record.cells[0].startswith("#")
        and not any(map(_FAILED_FORMULA.fullmatch, record.cells))
        and not any(map(_is_number, record.cells[1:]))
    )


def _check_quotes(
    record: Record, columns: Mapping[str, Column], delimiter: str, poses: int
) -> None:
    """Raise if more than `poses` of the record's lines look like poses.

    A stray quote or a ditto mark is valid CSV: it opens a cell that runs on to the next quote.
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
    number = next(islice(found, poses, None), None)
    if number is not None:
        raise RequestError(
            f'{record.where}: a quote (") opens a cell that swallows the pose on line {number}; '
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


def _check_odd_row(header: Record, records: list[Record], columns: Mapping[str, Column]) -> None:
    """Raise if a missing or an extra cell may have moved a wrong number into a pose.

    That can happen only if the column after the pose holds numbers. If several rows are short,
    the program that wrote them leaves out empty cells on purpose.
    """
    odd = [record for record in records if len(record.cells) != len(header.cells)]
    if len(odd) != 1 or len(records) < 3:
        return
    after = max(column.index for column in columns.values()) + 1
    if any(_is_number(record.cell(after)) for record in records):
        raise RequestError(
            f"{odd[0].where} has {len(odd[0].cells)} cells and every other row has "
            f"{len(header.cells)}, so its numbers may be in the wrong columns; "
            "give it as many cells, even if some are empty"
        )


def _quantities(record: Record, columns: Mapping[str, Column]) -> Iterator[WrittenQuantity]:
    for name, column in columns.items():
        text = record.cell(column.index)
        yield read_quantity(text, column.kind, f"{record.where}, {name}", column.unit)


def value_of(quantity: WrittenQuantity, decimal_marks: Set[str], doubt: str | None) -> float:
    """The value in metres or radians. Raises if the rest of the table makes it ambiguous.

    `doubt` is the reason why a number without a unit may be in another unit, if there is one.
    """
    quantity.check_mark(decimal_marks)
    if quantity.value and not quantity.unit and doubt:
        raise RequestError(
            f"{quantity.what}: {quantity.text!r} has no unit, and {doubt}; "
            "give each column's unit in its heading, as in x (mm) or yaw (deg)"
        )
    return quantity.value


def other_unit(kind: Kind, sheet: Sheet) -> str | None:
    """Why a bare number of this kind may not be in metres or radians, if there is a reason."""
    for name, column in sheet.columns.items():
        if kind.units.get(column.unit, 1) != 1:
            return f"{name} is in {column.unit}"
    if kind is ANGLE and WPR[0] in sheet.columns:
        return "Fanuc's W, P, R (roll, pitch, yaw) are usually in degrees"
    return doubt_from(sheet.notes, kind)


def _like_degrees(table: list[list[WrittenQuantity]]) -> str | None:
    """Why angles without a unit may be degrees although they are small, if there is a reason."""
    units = {length.unit for row in table for length in row[:3]}
    sizes = [abs(angle.value) for row in table for angle in row[3:] if not angle.unit]
    if not sizes or any(size % 1 for size in sizes):
        return None
    if max(sizes) > math.pi or not units <= {"", "m"}:
        return "the angles are all whole numbers, which suggests degrees, as in 5deg or 180deg"
    return None


def _is_number(cell: str) -> bool:
    return _NUMBER.match(plain(cell[:20])) is not None
