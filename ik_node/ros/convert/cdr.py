"""Reading messages directly from CDR, the format in which DDS sends them.

This is for topics that come up to hundreds of times a second. rclpy builds an object for each
field, which would be a fifth of the node's work in a stream. In CDR, each number is aligned to its
size, and a list or a string begins with its length.

A publisher's messages differ only in their numbers. So the first one is walked field by field to
find its layout, and the later ones are read with that.
"""

import struct
from collections import deque
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from ik_node.errors import RequestError

_PREFIX = 4  # bytes that name the format; alignment is counted from their end
_KNOWN_LAYOUTS = 16  # that are remembered for each type of message

T = TypeVar("T")
Numbers = tuple[float, ...]
Read = Callable[[bytes], T]


class Fields:
    """Walks through a message. Each method passes the next field.

    For numbers, it returns a function that reads them from any message with the same layout.
    """

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._byte_order = "<" if data[1:2] == b"\x01" else ">"
        self._offset = _PREFIX
        # The lengths and the strings decide the layout. This format reads those, and the prefix.
        self._structure = f"{self._byte_order}2s"
        self._structure_end = 2

    def layout_test(self) -> Read[bool]:
        """Return a function that tells whether a message has the layout that was walked."""
        read = struct.Struct(self._structure).unpack_from
        expected = read(self._data)
        size = self._offset
        return lambda data: len(data) >= size and read(data) == expected

    def time(self) -> Read[int]:
        """Pass a time or a duration. The function gives it in nanoseconds."""
        read = self._values("iI", alignment=4)

        def nanoseconds(data: bytes) -> int:
            seconds, rest = read(data)
            return int(seconds * 10**9 + rest)

        return nanoseconds

    def strings(self) -> tuple[str, ...]:
        return tuple([self.string() for _ in range(self._length())])

    def numbers(self, each: int = 1) -> Read[Numbers]:
        """Pass a list whose elements are `each` float64."""
        count = each * self._length()
        return self._values(f"{count}d", alignment=8 if count else 1)

    def fixed_numbers(self, count: int) -> Read[Numbers]:
        """Pass this many float64, which are in no list."""
        return self._values(f"{count}d", alignment=8)

    def string(self) -> str:
        text = self._part_of_structure(f"{self._length()}s", alignment=1)
        return str(text[:-1].decode(errors="replace"))  # without the zero that ends it

    def integer(self, code: str) -> int:
        """Pass an integer of this `struct` type, which is taken to be part of the layout."""
        return int(self._part_of_structure(code, alignment=struct.calcsize(f"<{code}")))

    def octets(self) -> memoryview:
        """Pass a list of bytes, and return it without a copy."""
        count = self._length()
        self._values(f"{count}x", alignment=1)
        return memoryview(self._data)[self._offset - count : self._offset]

    def _length(self) -> int:
        return self.integer("I")

    def _part_of_structure(self, code: str, alignment: int) -> Any:
        (value,) = self._values(code, alignment)(self._data)
        skipped = self._offset - struct.calcsize(f"<{code}") - self._structure_end
        self._structure += f"{skipped}x{code}"
        self._structure_end = self._offset
        return value

    def _values(self, code: str, alignment: int) -> Read[tuple[Any, ...]]:
        start = self._offset + (_PREFIX - self._offset) % alignment
        values = struct.Struct(f"{self._byte_order}{start}x{code}")
        if values.size > len(self._data):
            raise RequestError("a message ends before its last field")
        self._offset = values.size
        return values.unpack_from


class Layouts(Generic[T]):
    """Reads one type of message, on one thread.

    `walk` passes a message's fields, and returns a function that reads it.
    """

    def __init__(self, walk: Callable[[Fields], Read[T]]) -> None:
        self._walk = walk
        self._known: deque[tuple[Read[bool], Read[T]]] = deque(maxlen=_KNOWN_LAYOUTS)

    def read(self, data: bytes) -> T:
        """Raises a RequestError if the bytes are not such a message."""
        for has_layout, read in self._known:
            if has_layout(data):
                return read(data)
        fields = Fields(data)
        read = self._walk(fields)
        self._known.appendleft((fields.layout_test(), read))
        return read(data)
