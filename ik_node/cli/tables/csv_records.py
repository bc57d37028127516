"""The records of a CSV file, each with the lines that it came from."""

import csv
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ik_node.errors import RequestError


@dataclass(frozen=True, slots=True)
class Record:
    """One row of a CSV file that is not blank."""

    file: str
    line: int  # the number of its first line
    cells: list[str]
    lines: Sequence[str]  # several, if a quoted cell goes on past the end of a line

    @property
    def where(self) -> str:
        return f"{self.file}, line {self.line}"

    @property
    def filled(self) -> list[str]:
        """Its cells, without the empty ones at the end."""
        last = next(i for i in reversed(range(len(self.cells))) if self.cells[i])
        return self.cells[: last + 1]

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""


def read_records(file: str, lines: Sequence[str], start: int, delimiter: str) -> Iterator[Record]:
    """The records that are not blank, from the line with index `start` on."""
    text = (lines[index] + "\n" for index in range(start, len(lines)))
    reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True)
    first = start
    try:
        for cells in reader:
            end = start + reader.line_num
            if "".join(cells).strip():
                stripped = [cell.strip() for cell in cells]
                yield Record(file=file, line=first + 1, cells=stripped, lines=lines[first:end])
            first = end
    except csv.Error as error:
        raise RequestError(f"{file}, line {first + 1}: {error}; is a quote left open?") from None


def ways_to_split(line: str, delimiter: str) -> Iterator[list[str]]:
    """Split one line into cells twice: ignoring its quotes, and obeying them."""
    yield line.replace('"', "").split(delimiter)
    for record in read_records("", [line], 0, delimiter):
        yield record.cells
