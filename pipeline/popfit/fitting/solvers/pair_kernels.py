"""The last two components of a DynBaS search: a quick screen, a sweep, and an exact verdict on its hits."""

import numpy as np

from popfit.fitting.solvers.gram_kernels import Gram, ensure_row
from popfit.fitting.solvers.search_kernels import DEPENDENT, IMPROVEMENT, Search, choose
from popfit.support.numerics.compiled import inner_kernel

_SMALLEST_PIVOT = 1e-15


@inner_kernel
def _coefficient(s: Search, i: int, depth: int) -> float:
    """Return the unconstrained coefficient of the i-th choice, before the last component joins."""
    value = 0.0
    for k in range(i, depth + 1):
        value += s.back[i, k] * s.scalars[k, 3]
    return value


@inner_kernel
def measure_shortfalls(s: Search, depth: int, limit: float) -> None:
    """Compute √(−B(m, m)) of each template, for B(a, b) = (a·y)(b·y) − (y·y − limit) a·b.

    A mix beats ``limit`` only if its B is positive. Closed templates get ∞, and those in doubt −∞.
    """
    needed_gain = s.scalars[depth, 0] - limit
    slack = IMPROVEMENT * s.scalars[0, 0]
    overlap = s.overlap[depth]
    norm2 = s.norm2[depth]
    full_norm2 = s.norm2[0]
    shortfall = s.shortfall
    for k in range(shortfall.size):
        square = needed_gain * norm2[k] - overlap[k] * overlap[k] - slack * full_norm2[k]
        root = np.sqrt(square) if square > 0 else -np.inf
        shortfall[k] = root if (s.closed_at[k] < 0) & (norm2[k] > DEPENDENT * full_norm2[k]) else np.inf


@inner_kernel
def may_pair(s: Search, gram: Gram, depth: int, j: int, limit: float) -> bool:
    """Return whether B(j, k) outweighs both shortfalls for some k.

    It takes a third of the work of a sweep.
    """
    shortfall_j = s.shortfall[j]
    s.shortfall[j] = np.inf
    ensure_row(gram, j)
    if shortfall_j < 0:
        return True
    row = gram.matrix[j]
    overlap = s.overlap[depth]
    shortfall = s.shortfall
    axis0 = s.axes[0]
    axis1 = s.axes[1]
    scale = 1 / (s.scalars[depth, 0] - limit)
    pull = overlap[j] * scale
    lack = shortfall_j * scale
    along0 = axis0[j] if depth else 0.0
    hits = 0
    if depth < 2:
        for k in range(row.size):
            hits += row[k] < pull * overlap[k] - lack * shortfall[k] + along0 * axis0[k]
    else:
        along1 = axis1[j]
        for k in range(row.size):
            hits += row[k] < pull * overlap[k] - lack * shortfall[k] + along0 * axis0[k] + along1 * axis1[k]
    return hits > 0


@inner_kernel
def sweep(s: Search, gram: Gram, depth: int, j: int, limit: float) -> bool:
    """Choose ``j``, and mark in ``s.margin`` every last component that gives χ² < ``limit`` with x > 0."""
    inverse, along0, along1 = choose(s, depth, j)
    y_along = s.scalars[depth, 3]
    needed_gain = s.scalars[depth, 0] - y_along * y_along - limit
    row = gram.matrix[j]
    overlap = s.overlap[depth]
    norm2 = s.norm2[depth]
    margin = s.margin
    axis0 = s.axes[0]
    axis1 = s.axes[1]
    # Choices that this depth lacks get a coefficient that always passes.
    x0, b00, b0j = (
        (_coefficient(s, depth - depth, depth), s.back[0, 0], s.back[0, depth]) if depth else (1.0, 0.0, 0.0)
    )
    floor = _SMALLEST_PIVOT * s.norm2[0, j]
    hits = 0
    x1, b11, b1j = (
        (_coefficient(s, depth - 1, depth), s.back[1, 1], s.back[1, 2]) if depth > 1 else (1.0, 0.0, 0.0)
    )
    b01 = s.back[0, 1] if depth > 1 else 0.0
    for k in range(row.size):
        along = (row[k] - along0 * axis0[k] - along1 * axis1[k]) * inverse
        pull = overlap[k] - y_along * along
        rest_norm2 = max(norm2[k] - along * along, floor)
        passes = (pull * pull > needed_gain * rest_norm2) & (pull > 0) & (y_along * rest_norm2 > pull * along)
        passes &= x0 * rest_norm2 > pull * (b00 * axis0[k] + b01 * axis1[k] + b0j * along)
        passes &= x1 * rest_norm2 > pull * (b11 * axis1[k] + b1j * along)
        margin[k] = pull * pull - needed_gain * rest_norm2 if passes else 0.0
        hits += passes
    return hits > 0


@inner_kernel
def take_best_hit(s: Search, gram: Gram, depth: int, limit: float) -> float:
    """Judge each marked subset by its χ² itself, which rounding in the projections cannot flatter."""
    size = depth + 2
    j = s.chosen[depth]
    x = s.trial
    for k in range(s.margin.size):
        if s.margin[k] <= 0:
            continue
        along = gram.matrix[j, k]
        for i in range(depth):
            along -= s.axes[i, j] * s.axes[i, k]
        along *= s.back[depth, depth]
        rest_norm2 = max(s.norm2[depth, k] - along * along, _SMALLEST_PIVOT * s.norm2[0, k])
        s.chosen[size - 1] = k
        x[size - 1] = (s.overlap[depth, k] - s.scalars[depth, 3] * along) / rest_norm2
        for i in range(depth + 1):
            shift = s.back[i, depth] * along
            for n in range(i, depth):
                shift += s.back[i, n] * s.axes[n, k]
            x[i] = _coefficient(s, i, depth) - x[size - 1] * shift
        chi2 = s.scalars[0, 0]
        positive = True
        for i in range(size):
            positive &= x[i] > 0
            term = x[i] * s.norm2[0, s.chosen[i]] - 2 * s.overlap[0, s.chosen[i]]
            for n in range(i):
                term += 2 * x[n] * gram.matrix[s.chosen[n], s.chosen[i]]
            chi2 += x[i] * term
        if positive and chi2 < limit:
            limit = chi2
            for i in range(size):
                s.best[i] = s.chosen[i]
                s.best_values[i] = x[i]
    return limit
