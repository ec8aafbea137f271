"""What the data decide of a spectrum's model: whether it has a nucleus, and takes its magnitudes."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from popfit.analysis.broad_lines import (
    are_broad_lines_real,
    look_for_broad_lines,
    misses_the_profile,
    robust_chi2,
)
from popfit.analysis.prepare import Prepared
from popfit.calibration.intervals import LEAST_APERTURE_FRACTION
from popfit.fitting.fitter import fit_problem
from popfit.fitting.problem import MeasuredBands, Problem
from popfit.models.model import Model
from popfit.models.solution import Solution
from popfit.numerics.arrays import Floats
from popfit.schema.methods import Method

_MOST_FRACTION = 5.0
_FEWEST_BANDS = 2
_UNFIT_CHI2 = 12.0  # per band
_SECOND_GAIN = 30.0  # in χ², by a second broad Gaussian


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
    return bool(count >= _FEWEST_BANDS and LEAST_APERTURE_FRACTION < photometry.fraction < _MOST_FRACTION)


class _Trial(NamedTuple):
    """A fit by every method, and the spectrum of the freest."""

    problem: Problem
    solutions: dict[str, Solution]
    model: Model
    solution: Solution
    predicted: Floats
    chi2: float

    @classmethod
    def of(cls, problem: Problem, methods: Sequence[Method], **starts: float) -> "_Trial":
        problem = problem.starting_at(**starts)
        solutions = fit_problem(problem, methods)
        judged = min(methods, key=lambda method: method.components)
        model = problem.model(judged)
        predicted = model.predict(solutions[judged.name], problem.pixels)
        return cls(
            problem,
            solutions,
            model,
            solutions[judged.name],
            predicted,
            robust_chi2(problem, predicted).sum(),
        )


def _with_any_nucleus(prepared: Prepared, methods: Sequence[Method]) -> tuple[Prepared, dict[str, Solution]]:
    problem = prepared.problem
    use = problem.setup.settings.agn
    if use == "off" or not methods:
        return prepared, fit_problem(problem, methods)
    quiet = _Trial.of(problem, methods)
    hint = look_for_broad_lines(problem, quiet.model, quiet.solution, quiet.predicted)
    if use == "auto" and not hint.is_worth_a_fit:
        return prepared, quiet.solutions
    active = _Trial.of(problem, methods, broad_sigma=hint.sigma)
    is_real = are_broad_lines_real(
        replace(prepared, problem=active.problem), active.model, active.solution, quiet.chi2 - active.chi2
    )
    if use == "auto" and not is_real:
        return prepared, quiet.solutions
    if is_real and misses_the_profile(active.problem, active.model, active.solution, active.predicted):
        sigma = active.solution.values["broad_sigma"]
        double = _Trial.of(problem, methods, broad_sigma=0.7 * sigma, second_broad_sigma=1.8 * sigma)
        active = double if active.chi2 - double.chi2 > _SECOND_GAIN else active
    return replace(prepared, problem=active.problem, has_broad_lines=is_real), active.solutions


def fit_with_choices(prepared: Prepared, methods: Sequence[Method]) -> tuple[Prepared, dict[str, Solution]]:
    """Fit by each method, and return the spectrum with the problem that was solved in the end."""
    if methods and _is_joint(prepared):
        joint, solutions = _with_any_nucleus(replace(prepared, problem=joint_problem(prepared)), methods)
        residuals = band_residuals(joint.problem, joint.problem.model(methods[0]), solutions[methods[0].name])
        if joint.problem.setup.settings.photometry == "joint" or np.mean(residuals**2) < _UNFIT_CHI2:
            return joint, solutions
    return _with_any_nucleus(prepared, methods)
