"""A type for kernels that holds several float32 side by side, and is used as one number is.

It is written in LLVM's IR through numba's typing and lowering contexts. The operators gain a meaning for this
type alone. Fallback: ``numerics.lanes`` uses plain numbers, which is several times slower.
"""

import math
import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import llvmlite.binding
import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model

from popfit.support.compat.llvm_folding import folded_sum

LANES = 16 if llvmlite.binding.get_host_cpu_features().get("avx512f") else 8
DTYPE = np.dtype([("popfit_lanes", np.float32, LANES)])
_INDEX = ir.IntType(32)
_FLOATS, _INTEGERS = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(_INDEX, LANES)
_FUSED = ("contract",)
_NUMBERS = (types.Number, types.Boolean)
_MANTISSA_BITS = 23


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="popfit_lanes")

    def unify(self, _: Any, other: Any) -> Any:
        return self if isinstance(other, _NUMBERS) else None

    def can_convert_from(self, _: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, _NUMBERS) else None


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, front_type: Any) -> None:
        super().__init__(manager, front_type, _FLOATS)


_lanes = _LanesType()


def _floats(value: float) -> Any:
    return _FLOATS([float(np.float32(value))] * LANES)


def _integers(value: int) -> Any:
    return _INTEGERS([value] * LANES)


@lower_cast(types.Number, _LanesType)
@lower_cast(types.Boolean, _LanesType)
def _spread(context: Any, builder: Any, source: Any, _: Any, value: Any) -> Any:
    number = context.cast(builder, value, source, types.float32)
    first = builder.insert_element(_FLOATS(ir.Undefined), number, _INDEX(0))
    return builder.shuffle_vector(first, first, _integers(0))


def _define(function: Callable[..., Any], count: int, emit: Callable[..., Any]) -> None:
    """Let ``function`` take lanes, and plain numbers beside them."""

    class Template(AbstractTemplate):
        def generic(self, arguments: Any, _: Any) -> Any:
            return _lanes(*[_lanes] * count) if len(arguments) == count and _lanes in arguments else None

    infer_global(function)(Template)
    lower_builtin(function, *[_LanesType] * count)(lambda _, builder, __, args: emit(builder, *args))


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=_FUSED)


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, a, b), _floats(1), _floats(0))


def _of_llvm(name: str) -> Callable[..., Any]:
    kind = ir.FunctionType(_FLOATS, [_FLOATS])
    return lambda builder, a: builder.call(
        cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f32"), [a]
    )


_add, _subtract, _multiply, _divide = map(_arithmetic, ("fadd", "fsub", "fmul", "fdiv"))


