"""Non-negative least squares on the normal equations (Lawson & Hanson 1974), with warm starts."""

from typing import Any, NamedTuple

import numpy as np

from popfit.fitting.solvers.gram_kernels import Gram, ensure_row
from popfit.support.numerics.arrays import Floats, Indices, Mask
from popfit.support.numerics.compiled import inner_kernel, kernel

GRADIENT_TOLERANCE = 1e-13  # relative to |template| |data|
_SMALLEST_PIVOT = 1e-15


class Workspace(NamedTuple):
    """The solver's state. ``gradient`` ends as Mᵀ(y − Mx)."""

    active: Indices
    values: Floats
    gradient: Floats
    trial: Floats
    cholesky: Floats  # packed rows, each ending in the inverse of its diagonal element
    inverse_norm: Floats
    barred: Mask


@kernel
def new_workspace(size: int) -> Workspace:
    return Workspace(
        np.empty(size, np.int64),
        np.empty(size),
        np.empty(size),
        np.empty(size),
        np.empty(size * (size + 1) // 2),
        np.empty(size),
        np.zeros(size, np.bool_),
    )


@inner_kernel
def use_gram(work: Workspace, gram: Gram) -> None:
    """Update the workspace's inverse norms. Call it whenever G has changed."""
    for j in range(gram.diagonal.size):
        work.inverse_norm[j] = 1 / np.sqrt(gram.diagonal[j]) if gram.diagonal[j] > 0 else 0.0


@inner_kernel
def _solve_active(gram: Gram, overlap: Floats, work: Workspace, factored: int, count: int) -> None:
    """Solve unconstrained least squares on the active set, whose first ``factored`` rows are unchanged."""
    active = work.active
    packed = work.cholesky
    trial = work.trial
    for i in range(factored, count):
        ensure_row(gram, active[i])
        source = gram.matrix[active[i]]
        row = packed[i * (i + 1) // 2 :]
        pivot = source[active[i]]
        floor = _SMALLEST_PIVOT * pivot
        for j in range(i):
            other = packed[j * (j + 1) // 2 :]
            value = source[active[j]]
            for k in range(j):
                value -= row[k] * other[k]
            row[j] = value * other[j]
            pivot -= row[j] * row[j]
        # A dependent template gets a huge step, which makes it swap places with an active one.
        row[i] = 1 / np.sqrt(max(pivot, floor))
    for i in range(count):
        row = packed[i * (i + 1) // 2 :]
        value = overlap[active[i]]
        for k in range(i):
            value -= row[k] * trial[k]
        trial[i] = value * row[i]
    for i in range(count - 1, -1, -1):
        row = packed[i * (i + 1) // 2 :]
        value = trial[i] * row[i]
        trial[i] = value
        for k in range(i):
            trial[k] -= row[k] * value


@inner_kernel
def _settle(gram: Gram, overlap: Floats, work: Workspace, factored: Any, count: int) -> int:
    """Move towards the active set's optimum, dropping each template that reaches zero on the way."""
    active = work.active
    values = work.values
    trial = work.trial
    while True:
        _solve_active(gram, overlap, work, factored, count)
        step = 1.0
        leaving = -1
        for i in range(count):
            if trial[i] <= 0:
                reach = values[i] / (values[i] - trial[i]) if values[i] > 0 else 0.0
                if reach <= step:
                    step = reach
                    leaving = i
        if leaving < 0:
            for i in range(count):
                values[i] = trial[i]
            return count
        for i in range(count):
            values[i] = max(values[i] + step * (trial[i] - values[i]), 0.0)
        count -= 1
        for i in range(leaving, count):
            active[i] = active[i + 1]
            values[i] = values[i + 1]
        factored = leaving


@inner_kernel
def _update_gradient(gram: Gram, overlap: Floats, work: Workspace, count: int) -> None:
    gradient = work.gradient
    for k in range(overlap.size):
        gradient[k] = overlap[k]
    for i in range(0, count, 2):
        second = min(i + 1, count - 1)
        row0 = gram.matrix[work.active[i]]
        row1 = gram.matrix[work.active[second]]
        value0 = work.values[i]
        value1 = work.values[second] if second > i else 0.0
        for k in range(overlap.size):
            gradient[k] -= value0 * row0[k] + value1 * row1[k]


@inner_kernel
def solve_nnls(gram: Gram, overlap: Floats, power: float, work: Workspace, count: Any) -> tuple[int, float]:
    """Minimise |y − Mx|² for x ≥ 0, given G, ``overlap`` = Mᵀy and ``power`` = yᵀy.

    Starts from the first ``count`` entries of ``work.active`` and ``work.values``, and leaves the
    solution there. Returns its number of components and its χ².
    """
    size = overlap.size
    active = work.active
    gradient = work.gradient
    barred = work.barred
    tolerance = GRADIENT_TOLERANCE * np.sqrt(power)
    count = _settle(gram, overlap, work, np.int64(0), count)  # a literal would be compiled apart
    _update_gradient(gram, overlap, work, count)
    any_barred = False
    for _ in range(20 * size + 100):
        entering = -1
        steepest = tolerance
        for k in range(size):
            slope = gradient[k] * work.inverse_norm[k]
            if slope > steepest and not barred[k]:
                entering = k
                steepest = slope
        if entering < 0:
            break
        # Rounding can make an active template, or one that cannot help, look steepest.
        useless = False
        for i in range(count):
            useless |= active[i] == entering
        if not useless:
            active[count] = entering
            work.values[count] = 0.0
            before = count
            count = _settle(gram, overlap, work, count, count + 1)
            useless = count == before and (count == 0 or active[count - 1] != entering)
            _update_gradient(gram, overlap, work, count)
        if useless:
            barred[entering] = any_barred = True
    if any_barred:
        for k in range(size):
            barred[k] = False
    chi2 = power
    for i in range(count):
        chi2 -= work.values[i] * (overlap[active[i]] + gradient[active[i]])
    return count, max(chi2, 0.0)


@kernel
def nnls(gram: Gram, overlap: Floats, power: float) -> tuple[Floats, float]:
    """Return every template's coefficient, and χ², from a cold start."""
    work = new_workspace(overlap.size)
    use_gram(work, gram)
    count, chi2 = solve_nnls(gram, overlap, power, work, np.int64(0))
    coefficients = np.zeros(overlap.size)
    for i in range(count):
        coefficients[work.active[i]] = work.values[i]
    return coefficients, chi2
