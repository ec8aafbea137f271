"""A vector of float64 for kernels, written in LLVM's IR through numba's typing and lowering contexts.

LLVM does not vectorise the resampling and the matrix products by itself, and they are most of a fit.
Fallback: ``numerics.simd`` uses vectors of one number, which is slower and gives the same results to
rounding.
"""

from collections.abc import Callable
from typing import Any

import llvmlite.binding
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from popfit.support.compat.llvm_folding import folded_sum

LANES = 8 if llvmlite.binding.get_host_cpu_features().get("avx512f") else 4
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="popfit_vector")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, front_type: Any) -> None:
        super().__init__(manager, front_type, _DOUBLES)


_vector = _VectorType()


def _address(context: Any, builder: Any, array_type: Any, array: Any, offset: Any) -> tuple[Any, Any]:
    data = context.make_array(array_type)(context, builder, array).data
    stored = ir.VectorType(context.get_value_type(array_type.dtype), LANES)
    return builder.bitcast(builder.gep(data, [offset]), stored.as_pointer()), stored


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        pointer, stored = _address(context, builder, array, *args)
        value = builder.load(pointer, align=4, typ=stored)
        return value if array.dtype == types.float64 else builder.fpext(value, _DOUBLES)

    return (_vector(array, types.intp), generate) if array.layout == "C" else None


@intrinsic
def store(_: Any, array: Any, offset: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, array, args[0], args[1])[0], align=8)

    writable = array.layout == "C" and array.dtype == types.float64
    return (types.none(array, types.intp, _vector), generate) if writable else None


@intrinsic
def splat(_: Any, value: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, args: Any) -> Any:
        first = builder.insert_element(_DOUBLES(ir.Undefined), args[0], _INDEX(0))
        return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)([0] * LANES))

    return _vector(types.float64), generate


@intrinsic
def total(_: Any, value: Any) -> Any:
    return types.float64(_vector), lambda _, builder, __, args: folded_sum(builder, args[0])


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, args: Any) -> Any:
        name = f"llvm.fmuladd.v{LANES}f64"
        if name not in builder.module.globals:
            ir.Function(builder.module, ir.FunctionType(_DOUBLES, [_DOUBLES] * 3), name)
        return builder.call(builder.module.globals[name], args)

    return _vector(_vector, _vector, _vector), generate


def _elementwise(emit: Callable[..., Any]) -> Any:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        return _vector(_vector, _vector), lambda _, builder, __, args: emit(builder, *args)

    return apply


subtract = _elementwise(ir.IRBuilder.fsub)
multiply = _elementwise(ir.IRBuilder.fmul)
smaller = _elementwise(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
larger = _elementwise(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
