"""The Gram matrix G = MᵀM, as the solvers see it."""

from typing import NamedTuple

import numpy as np

from popfit.support.numerics.arrays import Floats, Mask
from popfit.support.numerics.compiled import inner_kernel, kernel

_NO_AMOUNTS = np.empty(0)


class Gram(NamedTuple):
    """A row that is not ``ready`` is computed from ``parts`` when it is first needed.

    G is ``amounts @ parts``, each part a flattened matrix; or ``parts.T @ parts`` if there are no amounts.
    """

    matrix: Floats
    diagonal: Floats
    ready: Mask
    parts: Floats
    amounts: Floats


@kernel
def dense_gram(matrix: Floats) -> Gram:
    """Wrap a matrix whose rows are all computed."""
    size = matrix.shape[0]
    diagonal = np.empty(size)
    ready = np.empty(size, np.bool_)
    for k in range(size):
        diagonal[k] = matrix[k, k]
        ready[k] = True
    return Gram(matrix, diagonal, ready, np.empty((0, size)), np.empty(0))


def factored_gram(factor: Floats, scratch: Floats) -> Gram:
    """Make G = ``factor.T @ factor``, with rows computed on demand.

    ``scratch`` is square, and is overwritten.
    """
    diagonal = np.einsum("kj,kj->j", factor, factor)
    return Gram(scratch, diagonal, np.zeros(diagonal.size, bool), np.ascontiguousarray(factor), _NO_AMOUNTS)


def mixed_gram(terms: Floats, amounts: Floats, diagonal: Floats, scratch: Floats) -> Gram:
    """Make G = ``amounts @ terms``, with rows computed on demand."""
    return Gram(scratch, diagonal, np.zeros(diagonal.size, bool), terms, amounts)


@inner_kernel
def mix_from(terms: Floats, amounts: Floats, start: int, out: Floats) -> None:
    """Set ``out = amounts @ terms[:, start : start + out.size]``."""
    for k in range(out.size):
        out[k] = 0.0
    for i in range(amounts.size):
        term = terms[i, start:]
        amount = amounts[i]
        for k in range(out.size):
            out[k] += amount * term[k]


@inner_kernel
def _fill_row(matrix: Floats, factor: Floats, j: int) -> None:
    row = matrix[j]
    for k in range(row.size):
        row[k] = 0.0
    rank = factor.shape[0]
    for i in range(0, rank - 3, 4):
        f0 = factor[i]
        f1 = factor[i + 1]
        f2 = factor[i + 2]
        f3 = factor[i + 3]
        w0 = f0[j]
        w1 = f1[j]
        w2 = f2[j]
        w3 = f3[j]
        for k in range(row.size):
            row[k] += w0 * f0[k] + w1 * f1[k] + w2 * f2[k] + w3 * f3[k]
    for i in range(rank - rank % 4, rank):
        f0 = factor[i]
        w0 = factor[i, j]
        for k in range(row.size):
            row[k] += w0 * f0[k]


@inner_kernel
def ensure_row(gram: Gram, j: int) -> None:
    if not gram.ready[j]:
        if gram.amounts.size:
            mix_from(gram.parts, gram.amounts, j * gram.diagonal.size, gram.matrix[j])
        else:
            _fill_row(gram.matrix, gram.parts, j)
        gram.ready[j] = True
