"""Kernels that take many spectra through one point of a scan, for which they share G."""

from typing import NamedTuple

import numpy as np

from popfit.fitting.solvers.dynbas_kernels import best_subset
from popfit.fitting.solvers.gram_kernels import Gram, mix_from
from popfit.fitting.solvers.nnls_kernels import Workspace, solve_nnls, use_gram
from popfit.fitting.solvers.search_kernels import Search
from popfit.support.numerics.arrays import Floats, Indices
from popfit.support.numerics.compiled import inner_kernel, kernel


class Solutions(NamedTuple):
    """One solution per spectrum, and the step of the scan that gave it."""

    chi2: Floats
    step: Indices
    size: Indices
    chosen: Indices
    values: Floats


def no_solutions(spectra: int, capacity: int) -> Solutions:
    """Allocate empty solutions, with infinite χ²."""
    return Solutions(
        np.full(spectra, np.inf),
        np.zeros(spectra, np.int64),
        np.zeros(spectra, np.int64),
        np.zeros((spectra, capacity), np.int32),
        np.zeros((spectra, capacity)),
    )


@kernel
def mix(terms: Floats, amounts: Floats, out: Floats) -> None:
    """Set ``out = amounts @ terms``."""
    mix_from(terms, amounts, out.size - out.size, out)  # a literal 0 would have it compiled twice


@inner_kernel
def _keep(best: Solutions, row: int, step: int, chi2: float, size: int, chosen: Indices, x: Floats) -> None:
    best.chi2[row] = chi2
    best.step[row] = step
    best.size[row] = size
    for i in range(size):
        best.chosen[row, i] = chosen[i]
        best.values[row, i] = x[i]


@inner_kernel
def _restore(work: Workspace, start: Solutions, row: int) -> int:
    for i in range(start.size[row]):
        work.active[i] = start.chosen[row, i]
        work.values[i] = start.values[row, i]
    return start.size[row]


@kernel
def nnls_step(
    gram: Gram,
    overlap_terms: Floats,
    amounts: Floats,
    power: Floats,
    step: int,
    work: Workspace,
    latest: Solutions,
    best: Solutions,
) -> None:
    """Solve every spectrum from its ``latest`` solution, and update that and its ``best``."""
    overlap = np.empty(gram.diagonal.size)
    use_gram(work, gram)
    for row in range(power.size):
        mix(overlap_terms[row], amounts, overlap)
        count, chi2 = solve_nnls(gram, overlap, power[row], work, _restore(work, latest, row))
        _keep(latest, row, step, chi2, count, work.active, work.values)
        if chi2 < best.chi2[row]:
            _keep(best, row, step, chi2, count, work.active, work.values)


@kernel
def dynbas_step(
    gram: Gram,
    overlap_terms: Floats,
    amounts: Floats,
    power: Floats,
    step: int,
    work: Workspace,
    search: Search,
    start: Solutions,
    rows: Indices,
    best: Solutions,
) -> None:
    """Improve ``best``, whose capacity is the number of components, for the spectra ``rows``."""
    overlap = np.empty(gram.diagonal.size)
    use_gram(work, gram)
    most = best.chosen.shape[1]
    for row in rows:
        mix(overlap_terms[row], amounts, overlap)
        count, _ = solve_nnls(gram, overlap, power[row], work, _restore(work, start, row))
        size, chi2 = best_subset(gram, overlap, power[row], work, count, most, best.chi2[row], search)
        if size:
            _keep(best, row, step, chi2, size, search.best, search.best_values)
