"""Memory for kernels, which allocate nothing on the heap and count no references.

Constants reach a kernel as one flat array of doubles, since each further argument costs as much as
a tenth of a solve. Named tuples describe what is where, on both sides.
"""

# mypy: allow-untyped-decorators

from typing import Any, TypeAlias

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from ik_node.simd.lanes import WIDTH, Triple

Pointer: TypeAlias = Any

NUMBER, SHORT_NUMBER, INDEX = types.float64, types.float32, types.intp
VECTOR = Triple(NUMBER)
MATRIX = Triple(VECTOR)


def layout(record: type, **kinds: Any) -> Any:
    """The numba type of a named tuple whose fields are numbers, unless `kinds` says otherwise."""
    names: tuple[str, ...] = record._fields  # type: ignore[attr-defined]
    return types.BaseTuple.from_types([kinds.get(name, NUMBER) for name in names], record)


def flatten(*records: tuple[Any, ...]) -> NDArray[np.float64]:
    """Named tuples end to end, as `view` reads them. Matrices go column by column."""
    numbers: list[float] = []
    for record in records:
        for field in record:
            numbers += field.ravel("F").tolist() if isinstance(field, np.ndarray) else [field]
    return np.array(numbers, dtype=np.float64)


@intrinsic
def view(_: Any, source: Any, skip: Any, kind: Any) -> Any:
    """A pointer to items of `kind`, after `skip` items of a contiguous array or of a pointer."""
    result = types.CPointer(kind.instance_type)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        start = values[0]
        if isinstance(source, types.Array):
            start = context.make_array(source)(context, builder, start).data
        return builder.bitcast(builder.gep(start, [values[1]]), context.get_value_type(result))

    return result(source, types.intp, kind), generate


@intrinsic
def stack(_: Any, count: Any, kind: Any) -> Any:
    """Uninitialised stack memory for `count` items, valid until the calling function returns."""
    item = kind.instance_type

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        room = builder.alloca(context.get_data_type(item), size=values[0])
        # LLVM passes lanes on the stack without aligning it anew, so it must stay aligned for them.
        room.align = 8 * WIDTH
        return room

    return types.CPointer(item)(types.intp, kind), generate
