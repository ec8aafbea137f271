"""One lane: the functions of ``lanes``, from numba's public interface alone."""

from typing import Any

import numba
import numpy as np

from popfit.support.numerics.arrays import Floats

LANES = 1
DTYPE = np.dtype(np.float32)


@numba.njit
def spread(value: float) -> float:
    """Give every lane this value."""
    return np.float64(value)


@numba.njit
def where(condition: float, a: float, b: float) -> float:
    return a if condition else b


@numba.njit
def in_any(condition: float) -> bool:
    return bool(condition)


@numba.njit
def total(value: float) -> float:
    """Add up the lanes."""
    return value


@numba.njit
def gather(table: Floats, offsets: float) -> float:
    """Look each lane up in a flattened table of float32. An offset beyond it gives one of its ends."""
    return float(table.flat[int(max(offsets, 0)) if offsets < table.size else table.size - 1])


@numba.njit
def with_lanes(arrays: Any) -> Any:
    """Open to a kernel an array from ``new_lanes``, or all those in a named tuple. The caller owns them."""
    return arrays


@numba.njit(inline="always")  # inner kernels may call nothing that returns a new view
def by_lane(array: Floats) -> Floats:
    """See an array of lanes as plain numbers, with the lanes along a last axis."""
    return array.reshape((*array.shape, 1))
