"""The paper's protocol: scans of σ and τ_V over fixed grids, for spectra that share their weights.

It is a fast path for the paper's model, and is tested against ``Model.predict``.
"""

import copy
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from popfit.fitting.problem import Problem
from popfit.fitting.scans.grid_kernels import Solutions, dynbas_step, mix, nnls_step, no_solutions
from popfit.fitting.solvers.gram_kernels import Gram, mixed_gram
from popfit.fitting.solvers.nnls_kernels import new_workspace
from popfit.fitting.solvers.search_kernels import new_search
from popfit.models.dust import dust_rate
from popfit.models.solution import Solution
from popfit.models.templates import Templates
from popfit.schema.methods import Method
from popfit.support.numerics.arrays import Floats
from popfit.support.numerics.products import row_products

_SERIES_TOLERANCE = 1e-13
_FEW_TEMPLATES = 64
_BATCH = 512  # spectra whose overlaps are held at once


class _Series(NamedTuple):
    """A transmission for each A_V, as ``amounts @ terms``. A dozen terms reach rounding error."""

    amounts: Floats
    terms: Floats


def _expand(rate: Floats, avs: Sequence[float]) -> _Series:
    exact = np.exp(-np.outer(avs, rate))
    size = np.linalg.norm(exact, axis=1, keepdims=True)
    left, strength, terms = np.linalg.svd(exact / size, full_matrices=False)
    rank = int((strength > _SERIES_TOLERANCE * strength[0]).sum())
    return _Series(np.ascontiguousarray(size * left[:, :rank] * strength[:rank]), terms[:rank])


def _positive(series: _Series) -> _Series:
    """The same sums from terms that have square roots. The first has one sign, so it can lift the others."""
    sign = np.sign(series.terms[0].sum())
    amounts = sign * series.amounts
    terms = sign * series.terms
    lifts = np.abs(terms[1:] / terms[0]).max(axis=1)
    amounts[:, 0] -= amounts[:, 1:] @ lifts
    terms[1:] = np.maximum(terms[1:] + np.outer(lifts, terms[0]), 0)
    return _Series(amounts, terms)


class _DustScan:
    """The normal equations at one σ, for every A_V of the grid."""

    def __init__(self, scan: "GridScan", templates: Templates, sigma: float) -> None:
        [(pixels, _, weight)] = scan.problem.at_rest
        self._scan = scan
        self.size = len(templates)
        design = pixels.resampler(templates.edges, sigma, scan.velocity).rows(templates.flux, scale=weight)
        self._design = design
        self._gram_terms = np.empty((len(scan.squared.terms), self.size**2))
        weighted = np.empty_like(design)
        for target, term in zip(self._gram_terms, scan.squared.terms, strict=True):
            # BLAS may serve here, since the shape is the same whichever spectra share the scan.
            np.multiply(design, np.sqrt(term), out=weighted)
            np.matmul(weighted, weighted.T, out=target.reshape(self.size, self.size))
        self._diagonal_terms = self._gram_terms[:, :: self.size + 1].copy()
        self._matrix = np.empty((self.size, self.size))
        self.work = new_workspace(self.size)
        self.search = new_search(self.size)

    def gram(self, step: int) -> Gram:
        """Valid until the next call."""
        amounts = self._scan.squared.amounts[step]
        diagonal = np.empty(self.size)
        mix(self._diagonal_terms, amounts, diagonal)
        return mixed_gram(self._gram_terms, amounts, diagonal, self._matrix)

    def overlap_terms(self, data: Floats) -> Floats:
        terms = self._scan.linear.terms
        if self.size <= _FEW_TEMPLATES:  # never by the number of spectra, which would change their rounding
            weighted = (terms[:, None] * self._design).reshape(-1, terms.shape[1])
            return row_products(data, weighted).reshape(len(data), len(terms), self.size)
        out = np.empty((len(data), len(terms), self.size))
        for index, term in enumerate(terms):
            out[:, index] = row_products(data * term, self._design)
        return out


class SigmaScan(NamedTuple):
    """gaspex's best fit to each spectrum, over some of the grid's σ."""

    sigma: Floats
    best: Solutions


def lowest(scans: Iterable[SigmaScan]) -> SigmaScan:
    """Each spectrum's best among scans in ascending σ. A tie goes to the first."""
    first, *others = scans
    result = SigmaScan(first.sigma.copy(), copy.deepcopy(first.best))
    for other in others:
        better = other.best.chi2 < result.best.chi2
        for kept, offered in zip((result.sigma, *result.best), (other.sigma, *other.best), strict=True):
            kept[better] = offered[better]
    return result


