"""An argument type for arrays that come straight from a caller, and may be anything.

In Python, testing an array's class, element type and dimensions takes a twentieth of a solve. Here
the kernel's entry reads them from the object, where NumPy's C interface says they are.
"""

# mypy: allow-subclassing-any, allow-untyped-decorators

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.extending import NativeValue, models, register_model, unbox

_BYTE = ir.IntType(8)
_INT = ir.IntType(32)
_POINTER = _BYTE.as_pointer()
# PyArrayObject after Python's header: data, nd, dimensions, strides, base and descr.
_ARRAY = ir.LiteralStructType([_POINTER, _INT, _POINTER, _POINTER, _POINTER, _POINTER])
# PyArray_Descr after that header: typeobj, kind, type and byteorder.
_DESCRIPTOR = ir.LiteralStructType([_POINTER, _BYTE, _BYTE, _BYTE])
_SWAPPED = np.dtype(np.float64).newbyteorder().byteorder

# The class is linked by name, since its address differs in the process that loads a cached kernel.
_ARRAY_CLASS = "ik_node_ndarray"
binding.add_symbol(_ARRAY_CLASS, id(np.ndarray))


class _ArrayOrEmpty(types.Array):
    def __init__(self, dimensions: int) -> None:
        name = f"array_or_empty({dimensions})"
        super().__init__(types.float64, dimensions, "A", readonly=True, name=name)


register_model(_ArrayOrEmpty)(models.ArrayModel)


def array_or_empty(dimensions: int) -> Any:
    """The type of an argument of an `unchecked` entry that may be any Python object.

    The kernel gets an empty array, unless the object is a float64 array with so many dimensions.
    """
    return _ArrayOrEmpty(dimensions)


@unbox(_ArrayOrEmpty)
def _unbox(kind: _ArrayOrEmpty, given: Any, c: Any) -> Any:
    builder = c.builder
    array = c.context.make_array(kind)(c.context, builder)  # filled with zeros
    given = builder.bitcast(given, _POINTER)
    array_class = builder.module.globals.get(_ARRAY_CLASS)
    if array_class is None:
        array_class = ir.GlobalVariable(builder.module, _BYTE, _ARRAY_CLASS)
    its_class = builder.bitcast(c.pyapi.get_type(given), _POINTER)
    with builder.if_then(builder.icmp_unsigned("==", its_class, array_class), likely=True):
        _, dimensions, _, _, _, descriptor = _fields(builder, given, _ARRAY)
        _, _, letter, order = _fields(builder, descriptor, _DESCRIPTOR)
        fits = builder.icmp_signed("==", dimensions, _INT(kind.ndim))
        fits = builder.and_(fits, builder.icmp_signed("==", letter, _BYTE(ord("d"))))
        fits = builder.and_(fits, builder.icmp_signed("!=", order, _BYTE(ord(_SWAPPED))))
        with builder.if_then(fits, likely=True):
            c.pyapi.numba_array_adaptor(given, builder.bitcast(array._getpointer(), _POINTER))
    return NativeValue(array._getvalue())


def _fields(builder: Any, python_object: Any, layout: Any) -> Any:
    """The fields that follow the header of a Python object."""
    body = builder.gep(python_object, [_INT(object.__basicsize__)])
    return cgutils.unpack_tuple(builder, builder.load(builder.bitcast(body, layout.as_pointer())))
