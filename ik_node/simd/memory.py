"""Memory for kernels, which allocate nothing on the heap and count no references.

A kernel gets its constants as one flat array of doubles, because each further argument costs a
tenth of a solve. Named tuples describe the array's layout, both to Python and to the kernel.
"""

# mypy: allow-untyped-decorators

from typing import Any, TypeAlias

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from ik_node.simd.lanes import LANES, WIDTH, Triple

Pointer: TypeAlias = Any

NUMBER = types.float64
SHORT_NUMBER = types.float32
INDEX = types.intp
VECTOR = Triple(NUMBER)
MATRIX = Triple(VECTOR)
NUMBERS = types.CPointer(NUMBER)


def layout(record: type, **kinds: Any) -> Any:
    """The numba type of a named tuple. A field is a number, unless `kinds` gives its type."""
    names: tuple[str, ...] = record._fields  # type: ignore[attr-defined]
    return types.BaseTuple.from_types([kinds.get(name, NUMBER) for name in names], record)


def flatten(*records: tuple[Any, ...]) -> NDArray[np.float64]:
    """Concatenate named tuples into one array for `view`, with matrices column by column."""
    numbers: list[float] = []
    for record in records:
        for field in record:
            numbers += field.ravel("F").tolist() if isinstance(field, np.ndarray) else [field]
    return np.array(numbers, dtype=np.float64)


def address_of(array: NDArray[np.float64]) -> int:
    """Where a contiguous array is. A table can hold this in place of a copy of a large array."""
    return int(array.__array_interface__["data"][0])


@intrinsic
def view(_: Any, source: Any, skip: Any, kind: Any) -> Any:
    """A pointer to items of `kind`, `skip` items into `source`: a contiguous array or a pointer."""
    result = types.CPointer(kind.instance_type)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        start = values[0]
        if isinstance(source, types.Array):
            start = context.make_array(source)(context, builder, start).data
        return builder.bitcast(builder.gep(start, [values[1]]), context.get_value_type(result))

    return result(source, types.intp, kind), generate


@intrinsic
def at_address(_: Any, address: Any, kind: Any) -> Any:
    """A pointer to items of `kind`, for what `address_of` gave. The array must still exist."""
    result = types.CPointer(kind.instance_type)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        number = context.cast(builder, values[0], NUMBER, INDEX)
        return builder.inttoptr(number, context.get_value_type(result))

    return result(NUMBER, kind), generate


@intrinsic
def as_array(_: Any, pointer: Any, length: Any) -> Any:
    """The first `length` numbers of any pointer's memory, as an argument for an entry."""
    result = types.Array(NUMBER, 1, "C")

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        array = context.make_array(result)(context, builder)
        size = context.get_constant(INDEX, 8)
        data = builder.bitcast(values[0], context.get_value_type(NUMBERS))
        context.populate_array(
            array, data=data, shape=[values[1]], strides=[size], itemsize=size, meminfo=None
        )
        return array._getvalue()

    return result(pointer, INDEX), generate


@intrinsic
def load_lanes(_: Any, numbers: Any, skip: Any) -> Any:
    """The WIDTH numbers from `numbers[skip]` on. Unlike with `view`, they need not be aligned."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        first = builder.gep(values[0], [values[1]])
        pointer = builder.bitcast(first, context.get_value_type(LANES).as_pointer())
        return builder.load(pointer, align=8)

    return LANES(NUMBERS, types.intp), generate


@intrinsic
def stack(_: Any, count: Any, kind: Any) -> Any:
    """Uninitialised stack memory for `count` items, valid until the calling function returns."""
    item = kind.instance_type

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        memory = builder.alloca(context.get_data_type(item), size=values[0])
        # LLVM passes lanes on the stack, and assumes that the stack is still aligned for them.
        memory.align = 8 * WIDTH
        return memory

    return types.CPointer(item)(types.intp, kind), generate
