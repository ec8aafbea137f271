"""A matrix that all lanes share, times a vector in each. Zeros at the ends of its rows cost nothing."""

from typing import NamedTuple

import numpy as np

from popfit.support.numerics.arrays import Floats
from popfit.support.numerics.compiled import inner_kernel
from popfit.support.numerics.lanes import LaneArray, spread

_BLOCK = 8  # rows, whose sums stay in registers


def padded(size: int) -> int:
    """Give the room that a product of this size needs."""
    return size + -size % _BLOCK


class Matrix(NamedTuple):
    blocks: Floats  # float32: block × column × row
    # Block × (the first column that is not zero, and the one after the last). Being unsigned spares numba its
    # test for negative indices.
    spans: np.ndarray

    @classmethod
    def of(cls, values: Floats) -> "Matrix":
        n_rows, n_columns = values.shape
        rows = np.zeros((padded(n_rows), max(n_columns, 1)), np.float32)
        rows[:n_rows, :n_columns] = values
        blocks = rows.reshape(-1, _BLOCK, rows.shape[1])
        is_used = np.logical_or.reduce(blocks != 0, axis=1)
        spans = np.empty((len(blocks), 2), np.uint64)
        spans[:, 0] = is_used.argmax(axis=1)
        spans[:, 1] = (rows.shape[1] - is_used[:, ::-1].argmax(axis=1)) * is_used.any(axis=1)
        return cls(blocks.transpose(0, 2, 1).copy(), spans)


class Linear(NamedTuple):
    """A linear map, and its transpose, which carries a gradient back through it."""

    forward: Matrix
    back: Matrix

    @classmethod
    def of(cls, values: Floats) -> "Linear":
        return cls(Matrix.of(values), Matrix.of(values.T))


@inner_kernel
def multiply(matrix: Matrix, vector: LaneArray, out: LaneArray) -> None:
    for block in range(len(matrix.spans)):
        a = b = c = d = e = f = g = h = spread(0.0)
        for column in range(matrix.spans[block, 0], matrix.spans[block, 1]):
            x, own = vector[column], matrix.blocks[block, column]
            a, b, c, d = a + own[0] * x, b + own[1] * x, c + own[2] * x, d + own[3] * x
            e, f, g, h = e + own[4] * x, f + own[5] * x, g + own[6] * x, h + own[7] * x
        at = block * _BLOCK
        out[at], out[at + 1], out[at + 2], out[at + 3] = a, b, c, d
        out[at + 4], out[at + 5], out[at + 6], out[at + 7] = e, f, g, h


@inner_kernel
def dot(first: LaneArray, second: LaneArray) -> LaneArray:
    found = spread(0.0)
    for i in range(first.size):
        found += first[i] * second[i]
    return found
