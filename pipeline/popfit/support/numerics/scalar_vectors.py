"""Vectors of one number: the operations of ``simd``, from numba's public interface alone."""

import numba
import numpy as np

from popfit.support.numerics.arrays import Floats

LANES = 1


@numba.njit
def load(array: Floats, offset: int) -> float:
    return np.float64(array.flat[offset])


@numba.njit
def store(array: Floats, offset: int, value: float) -> None:
    array.flat[offset] = value


@numba.njit
def splat(value: float) -> float:
    return np.float64(value)


@numba.njit
def total(value: float) -> float:
    return value


@numba.njit
def fma(a: float, b: float, c: float) -> float:
    return a * b + c


@numba.njit
def subtract(a: float, b: float) -> float:
    return a - b


@numba.njit
def multiply(a: float, b: float) -> float:
    return a * b


@numba.njit
def smaller(a: float, b: float) -> float:
    return min(a, b)


@numba.njit
def larger(a: float, b: float) -> float:
    return max(a, b)
