"""Several cases of one calculation side by side, each in a lane of the processor's vectors.

A kernel treats ``Lanes`` as it would one float, with + − × /, min, max, and exp, log, sqrt and floor of math.
A comparison gives 1 or 0 in each lane, for ``where`` and ``in_any``. ``scalar_lanes`` describes the rest.
"""

import math
from collections.abc import Mapping
from typing import Any

import numba
import numpy as np

from popfit.support.numerics.arrays import Floats
from popfit.support.numerics.fallback import works

Lanes = Any  # float32 in each lane
LaneArray = Any
_CACHE_LINE = 64  # bytes


def _try_llvm_lanes() -> bool:
    from popfit.support.compat import llvm_lanes

    own: Any = llvm_lanes

    @numba.njit
    def use_each(values: LaneArray, table: Floats) -> float:
        lanes = own.with_lanes(values)
        own.by_lane(lanes)[0, 0] = 1
        lanes[0] = own.where(lanes[0] > 0, math.exp(own.gather(table, lanes[0])), own.spread(2))
        return own.total(lanes[0]) + own.in_any(lanes[0] < 2)

    return use_each(np.zeros(1, own.DTYPE), np.zeros(2, np.float32)) == 2 * own.LANES


def _choose_lanes() -> Any:
    if works(_try_llvm_lanes, "posteriors"):
        from popfit.support.compat import llvm_lanes

        return llvm_lanes
    from popfit.support.numerics import scalar_lanes

    return scalar_lanes


_lanes = _choose_lanes()
LANES: int = _lanes.LANES
spread = _lanes.spread
where = _lanes.where
in_any = _lanes.in_any
total = _lanes.total
gather = _lanes.gather
with_lanes = _lanes.with_lanes
by_lane = _lanes.by_lane


def new_lanes(*shape: int) -> LaneArray:
    """Make zeros that begin on a line of the cache, so that no vector straddles two."""
    size = math.prod(shape) * _lanes.DTYPE.itemsize
    room = np.zeros(size + _CACHE_LINE, np.uint8)
    return np.ndarray(shape, _lanes.DTYPE, room, -room.__array_interface__["data"][0] % _CACHE_LINE)


def numbers(array: LaneArray) -> Floats:
    """See it from Python, with the lanes along a last axis."""
    return array[..., None].view(np.float32)


def as_lanes(values: Floats) -> LaneArray:
    """Take the last axis as the lanes. One of length 1 fills them all."""
    array = new_lanes(*values.shape[:-1])
    numbers(array)[:] = values
    return array


def carved(sizes: Mapping[str, int | tuple[int, ...]]) -> tuple[LaneArray, dict[str, LaneArray]]:
    """Make one array, and cut it into named ones of these shapes."""
    counts = [size if isinstance(size, int) else math.prod(size) for size in sizes.values()]
    whole, start, parts = new_lanes(sum(counts)), 0, {}
    for (name, shape), count in zip(sizes.items(), counts, strict=True):
        parts[name] = whole[start : start + count].reshape(shape)
        start += count
    return whole, parts
