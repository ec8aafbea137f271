"""A vector of float64 for kernels, for the loops that LLVM does not vectorise by itself.

Offsets count elements from the start of a C-contiguous array, and are not checked.
"""

from typing import Any

import numba
import numpy as np

from popfit.support.numerics.arrays import Floats
from popfit.support.numerics.fallback import works


def _try_llvm_vectors() -> bool:
    from popfit.support.compat import llvm_vectors

    simd: Any = llvm_vectors

    @numba.njit
    def use_each(values: Floats) -> float:
        vector = simd.smaller(simd.larger(simd.load(values, 0), simd.splat(0.0)), simd.splat(9.0))
        simd.store(values, 0, simd.fma(vector, vector, simd.subtract(simd.multiply(vector, vector), vector)))
        return simd.total(simd.load(values, 0))

    return use_each(np.full(simd.LANES, 3.0)) == 15 * simd.LANES


def _choose_vectors() -> Any:
    if works(_try_llvm_vectors, "fits"):
        from popfit.support.compat import llvm_vectors

        return llvm_vectors
    from popfit.support.numerics import scalar_vectors

    return scalar_vectors


_vectors = _choose_vectors()
LANES: int = _vectors.LANES
load = _vectors.load
store = _vectors.store
splat = _vectors.splat
total = _vectors.total
fma = _vectors.fma
subtract = _vectors.subtract
multiply = _vectors.multiply
smaller = _vectors.smaller
larger = _vectors.larger