class GridScan:
    """``flux`` arguments hold one spectrum per row, on the pixels of ``problem`` and with its weights."""

    def __init__(self, problem: Problem, avs: Sequence[float] | None = None) -> None:
        grid = problem.setup.grid
        rate = dust_rate(grid.settings.dust, problem.at_rest[0].pixels.wavelength)
        self.problem = problem
        self._grid = grid
        self.avs = grid.settings.grid_avs if avs is None else avs
        self.velocity = grid.settings.velocity or 0.0
        self.linear = _expand(rate, self.avs)
        self.squared = _positive(_expand(2 * rate, self.avs))

    def fit(self, flux: Floats, methods: Sequence[Method]) -> list[dict[str, Solution]]:
        """Both stages, in one process."""
        found = self.scan_sigma(flux, self._grid.settings.grid_sigmas)
        results = [{"gaspex": solution} for solution in self.gaspex_solutions(found)]
        for sigma in np.unique(found.sigma):
            rows = np.flatnonzero(found.sigma == sigma)
            for row, solutions in zip(rows, self.scan_dust(flux[rows], sigma, methods), strict=True):
                results[row] |= solutions
        return [{method.name: result[method.name] for method in methods} for result in results]

    def scan_sigma(self, flux: Floats, sigmas: Sequence[float]) -> SigmaScan:
        """gaspex at every A_V, for each of ``sigmas``."""
        return lowest(SigmaScan(np.full(len(flux), sigma), self._gaspex(flux, sigma)) for sigma in sigmas)

    def gaspex_solutions(self, found: SigmaScan) -> list[Solution]:
        templates = self._templates("gaspex")
        return [self._solution(templates, found.best, row, sigma) for row, sigma in enumerate(found.sigma)]

    def scan_dust(self, flux: Floats, sigma: float, methods: Sequence[Method]) -> list[dict[str, Solution]]:
        """Those of ``methods`` that use the full basis, at one σ."""
        wanted = [method for method in methods if method.basis == "full"]
        if not wanted:
            return [{} for _ in flux]
        templates = self._templates("full")
        scan = _DustScan(self, templates, sigma)
        results = []
        for start in range(0, len(flux), _BATCH):
            best = self._scan_batch(scan, flux[start : start + _BATCH], {m.components for m in wanted})
            results += [
                {m.name: self._solution(templates, best[m.components], row, sigma) for m in wanted}
                for row in range(best[0].chi2.size)
            ]
        return results

    def chi2_by_dust(self, sigma: float, method: Method) -> Floats:
        """The χ² of the problem's own spectrum by one method, at one σ and every A_V."""
        scan = _DustScan(self, self._templates(method.basis), sigma)
        data = self.problem.data[None]
        terms = scan.overlap_terms(data)
        power = (data * data).sum(axis=1)
        nnls = no_solutions(1, scan.size)
        chi2 = np.empty(len(self.avs))
        for step, amounts in enumerate(self.linear.amounts):
            equations = scan.gram(step), terms, amounts, power, step, scan.work
            nnls_step(*equations, nnls, nnls)
            best = no_solutions(1, method.components) if method.components else nnls
            if method.components:
                dynbas_step(*equations, scan.search, nnls, np.arange(1), best)
            chi2[step] = min(best.chi2[0], power[0])  # perhaps no template correlates with the data
        return chi2

    def _templates(self, basis: str) -> Templates:
        return self._grid.templates(basis, self.problem.setup.decisions.max_age)

    def _gaspex(self, flux: Floats, sigma: float) -> Solutions:
        scan = _DustScan(self, self._templates("gaspex"), sigma)
        starts = range(0, len(flux), _BATCH)
        batches = [self._scan_batch(scan, flux[start : start + _BATCH], {0})[0] for start in starts]
        return Solutions(*(np.concatenate(arrays) for arrays in zip(*batches, strict=True)))

    def _scan_batch(self, scan: _DustScan, flux: Floats, components: set[int]) -> dict[int, Solutions]:
        """The best solutions by number of components, where 0 is NNLS."""
        data = flux * self.problem.weight
        terms = scan.overlap_terms(data)
        power = (data * data).sum(axis=1)
        following = sorted(n for n in components if n > 2)
        scanned = sorted({min(n, 2) for n in components if n})
        latest = no_solutions(len(data), scan.size)
        best = {n: no_solutions(len(data), n or scan.size) for n in (0, *scanned, *following)}
        for step, amounts in enumerate(self.linear.amounts):
            equations = scan.gram(step), terms, amounts, power, step, scan.work
            nnls_step(*equations, latest, best[0])
            for n in scanned:
                # No subset fits better than NNLS on all the templates.
                hopeful = np.flatnonzero(latest.chi2 < best[n].chi2)
                dynbas_step(*equations, scan.search, latest, hopeful, best[n])
        for step in np.unique(best[2].step).tolist() if following else ():
            equations = scan.gram(step), terms, self.linear.amounts[step], power, step, scan.work
            for n in following:
                dynbas_step(*equations, scan.search, best[0], np.flatnonzero(best[2].step == step), best[n])
        return best

    def _solution(self, templates: Templates, best: Solutions, row: int, sigma: float) -> Solution:
        size = best.size[row]
        cells = templates.cells[best.chosen[row, :size]]
        masses = best.values[row, :size].copy()
        values = {"a_v": self.avs[best.step[row]], "sigma_v": sigma, "velocity": self.velocity}
        return Solution.of_stars(
            cells, masses, best.chi2[row], redshift=self.problem.setup.decisions.redshift, **values
        )
