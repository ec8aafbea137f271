"""What the data decide of a spectrum's model: whether its magnitudes are fitted with it."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from popfit.analysis.prepare import Prepared
from popfit.fitting.fitter import fit_problem
from popfit.fitting.problem import MeasuredBands, Problem
from popfit.models.model import Model
from popfit.models.solution import Solution
from popfit.numerics.arrays import Floats
from popfit.schema.methods import Method

_LEAST_FRACTION = (
    0.3  # of the light, for a spectrum to stand for its galaxy; docs/photometry.md has the evidence
)
_MOST_FRACTION = 5.0
_FEWEST_BANDS = 2
_UNFIT_CHI2 = 12.0  # per band


def band_residuals(problem: Problem, model: Model, solution: Solution) -> Floats:
    """Give the data less the model, in errors, for the bands that a joint fit kept."""
    assert problem.bands
    bands = problem.bands.without(solution.clipped_bands)
    predicted = bands.observation.response @ model.predict(solution, bands.observation)
    return ((bands.flux - predicted) * bands.weight)[bands.weight > 0]


def joint_band_values(prepared: Prepared, bands: MeasuredBands) -> dict[str, float]:
    assert prepared.photometry
    pivots = prepared.photometry.pivots[bands.weight > 0]
    snr = float(np.linalg.norm(bands.flux * bands.weight))
    return {"band_wavelength_min": pivots.min(), "band_wavelength_max": pivots.max(), "band_snr": snr}


def joint_problem(prepared: Prepared) -> Problem:
    photometry = prepared.photometry
    assert photometry
    return prepared.problem.with_bands(
        photometry.bands, -math.log(photometry.fraction) if photometry.fraction > 0 else 0.0
    )


def _is_joint(prepared: Prepared) -> bool:
    use = prepared.problem.setup.settings.photometry
    if (photometry := prepared.photometry) is None or use == "total":
        return False
    count = np.count_nonzero(photometry.bands.weight)
    if use == "joint":
        return bool(count)
    return bool(count >= _FEWEST_BANDS and _LEAST_FRACTION < photometry.fraction < _MOST_FRACTION)


def fit_with_choices(prepared: Prepared, methods: Sequence[Method]) -> tuple[Prepared, dict[str, Solution]]:
    """Fit by each method, and return the spectrum with the problem that was solved in the end."""
    if methods and _is_joint(prepared):
        problem = joint_problem(prepared)
        solutions = fit_problem(problem, methods)
        residuals = band_residuals(problem, problem.model(methods[0]), solutions[methods[0].name])
        if problem.setup.settings.photometry == "joint" or np.mean(residuals**2) < _UNFIT_CHI2:
            return replace(prepared, problem=problem), solutions
    return prepared, fit_problem(prepared.problem, methods)
