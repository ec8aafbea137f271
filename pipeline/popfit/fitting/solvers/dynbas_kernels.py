"""The exact search for the best few templates with positive coefficients.

A subset that makes no positive angle with a vector r has χ² ≥ (y·r)² / r·r. So once r is turned
far enough towards y for that bound to equal the best χ² so far, every better subset holds a
template with m·r > 0. Starting from the NNLS residual, few templates do. The search branches on
those, projects the chosen one out, and repeats; the last component is a vectorised sweep. The first
of three or more is peeled off the NNLS solution instead, which makes for fewer branches still.
docs/algorithms.md has the derivation.
"""

import numpy as np

from popfit.fitting.solvers.gram_kernels import Gram
from popfit.fitting.solvers.nnls_kernels import Workspace, solve_nnls, use_gram
from popfit.fitting.solvers.pair_kernels import may_pair, measure_shortfalls, sweep, take_best_hit
from popfit.fitting.solvers.search_kernels import DEPENDENT, IMPROVEMENT, Search, descend
from popfit.support.numerics.arrays import Floats
from popfit.support.numerics.compiled import inner_kernel, kernel

_NEIGHBOURS = 8  # templates come in order of age, so the nearest is among these on either side


@inner_kernel
def _aim(s: Search, depth: int, limit: float) -> None:
    """Turn r until it proves χ² ≥ ``limit``, and restart the walk over this depth's templates."""
    yy = s.scalars[depth, 0]
    yr = s.scalars[depth, 1]
    rr = s.scalars[depth, 2]
    slack = IMPROVEMENT * s.scalars[0, 0]
    s.cursor[depth] = 0
    if yy - limit <= slack:
        s.turn[depth] = np.inf  # no direction proves that much
    else:
        across = max(rr - yr * yr / yy, 0.0) + slack
        s.turn[depth] = np.sqrt(max(limit, 0.0) * across / (yy * (yy - limit))) - yr / yy


@inner_kernel
def _next_branch(s: Search, depth: int) -> int:
    turn = s.turn[depth]
    gradient = s.gradient[depth]
    overlap = s.overlap[depth]
    for position in range(s.cursor[depth], s.order.size):
        k = s.order[position]
        needed = turn == np.inf or gradient[k] + turn * overlap[k] > 0
        if needed and s.closed_at[k] < 0 and s.norm2[depth, k] > DEPENDENT * s.norm2[0, k]:
            s.cursor[depth] = position + 1
            return k
    return -1


@inner_kernel
def _use_residual(s: Search, work: Workspace, count: int) -> None:
    """Take r from an NNLS solution."""
    y_dot_r = r_dot_r = s.scalars[0, 0]
    for i in range(count):
        k = work.active[i]
        y_dot_r -= work.values[i] * s.overlap[0, k]
        r_dot_r -= work.values[i] * (s.overlap[0, k] + work.gradient[k])
    s.scalars[0, 1], s.scalars[0, 2] = y_dot_r, r_dot_r
    for k in range(work.gradient.size):
        s.gradient[0, k] = work.gradient[k]


@inner_kernel
def _peel(s: Search, gram: Gram, count: int, limit: float) -> tuple[int, int]:
    """Return the next first component, or -1 once NNLS on the open templates cannot reach ``limit``.

    It is the NNLS component whose nearest open neighbour would replace it worst, since closing that
    one raises the bound fastest. Also returns the size of the warm start that is left.
    """
    work = s.peeled
    count, chi2 = solve_nnls(gram, s.overlap[0], s.scalars[0, 0], work, count)
    if chi2 >= limit or count == 0:
        return -1, count
    _use_residual(s, work, count)
    hardest = 0
    loss = -1.0
    for i in range(count):
        j = work.active[i]
        nearest = 0.0
        row = gram.matrix[j]
        for k in range(max(j - _NEIGHBOURS, 0), min(j + _NEIGHBOURS + 1, row.size)):
            nearest = max(nearest, row[k] * work.inverse_norm[k]) if k != j else nearest
        component_loss = work.values[i] ** 2 * max(gram.diagonal[j] - nearest * nearest, 0.0)
        if component_loss > loss:
            hardest = i
            loss = component_loss
    j = work.active[hardest]
    work.inverse_norm[j] = 0.0  # so that it never enters again
    work.active[hardest] = work.active[count - 1]
    work.values[hardest] = work.values[count - 1]
    return j, count - 1


