"""The tasks that scan a block of mocks at once. Mocks share one shape of errors, and so share G."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from popfit.analysis.prepare import prepare
from popfit.fitting.problem import Problem
from popfit.fitting.scans.grid import GridScan, SigmaScan, lowest
from popfit.graphs.fit_job import FitJob
from popfit.models.galaxy import Galaxy, Spectrum
from popfit.models.solution import Solution
from popfit.stores.chunks import open_array
from popfit.support.numerics.arrays import Floats, Indices

Solved = dict[int, dict[str, Solution]]  # by a spectrum's position, and method

_SAME_SHAPE = 1e-5  # errors are stored in single precision
_MOST_PER_SCAN = 1024
_SET_UP_COST = 150  # the Gram matrices of one σ take as long as this many spectra


@lru_cache(maxsize=1)
def shared_scan(job: FitJob, mocks: str) -> tuple[GridScan, Indices]:
    """The scan, and which of the store's pixels it fits."""
    wavelength = open_array(mocks, "wavelength")[:]
    shape = open_array(mocks, "error_shape")[:]
    galaxy = Galaxy((Spectrum(wavelength, shape, shape, at_library_resolution=True),))
    prepared = prepare(galaxy, job.grid, job.cosmology, job.parts)
    return GridScan(prepared.problem), prepared.fitted_pixels


def solutions_from_scan(
    job: FitJob, mocks: str, solutions: dict[str, Solution], problem: Problem
) -> dict[str, Solution]:
    """Scale the scan's χ² to a spectrum's own errors. If those have another shape, it does not serve."""
    shared = shared_scan(job, mocks)[0].problem
    if problem.weight.size != shared.weight.size:
        return {}
    ratio = shared.weight / problem.weight
    if not np.ptp(ratio) < _SAME_SHAPE * ratio[0]:
        return {}
    return {
        name: solution._replace(chi2=solution.chi2 / float(ratio.mean()) ** 2)
        for name, solution in solutions.items()
    }


def _flux(mocks: str, items: Sequence[int], pixels: Indices, rows: Indices | slice = slice(None)) -> Floats:
    array = open_array(mocks, "flux")
    per_galaxy = math.prod(array.shape[1:-1])
    galaxy, within = np.divmod(np.asarray(items)[rows], per_galaxy)
    needed, position = np.unique(galaxy, return_inverse=True)
    slab = array.oindex[needed].reshape(-1, array.shape[-1])
    flux = slab if np.array_equal(at := position * per_galaxy + within, np.arange(len(slab))) else slab[at]
    flux = flux if pixels.size == flux.shape[1] else flux[:, pixels]
    # A spectrum with invalid pixels is fitted on its own; here it must only do no harm.
    flux[~np.isfinite(flux.sum(axis=1))] = 0
    return flux


def scan_sigma(job: FitJob, mocks: str, items: Sequence[int], sigmas: tuple[float, ...]) -> SigmaScan:
    scan, pixels = shared_scan(job, mocks)
    return scan.scan_sigma(_flux(mocks, items, pixels), sigmas)


def lowest_sigma(*scans: SigmaScan) -> SigmaScan:
    return lowest(scans)


def _share_out(sigma: Floats, slices: int) -> list[list[Indices]]:
    """Groups of spectra with one σ, dealt into slices of about equal cost."""
    groups = [
        part
        for value in np.unique(sigma)
        for rows in [np.flatnonzero(sigma == value)]
        for part in np.array_split(rows, -(-rows.size // _MOST_PER_SCAN))
    ]
    dealt: list[list[Indices]] = [[] for _ in range(slices)]
    for group in sorted(groups, key=len, reverse=True):
        min(dealt, key=lambda held: sum(len(rows) + _SET_UP_COST for rows in held)).append(group)
    return dealt


def scan_dust(
    job: FitJob, mocks: str, items: Sequence[int], index: int, slices: int, found: SigmaScan
) -> Solved:
    scan, pixels = shared_scan(job, mocks)
    solved: Solved = {}
    for rows in _share_out(found.sigma, slices)[index]:
        results = scan.scan_dust(
            _flux(mocks, items, pixels, rows), found.sigma[rows[0]], job.settings.fitters
        )
        solved |= dict(zip(rows.tolist(), results, strict=True))
    return solved


def lowest_dust(job: FitJob, mocks: str, items: Sequence[int], found: SigmaScan, *slices: Solved) -> Solved:
    """Gather every spectrum's best solution by each of the paper's methods, by its place in the mocks."""
    solved = {
        row: {"gaspex": best} for row, best in enumerate(shared_scan(job, mocks)[0].gaspex_solutions(found))
    }
    for part in slices:
        for row, solutions in part.items():
            solved[row] |= solutions
    return {items[row]: solutions for row, solutions in solved.items()}
