"""SIMD vectors of doubles (lanes), so that a kernel runs four or eight configurations at once.

A kernel writes `a * b + c` on `Lanes`, and LLVM emits vector instructions. A `Triple` has three
parts: x, y and z. A triple of numbers is a vector, and a triple of vectors is a matrix, column by
column. Arithmetic is element-wise, and broadcasts the operand that has fewer parts. Its result has
lanes if any operand has.

Everything here works only inside compiled code.
"""

# mypy: allow-subclassing-any, allow-untyped-decorators

import operator
import os
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import binding, ir
from numba.core import cgutils, codegen, config, types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    make_attribute_wrapper,
    models,
    register_model,
)

_FEATURES = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
# What the kernels are compiled for.
PROCESSOR = (
    binding.get_process_triple(),
    config.CPU_NAME or binding.get_host_cpu_name(),
    _FEATURES,
)
# The number of lanes, which fill one register. With two registers for each value, the values would
# spill to memory at less than half the speed. Tests choose a width with the environment variable.
WIDTH = int(os.environ.get("_IK_NODE_LANES") or (8 if "+avx512f" in _FEATURES else 4))

# For annotations only: these values exist only inside compiled code.
Lanes: TypeAlias = Any
Mask: TypeAlias = Any
Vector: TypeAlias = Any
Matrix: TypeAlias = Any

_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(1), WIDTH)
_INDICES = ir.VectorType(ir.IntType(32), WIDTH)


class _Packed(types.Type):
    """The numba type of one vector register."""


class Triple(types.Type):
    """The numba type of three parts of one type: x, y and z."""

    def __init__(self, part: types.Type) -> None:
        self.part = part
        super().__init__(f"Triple({part})")


LANES = _Packed("Lanes")
MASK = _Packed("Mask")
VECTORS = Triple(LANES)
MATRICES = Triple(VECTORS)


@register_model(_Packed)
class _PackedModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Packed) -> None:
        super().__init__(manager, kind, _DOUBLES if kind == LANES else _BITS)


@register_model(Triple)
class _TripleModel(models.StructModel):
    def __init__(self, manager: Any, kind: Triple) -> None:
        super().__init__(manager, kind, [(name, kind.part) for name in "xyz"])


for _name in "xyz":
    make_attribute_wrapper(Triple, _name, _name)


@lower_cast(types.Number, _Packed)
def _repeat(context: Any, builder: Any, kind: Any, _: Any, number: Any) -> Any:
    number = context.cast(builder, number, kind, types.float64)
    first = builder.insert_element(_DOUBLES(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _INDICES(None))


def _depth(kind: Any) -> int:
    """0 for a number or lanes, 1 for a vector, and 2 for a matrix."""
    return 1 + _depth(kind.part) if isinstance(kind, Triple) else 0


def _shaped_like(kinds: Any, leaf: Any) -> Any:
    """The type that has the shape of the deepest of `kinds`, and elements of type `leaf`."""
    for _ in range(max(map(_depth, kinds))):
        leaf = Triple(leaf)
    return leaf


def _leaf(kind: Any) -> Any:
    """The type of a triple's elements."""
    return _leaf(kind.part) if isinstance(kind, Triple) else kind


def _part_by_part(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Make a code generator that applies `emit` to its operands element-wise."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def apply(operands: list[tuple[Any, Any]]) -> Any:
            if any(isinstance(kind, Triple) for kind, _ in operands):
                parts = [apply([part(*operand, i) for operand in operands]) for i in range(3)]
                return cgutils.make_anonymous_struct(builder, parts)
            return emit(builder, *(packed(*operand) for operand in operands))

        def part(kind: Any, value: Any, i: int) -> tuple[Any, Any]:
            if isinstance(kind, Triple):
                return kind.part, builder.extract_value(value, i)
            return kind, value

        def packed(kind: Any, value: Any) -> Any:
            if isinstance(kind, _Packed):
                return value
            is_plain = _leaf(signature.return_type) == types.float64
            return context.cast(builder, value, kind, types.float64 if is_plain else LANES)

        return apply(list(zip(signature.args, values, strict=True)))

    return generate


def _define_operator(symbols: Any, leaf: _Packed, emit: Callable[..., Any], arity: int = 2) -> None:
    """Define Python operators on lanes and triples. `leaf` is the result's element type."""

    class Template(AbstractTemplate):
        def generic(self, kinds: Any, _: Any) -> Any:
            if not any(isinstance(kind, _Packed | Triple) for kind in kinds):
                return None
            is_plain = leaf == LANES and LANES not in map(_leaf, kinds)
            return _shaped_like(kinds, types.float64 if is_plain else leaf)(*kinds)

    for symbol in symbols:
        infer_global(symbol)(type("Operator", (Template,), {"key": symbol}))
        for ours in (_Packed, Triple):
            if arity == 1:
                lower_builtin(symbol, ours)(_part_by_part(emit))
                continue
            for other in (_Packed, Triple, types.Number):
                lower_builtin(symbol, ours, other)(_part_by_part(emit))
            lower_builtin(symbol, types.Number, ours)(_part_by_part(emit))


def _arithmetic(name: str) -> Callable[..., Any]:
    # `contract` allows fused multiply-adds and assumes nothing about infinities.
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=["contract"])


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)