@inner_kernel
def _search_exactly(s: Search, gram: Gram, work: Workspace, count: int, size: int, limit: float) -> float:
    """Return the lowest χ² below ``limit`` with ``size`` ≥ 2 positive coefficients, or ``limit``."""
    for k in range(s.closed_at.size):
        s.closed_at[k] = -1
    _use_residual(s, work, count)
    use_gram(s.peeled, gram)
    for i in range(count):
        s.peeled.active[i] = work.active[i]
        s.peeled.values[i] = work.values[i]
    depth = size - size  # 0, but a literal would have every callee compiled twice
    _aim(s, depth, limit)
    measure_shortfalls(s, depth, limit)
    while depth >= 0:
        # Solving NNLS again costs as much as dozens of sweeps, so it pays only above a pair.
        if depth == 0 and size > 2:
            j, count = _peel(s, gram, count, limit)
        else:
            j = _next_branch(s, depth)
        if j < 0:
            for k in range(s.closed_at.size):
                s.closed_at[k] = -1 if s.closed_at[k] >= depth else s.closed_at[k]
            depth -= 1
            continue
        s.closed_at[j] = depth
        if depth < size - 2:
            descend(s, gram, depth, j)
            depth += 1
            _aim(s, depth, limit)
            measure_shortfalls(s, depth, limit)
        elif may_pair(s, gram, depth, j, limit) and sweep(s, gram, depth, j, limit):
            chi2 = take_best_hit(s, gram, depth, limit)
            if chi2 < limit:
                limit = chi2
                for level in range(depth + 1):
                    _aim(s, level, limit)
                measure_shortfalls(s, depth, limit)
    return limit


@inner_kernel
def best_subset(
    gram: Gram, overlap: Floats, power: float, work: Workspace, count: int, most: int, limit: float, s: Search
) -> tuple[int, float]:
    """Find the best subset of at most ``most`` templates, if its χ² is below ``limit``.

    ``work`` holds the NNLS solution, of ``count`` components. Returns the size of the subset, which
    is left in ``s.best`` and ``s.best_values``, and its χ²; or 0 and ``limit``.
    """
    size = 0
    for k in range(overlap.size):
        s.overlap[0, k] = overlap[k]
        s.norm2[0, k] = gram.diagonal[k]
        s.closed_at[k] = -1
        if overlap[k] > 0 and overlap[k] * overlap[k] > (power - limit) * gram.diagonal[k]:
            s.best[0] = k
            s.best_values[0] = overlap[k] / gram.diagonal[k]
            size = 1
            limit = power - overlap[k] * s.best_values[0]
    s.scalars[0, 0] = power
    _use_residual(s, work, count)
    bound = s.scalars[0, 2]
    position = count
    # The NNLS components come first: they lead to a good subset early, which prunes the rest.
    for i in range(count):
        s.order[i] = work.active[i]
        s.closed_at[work.active[i]] = 0
    for k in range(overlap.size):
        if s.closed_at[k] < 0:
            s.order[position] = k
            position += 1
    for components in range(2, most + 1):
        target_chi2 = min(limit, power) - IMPROVEMENT * power
        if target_chi2 <= bound:
            break
        chi2 = _search_exactly(s, gram, work, count, components, target_chi2)
        if chi2 < target_chi2:
            size = components
            limit = chi2
    return size, max(limit, 0.0)


@kernel
def solve_subset(
    gram: Gram, overlap: Floats, power: float, work: Workspace, count: int, most: int, limit: float, s: Search
) -> tuple[int, float, int, float]:
    """Run ``solve_nnls`` on a new G, then ``best_subset``, and return the results of both."""
    use_gram(work, gram)
    count, bound = solve_nnls(gram, overlap, power, work, count)
    size, chi2 = best_subset(gram, overlap, power, work, count, most, limit, s)
    return count, bound, size, chi2