def _smaller(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", b, a), b, a)


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", b, a), b, a)


def _series(builder: Any, x: Any, coefficients: list[float]) -> Any:
    terms = map(_floats, reversed(coefficients))
    return reduce(lambda total, term: _add(builder, _multiply(builder, total, x), term), terms)


def _exp(builder: Any, x: Any) -> Any:
    """Write it as 2ⁿ eʳ. The power stops at ±87, which is about where float32 ends."""
    x = _smaller(builder, _larger(builder, x, _floats(-87)), _floats(87))
    rounder = 1.5 * 2**_MANTISSA_BITS  # a sum with it has n in its last bits
    rounded = _add(builder, _multiply(builder, x, _floats(1 / math.log(2))), _floats(rounder))
    n = _subtract(builder, rounded, _floats(rounder))
    for part in (355 / 512, math.log(2) - 355 / 512):  # the first product is exact
        x = _subtract(builder, x, _multiply(builder, n, _floats(part)))
    exponent = builder.add(builder.bitcast(rounded, _INTEGERS), _integers(127))
    power = builder.bitcast(builder.shl(exponent, _integers(_MANTISSA_BITS)), _FLOATS)
    return _multiply(builder, power, _series(builder, x, [1 / math.factorial(k) for k in range(8)]))


def _log(builder: Any, x: Any) -> Any:
    """Write x as 2ⁿ m, with m within √2 of 1, and ln m as 2 artanh((m − 1) / (m + 1))."""
    bits, shift = builder.bitcast(x, _INTEGERS), _integers(_MANTISSA_BITS)
    n = builder.ashr(builder.sub(bits, builder.bitcast(_floats(0.5**0.5), _INTEGERS)), shift)
    m = builder.bitcast(builder.sub(bits, builder.shl(n, shift)), _FLOATS)
    ratio = _divide(builder, _subtract(builder, m, _floats(1)), _add(builder, m, _floats(1)))
    series = _series(builder, _multiply(builder, ratio, ratio), [2 / k for k in range(1, 10, 2)])
    whole = _multiply(builder, builder.sitofp(n, _FLOATS), _floats(math.log(2)))
    is_valid = builder.and_(
        builder.fcmp_ordered(">", x, _floats(0)), builder.fcmp_ordered("<", x, _floats(math.inf))
    )
    return builder.select(
        is_valid, _add(builder, whole, _multiply(builder, ratio, series)), _floats(math.nan)
    )


_OF_TWO: dict[Any, Callable[..., Any]] = {
    **dict.fromkeys((operator.add, operator.iadd), _add),
    **dict.fromkeys((operator.sub, operator.isub), _subtract),
    **dict.fromkeys((operator.mul, operator.imul), _multiply),
    **dict.fromkeys((operator.truediv, operator.itruediv), _divide),
    operator.lt: _comparison("<"),
    operator.gt: _comparison(">"),
    operator.eq: _comparison("=="),
    operator.ne: _comparison("!="),
    min: _smaller,
    max: _larger,
}
for _function, _emit in _OF_TWO.items():
    _define(_function, 2, _emit)
_define(operator.neg, 1, ir.IRBuilder.fneg)
_define(math.sqrt, 1, _of_llvm("sqrt"))
_define(math.floor, 1, _of_llvm("floor"))
_define(math.exp, 1, _exp)
_define(math.log, 1, _log)


def _is_true(builder: Any, value: Any) -> Any:
    return builder.fcmp_unordered("!=", value, _floats(0))


@intrinsic
def spread(_: Any, value: Any) -> Any:
    return _lanes(_lanes), lambda _, __, ___, args: args[0]


@intrinsic
def where(_: Any, condition: Any, a: Any, b: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, args: Any) -> Any:
        return builder.select(_is_true(builder, args[0]), args[1], args[2])

    return _lanes(_lanes, _lanes, _lanes), generate


@intrinsic
def in_any(_: Any, condition: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, args: Any) -> Any:
        bits = builder.bitcast(_is_true(builder, args[0]), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(_lanes), generate


@intrinsic
def total(_: Any, value: Any) -> Any:
    return types.float32(_lanes), lambda _, builder, __, args: folded_sum(builder, args[0])


@intrinsic
def gather(_: Any, table: Any, offsets: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        array = context.make_array(table)(context, builder, args[0])
        last = _spread(context, builder, types.intp, _lanes, builder.sub(array.nitems, array.nitems.type(1)))
        inside = builder.select(builder.fcmp_ordered("<", args[1], last), args[1], last)
        places = builder.fptosi(_larger(builder, inside, _floats(0)), _INTEGERS)
        found = _FLOATS(ir.Undefined)
        for lane in map(_INDEX, range(LANES)):
            number = builder.load(builder.gep(array.data, [builder.extract_element(places, lane)]))
            found = builder.insert_element(found, number, lane)
        return found

    return (_lanes(table, _lanes), generate) if table.layout == "C" and table.dtype == types.float32 else None


def _is_named_tuple(kind: Any) -> bool:
    return isinstance(kind, types.BaseNamedTuple)


def _seen_as(kind: Any) -> Any:
    if _is_named_tuple(kind):
        return types.BaseTuple.from_types(list(map(_seen_as, kind)), kind.instance_class)
    if isinstance(kind, types.Array) and kind.dtype == from_dtype(DTYPE):
        return types.Array(_lanes, kind.ndim, kind.layout, aligned=False)
    return kind


def _recast(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if _is_named_tuple(kind):
        members = zip(kind, cgutils.unpack_tuple(builder, value), strict=True)
        return context.make_tuple(
            builder, _seen_as(kind), [_recast(context, builder, *one) for one in members]
        )
    if not isinstance(kind, types.Array):
        return value
    old, new = (
        context.make_array(kind)(context, builder, value),
        context.make_array(_seen_as(kind))(context, builder),
    )
    new.data = builder.bitcast(old.data, new.data.type)
    new.nitems, new.itemsize, new.shape, new.strides = old.nitems, old.itemsize, old.shape, old.strides
    return new._getvalue()


@intrinsic
def with_lanes(_: Any, arrays: Any) -> Any:
    return _seen_as(arrays)(arrays), lambda context, builder, _, args: _recast(
        context, builder, arrays, args[0]
    )


@intrinsic
def by_lane(_: Any, array: Any) -> Any:
    numbers = types.Array(types.float32, array.ndim + 1, "C")

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        old, new = (
            context.make_array(array)(context, builder, args[0]),
            context.make_array(numbers)(context, builder),
        )
        size = old.nitems.type
        shape = [*cgutils.unpack_tuple(builder, old.shape), size(LANES)]
        strides = [*cgutils.unpack_tuple(builder, old.strides), size(4)]
        data = builder.bitcast(old.data, new.data.type)
        context.populate_array(new, data=data, shape=shape, strides=strides, itemsize=size(4), meminfo=None)
        return new._getvalue()

    return (numbers(array), generate) if array.layout == "C" and array.dtype == _lanes else None