def _llvm_function(name: str) -> Callable[..., Any]:
    def emit(builder: Any, a: Any) -> Any:
        kind = ir.FunctionType(a.type, [a.type])
        suffix = f"v{WIDTH}f64" if a.type == _DOUBLES else "f64"
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.{suffix}")
        return builder.call(function, [a])

    return emit


def _pick(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(symbol, a, b), a, b)


def _compiled_only(name: str) -> Callable[..., Any]:
    """Make a function that kernels can call once `_define_operator` has defined it."""

    def stub(*_: Any) -> Any:
        raise TypeError(f"{name} works only inside compiled code")

    stub.__name__ = stub.__qualname__ = name
    return stub


sqrt = _compiled_only("sqrt")
rint = _compiled_only("rint")
minimum = _compiled_only("minimum")
maximum = _compiled_only("maximum")

_define_operator((operator.add, operator.iadd), LANES, _arithmetic("fadd"))
_define_operator((operator.sub, operator.isub), LANES, _arithmetic("fsub"))
_define_operator((operator.mul, operator.imul), LANES, _arithmetic("fmul"))
_define_operator((operator.truediv,), LANES, _arithmetic("fdiv"))
_define_operator((operator.lt,), MASK, _comparison("<"))
_define_operator((operator.le,), MASK, _comparison("<="))
_define_operator((operator.gt,), MASK, _comparison(">"))
_define_operator((operator.ge,), MASK, _comparison(">="))
_define_operator((operator.eq,), MASK, _comparison("=="))
_define_operator((operator.and_, operator.iand), MASK, ir.IRBuilder.and_)
_define_operator((operator.or_, operator.ior), MASK, ir.IRBuilder.or_)
_define_operator((minimum,), LANES, _pick("<"))
_define_operator((maximum,), LANES, _pick(">"))
_define_operator((operator.invert,), MASK, lambda builder, a: builder.xor(a, _BITS(1)), arity=1)
_define_operator((operator.neg,), LANES, ir.IRBuilder.fneg, arity=1)
_define_operator((abs,), LANES, _llvm_function("fabs"), arity=1)
_define_operator((sqrt,), LANES, _llvm_function("sqrt"), arity=1)
_define_operator((rint,), LANES, _llvm_function("rint"), arity=1)


@intrinsic
def lanes(_: Any, value: Any) -> Any:
    """A number, or a triple of numbers, repeated in every lane."""
    return _shaped_like([value], LANES)(value), _part_by_part(lambda _, a: a)


@intrinsic
def where(_: Any, mask: Any, yes: Any, no: Any) -> Any:
    """`yes` in the lanes where the mask is true, `no` in the others."""
    return _shaped_like([mask, yes, no], LANES)(mask, yes, no), _part_by_part(ir.IRBuilder.select)


@intrinsic
def triple(_: Any, x: Any, y: Any, z: Any) -> Any:
    """A vector of three numbers, or a matrix of three columns. A number among lanes is repeated."""
    part = LANES if LANES in (x, y, z) else x

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        parts = [context.cast(builder, value, kind, part) for value, kind in pairs]
        return cgutils.make_anonymous_struct(builder, parts)

    return Triple(part)(x, y, z), generate


@intrinsic
def lane_numbers(_: Any) -> Any:
    """0, 1, 2 and so on, each in its own lane."""
    return LANES(), lambda *_: _DOUBLES([float(i) for i in range(WIDTH)])


@intrinsic
def no_lane(_: Any) -> Any:
    """The mask that is false in every lane."""
    return MASK(), lambda *_: _BITS(None)


@intrinsic
def lane(_: Any, value: Any, index: Any) -> Any:
    """The number in one lane."""
    return types.float64(LANES, types.intp), lambda _, builder, __, a: builder.extract_element(*a)


@intrinsic
def bits(_: Any, mask: Any) -> Any:
    """A mask as an integer whose bit i is lane i. It is nonzero if any lane is true."""

    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(WIDTH)), cgutils.intp_t)

    return types.intp(MASK), generate


@intrinsic
def lowest_bit(_: Any, number: Any) -> Any:
    """The index of the lowest bit that is set. For the `bits` of a mask, its first true lane."""
    return types.intp(types.intp), lambda _, builder, __, a: builder.cttz(a[0], ir.IntType(1)(0))


@intrinsic
def largest(_: Any, value: Any) -> Any:
    """The largest number of any lane, in every lane."""

    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        (result,) = values
        step = WIDTH
        while step := step // 2:
            partners = _INDICES([i ^ step for i in range(WIDTH)])
            result = _pick(">")(builder, result, builder.shuffle_vector(result, result, partners))
        return result

    return LANES(LANES), generate


@intrinsic
def polynomial(_: Any, x: Any, coefficients: Any) -> Any:
    """c₀ + c₁x + c₂x² + …, with the even and odd terms summed in parallel to halve the latency."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        add = _arithmetic("fadd")
        multiply = _arithmetic("fmul")
        numbers = cgutils.unpack_tuple(builder, values[1])
        terms = [context.cast(builder, c, types.float64, LANES) for c in numbers]
        square = multiply(builder, values[0], values[0])
        even = terms[::2]
        odd = terms[1::2]
        for half in (even, odd):
            while len(half) > 1:
                half.append(add(builder, multiply(builder, half.pop(), square), half.pop()))
        return add(builder, even[0], multiply(builder, odd[0], values[0]))

    return LANES(LANES, coefficients), generate
