"""Fitting a calibration's mocks, and describing them as a real fit would be."""

from collections.abc import Sequence

import numpy as np

from popfit.analysis.analyse import describe_solution
from popfit.analysis.prepare import Prepared, prepare
from popfit.calibration.features import describe_fit
from popfit.calibration.intervals import Names
from popfit.fitting.fitter import fit_problem, refit
from popfit.models.parts import Part
from popfit.models.solution import Solution
from popfit.models.spectrum import Spectrum
from popfit.models.templates import TemplateGrid
from popfit.numerics.arrays import Floats


def _fit_alike(spectra: Sequence[Prepared], grid: TemplateGrid) -> list[dict[str, Solution]]:
    """Fit spectra that have one shape of errors. On the grid they share a scan."""
    fitters = grid.settings.fitters
    shared = [method for method in fitters if grid.settings.is_on_grid(method)]
    alone = [method for method in fitters if method not in shared]
    solved = [fit_problem(prepared.problem, alone) for prepared in spectra]
    if shared:
        flux = np.array([prepared.problem.flux for prepared in spectra])
        for solutions, more in zip(solved, refit(spectra[0].problem, shared, flux), strict=True):
            solutions |= more
    return solved


def describe_mocks(
    mocks: Sequence[Spectrum], grid: TemplateGrid, parts: tuple[type[Part], ...], names: Names, cosmology: str
) -> tuple[Floats, Floats]:
    """Return the features and the fitted values of one instrument's mocks: mock × method × name."""
    fitters = grid.settings.fitters
    features = np.full((len(mocks), len(fitters), len(names.features)), np.nan)
    fitted = np.full((len(mocks), len(fitters), len(names.properties)), np.nan)
    spectra = [prepare(mock, grid, cosmology, parts) for mock in mocks]
    for number, (prepared, solutions) in enumerate(zip(spectra, _fit_alike(spectra, grid), strict=True)):
        for column, method in enumerate(fitters):
            solution = solutions[method.name]
            if solution.cells.size:
                model = prepared.problem.model(method)
                row = prepared.record | describe_solution(model, solution, prepared.problem.pixels).values
                described = describe_fit(model, solution, row)
                features[number, column] = [described[name] for name in names.features]
                fitted[number, column] = [row[name] for name in names.properties]
    return features, fitted
