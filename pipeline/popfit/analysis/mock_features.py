"""Fitting a calibration's mocks, and describing them as a real fit would be."""

import math
from collections.abc import Sequence

import numpy as np

from popfit.analysis.analyse import describe_solution
from popfit.analysis.choices import fit_with_choices, joint_band_values
from popfit.analysis.prepare import Prepared, prepare
from popfit.analysis.step import Analysis
from popfit.calibration.features import describe_fit
from popfit.calibration.intervals import Names
from popfit.fitting.fitter import refit
from popfit.models.galaxy import Galaxy
from popfit.models.settings import FitSettings
from popfit.models.solution import Solution
from popfit.support.numerics.arrays import Floats


def _fit_alike(
    spectra: Sequence[Prepared], settings: FitSettings
) -> list[tuple[Prepared, dict[str, Solution]]]:
    """Fit spectra that have one shape of errors. On the grid they share a scan."""
    shared = [method for method in settings.fitters if settings.is_on_grid(method)]
    alone = [method for method in settings.fitters if method not in shared]
    solved = [fit_with_choices(prepared, alone) for prepared in spectra]
    if shared:
        flux = np.array([prepared.problem.flux for prepared in spectra])
        for (_, solutions), more in zip(solved, refit(spectra[0].problem, shared, flux), strict=True):
            solutions |= more
    return solved


def describe_mocks(mocks: Sequence[Galaxy], analysis: Analysis, names: Names) -> tuple[Floats, Floats]:
    """Return the features and the fitted values of one instrument's mocks: mock × method × name."""
    settings = analysis.grid.settings
    features = np.full((len(mocks), len(settings.methods), len(names.features)), np.nan)
    fitted = np.full((*features.shape[:2], len(names.properties)), np.nan)
    spectra = [
        prepare(
            mock,
            analysis.grid,
            analysis.cosmology,
            analysis.parts,
            analysis.filters if mock.photometry else None,
        )
        for mock in mocks
    ]
    for number, (prepared, solutions) in enumerate(_fit_alike(spectra, settings)):
        problem = prepared.problem
        for column, method in enumerate(settings.fitters):
            if not (solution := solutions[method.name]).cells.size:
                continue
            model = problem.model(method)
            row = prepared.findings.values | describe_solution(model, solution, problem).values
            if problem.bands:
                row |= joint_band_values(prepared, problem.bands.without(solution.clipped_bands))
                row["mass_stellar_total"] = row["mass_stellar"] * math.exp(row["band_scale"])
            described = describe_fit(model, solution, row)
            features[number, column] = [described[name] for name in names.features]
            fitted[number, column] = names.fitted(row, problem.setup.is_joint)
    return features, fitted
