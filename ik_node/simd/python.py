"""Calls from a kernel back into Python.

An entry that runs without the GIL puts `take_gil` and `release_gil` around all its calls. It keeps
the GIL in between, since each wait for it can take milliseconds while other threads are busy.

If a call raises an exception, the later calls do nothing, and `release_gil` raises it.
"""

# mypy: allow-untyped-decorators

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

_C_INT = ir.IntType(32)
_UNLOCKED = _C_INT(1)  # what PyGILState_Ensure returns to a thread that did not hold the GIL


def _call_c(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


@intrinsic
def take_gil(_: Any) -> Any:
    """Take the GIL, which this thread must not hold."""

    def generate(context: Any, builder: Any, _: Any, __: Any) -> Any:
        _call_c(builder, "PyGILState_Ensure", _C_INT)
        return context.get_dummy_value()

    return types.none(), generate


@intrinsic
def release_gil(_: Any) -> Any:
    """Undo `take_gil`. If a call into Python has raised an exception, the kernel ends with it."""

    def generate(context: Any, builder: Any, _: Any, __: Any) -> Any:
        raised = context.get_python_api(builder).c_api_error()
        _call_c(builder, "PyGILState_Release", ir.VoidType(), _UNLOCKED)
        with builder.if_then(raised, likely=False):
            context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    return types.none(), generate


@intrinsic
def call_python(_: Any, address: Any, argument: Any) -> Any:
    """Call the Python object whose `id` is `address` with an integer. The object must exist.

    Returns its result as a float, or 0 if this call or an earlier one has raised an exception.
    """

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        api = context.get_python_api(builder)
        result = cgutils.alloca_once_value(builder, ir.DoubleType()(0.0))
        with builder.if_then(builder.not_(api.c_api_error()), likely=True):
            number = context.cast(builder, values[0], types.float64, types.intp)
            given = api.long_from_ssize_t(values[1])
            returned = api.call_function_objargs(builder.inttoptr(number, api.pyobj), [given])
            api.decref(given)
            with builder.if_then(cgutils.is_not_null(builder, returned), likely=True):
                builder.store(api.float_as_double(returned), result)
                api.decref(returned)
        return builder.load(result)

    return types.float64(types.float64, types.intp), generate
