"""Mocks on the paper's grid, and the search over all triples."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import scipy.optimize

from harness import Ratio, duration, galaxies, timed
from popfit.analysis.prepare import prepare
from popfit.fitting.problem import Problem
from popfit.fitting.scans.grid import GridScan
from popfit.fitting.solvers.gram_kernels import dense_gram
from popfit.fitting.solvers.solver import Solver
from popfit.models.dust import dust_rate
from popfit.models.galaxy import Galaxy, Spectrum
from popfit.models.resampling import source_edges
from popfit.models.settings import GRID_AVS, GRID_SIGMAS, FitSettings
from popfit.models.templates import TemplateGrid
from popfit.readers.libraries import LibraryRef
from popfit.support.numerics.arrays import Floats
from popfit.synthesis.noise import Noise

METHODS = ("gaspex", "dynbas2", "dynbas3", "tgaspex")


def mocks(realisations: int) -> tuple[Problem, TemplateGrid, Floats]:
    """120 galaxies at SNRr 20, each scaled so that all have the same errors."""
    wavelength, clean = galaxies(120)
    wavelength = wavelength[:4701]
    clean = clean[:, :4701]
    noise = Noise(wavelength, 0)
    grid = TemplateGrid(LibraryRef.find(None).load(), FitSettings(METHODS, "grid"))
    flux = [
        noise.realise(f, 20, n, realisations) * noise.shape / noise.error(f, 20) for n, f in enumerate(clean)
    ]
    galaxy = Galaxy((Spectrum(wavelength, noise.shape, noise.shape),))
    return prepare(galaxy, grid).problem, grid, np.concatenate(flux)


def plain_scan(
    problem: Problem, grid: TemplateGrid, basis: str, sigmas: tuple[float, ...], flux: Floats
) -> tuple:
    """χ², A_V and σ. Broadening is done once per σ, with popfit's own operator."""
    templates = grid.templates(basis)
    [(pixels, _, weight)] = problem.at_rest
    results = []
    for sigma in sigmas:
        rows = pixels.resampler(templates.edges, sigma, 0).rows(templates.flux, scale=weight)
        rows /= templates.norm[:, None]
        for a_v in GRID_AVS:
            design = (rows * np.exp(-a_v * dust_rate(grid.settings.dust, pixels.wavelength))).T
            results.append((scipy.optimize.nnls(design, flux * weight, maxiter=10**5)[1] ** 2, a_v, sigma))
    return min(results)


def against_plain_scans() -> Ratio:
    problem, grid, flux = mocks(30)
    GridScan(problem).fit(flux[:1], grid.settings.fitters)
    seconds, ours = timed(lambda: GridScan(problem).fit(flux, grid.settings.fitters))
    plain = []
    for row in (0, 1200, 2400):
        first, gaspex = timed(plain_scan, problem, grid, "gaspex", GRID_SIGMAS, flux[row])
        second, tgaspex = timed(plain_scan, problem, grid, "full", gaspex[2:], flux[row])
        plain.append(first + second)
        for name, expected in (("gaspex", gaspex), ("tgaspex", tgaspex)):
            fit = ours[row][name]
            np.testing.assert_allclose(
                (fit.chi2, fit.values["a_v"], fit.values["sigma_v"]), expected, atol=1e-5
            )
    each = seconds / len(flux)
    ratio = np.mean(plain) * len(flux) / seconds
    note = f"{len(flux):,} mocks, set-up included; the three plain scans end on the same grid points"
    return Ratio(
        "Four methods on the grid, per mock",
        duration(each),
        f"SciPy {duration(np.mean(plain))}",
        ratio,
        "≥ 200",
        ratio >= 200,
        note,
    )


def triples_against_gram() -> Ratio:
    problem, grid, flux = mocks(1)
    [(pixels, _, weight)] = problem.at_rest
    span = grid.library.span(3200, 8100)
    every = grid.library.flux[2:6, : grid.shape[1], span].reshape(780, -1)  # copies too: 79 million triples
    rows = pixels.resampler(source_edges(grid.library.wavelength[span]), 150, 0).rows(every, scale=weight)
    found = GridScan(problem).scan_sigma(flux[:40], (150.0,))
    times = []
    for data, step in zip(flux[:40] * weight, found.best.step, strict=True):
        design = rows * np.exp(-GRID_AVS[step] * dust_rate(grid.settings.dust, pixels.wavelength))
        product, gram = timed(np.matmul, design, design.T)
        times.append((timed(Solver(780).dynbas, dense_gram(gram), design @ data, data @ data, 3)[0], product))
    search, product = np.mean(times[1:], axis=0)
    note = f"the slowest of {len(times) - 1} spectra takes {np.max(times[1:], axis=0)[0] / product:.2f}"
    return Ratio(
        "All triples, given G",
        duration(search),
        f"Gram product {duration(product)}",
        search / product,
        "≤ 0.25",
        search <= product / 4,
        note,
    )


def mocks_on_grid(_: Path) -> Iterator[Ratio]:
    yield triples_against_gram()
    yield against_plain_scans()
