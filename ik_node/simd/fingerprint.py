"""A checksum of everything that is compiled into a kernel. It names the kernel's cache folder.

numba notices a change only in the file of the outermost kernel. We follow the kernel's global
names instead: into the code of each kernel that it calls, and to the value of each constant,
whichever file they come from. Other code, comments and docstrings do not count.

The checksum is taken from the loaded code, not from the files. So it is right even if a file is
replaced while the program runs.
"""

import dis
import enum
import hashlib
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.dispatcher import Dispatcher

from ik_node.simd.lanes import PROCESSOR, WIDTH

# This folder extends the compiler with types and operators, which no global name leads to.
_EXTENSIONS = b"".join(file.read_bytes() for file in sorted(Path(__file__).parent.glob("*.py")))
_COMPILER = (
    hashlib.sha256(_EXTENSIONS).hexdigest(),
    sys.implementation.cache_tag,
    numba.__version__,
    llvmlite.__version__,
    PROCESSOR,
    WIDTH,
)
# The compiler has its own code for the functions of these packages, so their names are enough.
_BUILT_IN = ("builtins", "math", "operator", "_operator", "numpy", "numba", "ik_node.simd")
_PLAIN = (bool, int, float, complex, str, bytes, type(None), type(...), slice, np.generic, np.dtype)


def fingerprint(*values: object) -> str:
    """Hash kernels and constants, with all that they use and the compiler's version and target.

    Raises:
        TypeError: A kernel uses a kind of value whose changes could not be noticed.
    """
    description = _Describer().describe((_COMPILER, values))
    return hashlib.sha256(description.encode()).hexdigest()[:32]


class _Describer:
    """Turns a value into a text that changes whenever the compiled code could."""

    def __init__(self) -> None:
        self._function_numbers: dict[FunctionType, int] = {}

    def describe(self, value: Any) -> str:
        if isinstance(value, _PLAIN) and not isinstance(value, enum.Enum):
            return repr(value)
        if _is_built_in(value):
            return f"{getattr(value, '__module__', '')}.{value.__name__}"
        return "(" + ",".join(self.describe(part) for part in self._parts(value)) + ")"

    def _parts(self, value: Any) -> list[Any]:
        if isinstance(value, tuple | list):
            return [type(value), *value]
        if isinstance(value, frozenset):
            return sorted(map(self.describe, value))
        if isinstance(value, dict):
            return sorted(value.items())
        if isinstance(value, np.ndarray):
            return [value.dtype, value.shape, value.strides, value.tobytes()]
        if isinstance(value, enum.Enum):
            return [type(value), value.name]
        if isinstance(value, numba.types.Type):
            return [type(value), value.name, value.key]
        if isinstance(value, Dispatcher):
            return [value.py_func, value.targetoptions]
        if isinstance(value, FunctionType):
            return self._function_parts(value)
        if isinstance(value, CodeType):
            return _code_parts(value, value.co_consts)
        if isinstance(value, enum.EnumMeta):
            members: Any = value.__members__
            return [_full_name(value), {name: member.value for name, member in members.items()}]
        if isinstance(value, type) and hasattr(value, "_field_defaults"):  # a named tuple
            record: Any = value
            return [_full_name(record), record._fields, record._field_defaults]
        raise TypeError(f"the kernel cache cannot notice changes in {value!r}, which a kernel uses")

    def _function_parts(self, function: FunctionType) -> list[Any]:
        if function in self._function_numbers:
            return [self._function_numbers[function]]
        self._function_numbers[function] = len(self._function_numbers)
        code = function.__code__
        constants = tuple(None if c is function.__doc__ else c for c in code.co_consts)
        return [
            _full_name(function),
            _code_parts(code, constants),
            function.__defaults__,
            function.__kwdefaults__,
            [cell.cell_contents for cell in function.__closure__ or ()],
            list(_global_values(code, function.__globals__)),
        ]


def _code_parts(code: CodeType, constants: tuple[Any, ...]) -> list[Any]:
    """What a code object does, without its file name and line numbers."""
    handlers = getattr(code, "co_exceptiontable", b"")  # since Python 3.11
    return [code.co_code, handlers, constants, code.co_names, code.co_varnames, code.co_argcount]


def _global_values(code: CodeType, namespace: dict[str, Any]) -> Iterator[Any]:
    """The value of each global name that the code reads. `module.name` gives that attribute."""
    module = None
    for instruction in dis.get_instructions(code):
        if instruction.opname == "EXTENDED_ARG":
            continue
        if module is not None and instruction.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            value = getattr(module, instruction.argval)
        elif module is not None:  # it is used in some other way, which `_Describer` refuses
            yield module
            return
        elif instruction.opname == "LOAD_GLOBAL" and instruction.argval in namespace:
            value = namespace[instruction.argval]
        else:
            continue
        module = value if isinstance(value, ModuleType) else None
        if module is None:
            yield value
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _global_values(constant, namespace)


def _is_built_in(value: Any) -> bool:
    """Whether the value is a function or a class that the compiler itself provides."""
    if isinstance(value, Dispatcher | numba.types.Type) or not callable(value):
        return False
    module = "numpy" if isinstance(value, np.ufunc) else getattr(value, "__module__", None)
    return any(f"{module}.".startswith(f"{package}.") for package in _BUILT_IN)


def _full_name(value: Any) -> str:
    return f"{value.__module__}.{value.__qualname__}"
