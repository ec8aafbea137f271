"""Matrix products in float64 whose every element is summed in one fixed order.

BLAS rounds a row differently depending on how many rows come with it, which would make
results depend on the chunk size. These also read float32 input without a converted copy.
"""

from typing import Any

import numpy as np

from popfit.support.numerics.arrays import Floats
from popfit.support.numerics.compiled import inlined_kernel, inner_kernel, kernel, reduction_kernel
from popfit.support.numerics.simd import LANES, fma, load, splat, total

_SPAN = 1024  # four rows of this length stay in the first-level cache
_PANEL = 36  # and this many in the second


@inlined_kernel
def _add_products(value: Any, others: Any, sums: Any) -> Any:
    return fma(value, others[0], sums[0]), fma(value, others[1], sums[1]), fma(value, others[2], sums[2])


@inner_kernel
def _four_rows(matrix: Floats, first: int, shift: int) -> tuple[int, int, int, int]:
    """Return the flat offsets of four rows.

    Past the end the last row repeats, so one code path serves all.
    """
    last = matrix.shape[0] - 1
    width = matrix.shape[1]
    return (
        first * width + shift,
        min(first + 1, last) * width + shift,
        min(first + 2, last) * width + shift,
        min(first + 3, last) * width + shift,
    )


@inner_kernel
def _add_totals(out: Floats, row: int, column: int, sums: Any) -> None:
    if row < out.shape[0]:
        totals = total(sums[0]), total(sums[1]), total(sums[2])
        for k in range(min(3, out.shape[1] - column)):
            out[row, column + k] += totals[k]


@inner_kernel
def _add_tile(a: Floats, b: Floats, shift: int, i: int, j: int, start: int, stop: int, out: Floats) -> None:
    """Add the products of four rows of ``a`` with three of ``b`` to ``out``.

    Twelve sums and their operands just fill the registers of AVX2.
    """
    at = _four_rows(a, i, shift)
    bt = _four_rows(b, j, 0)
    zero = splat(0.0)
    s0 = s1 = s2 = s3 = (zero, zero, zero)
    for q in range(start, stop, LANES):
        others = load(b, bt[0] + q), load(b, bt[1] + q), load(b, bt[2] + q)
        s0 = _add_products(load(a, at[0] + q), others, s0)
        s1 = _add_products(load(a, at[1] + q), others, s1)
        s2 = _add_products(load(a, at[2] + q), others, s2)
        s3 = _add_products(load(a, at[3] + q), others, s3)
    _add_totals(out, i, j, s0)
    _add_totals(out, i + 1, j, s1)
    _add_totals(out, i + 2, j, s2)
    _add_totals(out, i + 3, j, s3)


@kernel
def _products(a: Floats, b: Floats, shift: int, symmetric: bool) -> Floats:
    rows = a.shape[0]
    columns = b.shape[0]
    length = b.shape[1]
    out = np.zeros((rows, columns))
    whole = length - length % LANES
    for panel in range(0, columns, _PANEL):
        for start in range(0, whole, _SPAN):
            for i in range(panel if symmetric else 0, rows, 4):
                for j in range(panel, min(panel + _PANEL, columns, i + 4 if symmetric else columns), 3):
                    _add_tile(a, b, shift, i, j, start, min(start + _SPAN, whole), out)
    for i in range(rows):
        for j in range(i + 1 if symmetric else columns):
            for q in range(whole, length):
                out[i, j] += np.float64(a[i, shift + q]) * b[j, q]
            if symmetric:
                out[j, i] = out[i, j]
    return out


def row_products(a: Floats, b: Floats, shift: int = 0) -> Floats:
    """Return ``a[:, shift : shift + b.shape[1]] @ b.T``."""
    if not 0 <= shift <= a.shape[1] - b.shape[1]:
        raise ValueError(f"rows of {b.shape[1]} do not fit into rows of {a.shape[1]} at {shift}")
    return _products(np.ascontiguousarray(a), np.ascontiguousarray(b, dtype=float), shift, False)


def gram_matrix(rows: Floats) -> Floats:
    """Return ``rows @ rows.T``, at half the cost of a general product."""
    rows = np.ascontiguousarray(rows, dtype=float)
    return _products(rows, rows, 0, True)


@reduction_kernel
def vector_products(rows: Floats, vector: Floats, shift: int) -> Floats:
    """Return ``rows[:, shift : shift + vector.size] @ vector``."""
    out = np.empty(rows.shape[0])
    last = rows.shape[0] - 1
    quarter = (rows.shape[0] + 3) // 4
    # The rows come from main memory, which four streams at once read faster than one.
    for i in range(quarter):
        at = i, min(i + quarter, last), min(i + 2 * quarter, last), min(i + 3 * quarter, last)
        r0 = rows[at[0], shift:]
        r1 = rows[at[1], shift:]
        r2 = rows[at[2], shift:]
        r3 = rows[at[3], shift:]
        s0 = s1 = s2 = s3 = 0.0
        for q in range(vector.size):
            s0 += r0[q] * vector[q]
            s1 += r1[q] * vector[q]
            s2 += r2[q] * vector[q]
            s3 += r3[q] * vector[q]
        out[at[0]], out[at[1]], out[at[2]], out[at[3]] = s0, s1, s2, s3
    return out


@reduction_kernel
def extend_orthonormal(basis: Floats, vectors: Floats) -> Floats:
    """Return orthonormal rows that, with those of ``basis``, span ``vectors`` too."""
    out = np.concatenate((basis, vectors))
    size, length = basis.shape
    for vector in vectors:
        new = out[size]
        original = 0.0
        for q in range(length):
            new[q] = vector[q]
            original += vector[q] * vector[q]
        # A second sweep restores the orthogonality that nearly parallel vectors cost the first.
        for sweep in range(2 * size):
            old = out[sweep % size]
            overlap = 0.0
            for q in range(length):
                overlap += old[q] * new[q]
            for q in range(length):
                new[q] -= overlap * old[q]
        remaining = 0.0
        for q in range(length):
            remaining += new[q] * new[q]
        if remaining > 1e-24 * original:
            scale = 1 / np.sqrt(remaining)
            for q in range(length):
                new[q] *= scale
            size += 1
    return out[basis.shape[0] : size]
