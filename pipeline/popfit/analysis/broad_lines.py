"""The evidence for an active nucleus. Neither a library's faults nor narrow lines' wings must pass."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from popfit.analysis.prepare import Prepared
from popfit.analysis.rest_spectrum import stitched
from popfit.fitting.problem import Problem, RestPixels
from popfit.measures.blends import NAMES
from popfit.measures.line_results import LineFit
from popfit.measures.lines import fit_lines
from popfit.measures.nucleus import MAIN_LINES, broad_luminosity, broad_profile, covered_lines
from popfit.models.constants import SPEED_OF_LIGHT_KMS
from popfit.models.model import Model
from popfit.models.solution import Solution
from popfit.models.sources.nucleus import NARROWEST_KMS, BroadLines, SecondBroadLines
from popfit.schema.lines import LINES
from popfit.support.numerics.arrays import Floats

_SIGMAS_KMS = np.array([700.0, 1200.0, 2000.0, 3400.0])
_WINDOW_KMS = 13_000.0
_CORE_KMS = 250.0
_NARROW = np.array(list(LINES.values()))
_FEWEST_PIXELS = 30
_HINT_SNR = 4.5
_HINT_HEIGHT = 0.035  # of the continuum; a library's faults reach 0.02
_HINT_OVER_NARROW = 0.07  # in flux
_LEAST_HEIGHT = 0.05
_LEAST_GAIN = 40.0  # in χ²
_LEAST_LOCAL_GAIN = 20.0
_LEAST_OVER_NARROW = 0.12  # the wings of a starburst's lines hold less
_BEYOND_OUTFLOWS_KMS = 2800.0  # a FWHM that winged Hα and [N II] together do not reach
_FORBIDDEN_SHARE = (
    0.2  # gas that is so poor in [N II] has more [O III] than Hβ, unless it is too dense for both
)
_WORST_PIXEL = 25.0  # in χ²


class Hint(NamedTuple):
    snr: float = 0.0
    height: float = 0.0  # over the continuum
    sigma: float = 1500.0

    @property
    def is_worth_a_fit(self) -> bool:
        return self.snr > _HINT_SNR and self.height > _HINT_HEIGHT


_IN_NARROW_LINES = Hint(math.inf, math.inf, 900.0)  # they have widened to hold a broad line


def _velocity_from(centre: float | Floats, wavelength: Floats) -> Floats:
    return SPEED_OF_LIGHT_KMS * (wavelength / centre - 1)


def _showing(problem: Problem, line: str) -> RestPixels:
    """Pick the spectrum that shows a covered line best."""
    return problem.at_rest[problem.setup.sharpest_at(MAIN_LINES[line]) or 0]


def _hint_at(problem: Problem, line: str, model: Model, solution: Solution) -> Hint:
    """Fit a straight line and a Gaussian of each width, between the cores of the narrow lines."""
    centre = MAIN_LINES[line]
    pixels, flux, weight = _showing(problem, line)
    light = model.light(solution, pixels)
    gas = problem.setup.decisions.gas_motion
    near = np.flatnonzero(np.abs(_velocity_from(centre, pixels.wavelength)) < _WINDOW_KMS)
    resolution = float(np.interp(centre, pixels.wavelength, pixels.line_profile_kms))
    apart = np.abs(_velocity_from(_NARROW, pixels.wavelength[near, None]) - (gas.velocity if gas else 0))
    near = near[(apart.min(axis=1) > _CORE_KMS) & (weight[near] > 0)]
    sigmas = _SIGMAS_KMS[2 * resolution < _SIGMAS_KMS]
    if near.size < _FEWEST_PIXELS or not sigmas.size:
        return Hint()
    velocity = _velocity_from(centre, pixels.wavelength[near])
    weight = weight[near]
    baseline = np.linalg.qr(np.column_stack([weight, weight * velocity]))[0]
    shapes = np.exp(-0.5 * (velocity / sigmas[:, None]) ** 2) * weight
    shapes -= shapes @ baseline @ baseline.T
    power = np.square(shapes).sum(axis=1)
    snr = shapes @ ((flux - light)[near] * weight) / np.sqrt(power)
    best = snr.argmax()
    continuum = max(float(np.median(light[near])), 1e-300)
    height = float(snr[best] / np.sqrt(power[best]))
    core = np.abs(_velocity_from(centre, pixels.wavelength)) < 2 * _CORE_KMS
    narrow = 4 * _CORE_KMS * (light[core].mean() - continuum) if core.any() else 0.0
    if height * sigmas[best] * math.sqrt(2 * math.pi) < _HINT_OVER_NARROW * narrow:
        return Hint()
    return Hint(float(snr[best]), height / continuum, float(sigmas[best]))


def look_for_broad_lines(problem: Problem, model: Model, solution: Solution) -> Hint:
    """Look in what a fit without a nucleus leaves, at the best line that the spectrum covers."""
    lines = covered_lines(model)
    if (
        lines
        and solution.values.get("nebular_variance", 0) > max(NARROWEST_KMS, model.setup.resolution_kms) ** 2
    ):
        return _IN_NARROW_LINES
    hints = [_hint_at(problem, line, model, solution) for line in lines[: 1 if "h_alpha" in lines else 2]]
    return max(hints, key=lambda hint: (hint.is_worth_a_fit, hint.snr), default=Hint())


def robust_chi2(problem: Problem, model: Model, solution: Solution) -> float:
    """Cap each pixel's share, so that fits which clip different pixels can be compared."""
    return float(np.minimum(np.square(problem.residuals(model, solution)), _WORST_PIXEL).sum())


def misses_the_profile(problem: Problem, model: Model, solution: Solution) -> bool:
    """Tell whether the residuals across the first broad line follow one another, beyond the noise."""
    for line in covered_lines(model)[:1]:
        sigma = solution.values["broad_sigma"]
        pixels, flux, weight = _showing(problem, line)
        bins = np.floor(_velocity_from(MAIN_LINES[line], pixels.wavelength) / (sigma / 2) + 10).astype(int)
        near = (bins >= 0) & (bins < 20)
        pulls = ((flux - model.light(solution, pixels)) * weight)[near].clip(-5, 5)
        counts = np.bincount(bins[near])
        binned = np.square(np.bincount(bins[near], pulls)[counts > 0]) / counts[counts > 0]
        if binned.sum() > binned.size + _LEAST_GAIN:
            return True
    return False


def _is_in_hydrogen_alone(fit: LineFit) -> bool:
    """Tell whether a wide component is missing from the forbidden lines, as no outflow's is."""
    if not fit.sigmas.max() > NARROWEST_KMS:
        return False
    share = dict(zip(NAMES, fit.shares[fit.sigmas.argmax()], strict=True))
    wide = {name: share[name] * flux for name, flux in zip(NAMES, fit.fluxes, strict=True)}
    if wide["nii_6583"] < _FORBIDDEN_SHARE * wide["h_alpha"] and wide["oiii_5007"] < wide["h_beta"] / 2:
        return True
    return bool(share["h_alpha"] > 0.5 and max(share["nii_6583"], share["oiii_5007"]) < share["h_alpha"] / 2)


def _beats_an_outflow(prepared: Prepared, model: Model, solution: Solution, noise: float) -> bool:
    """Compare the broad lines with narrow ones that have two components."""
    spectra = []
    for spectrum, (_, _, weight) in zip(prepared.spectra, prepared.problem.at_rest, strict=True):
        error = spectrum.error.copy()
        error[spectrum.chosen] = np.divide(1, weight, out=error[spectrum.chosen], where=weight > 0)
        spectra.append(replace(spectrum, error=error))
    lacking = {
        name: mix
        for name, mix in solution.mixes.items()
        if name not in (BroadLines.name, SecondBroadLines.name)
    }
    fits = []
    for one in (solution._replace(mixes=lacking), solution):
        whole, _ = stitched([spectrum.modelled(model, one) for spectrum in spectra])
        fit = fit_lines(whole, solution.values["velocity"], solution.values["sigma_v"], tries_two=True)
        if fit is None:
            return False
        fits.append(fit)
    return _is_in_hydrogen_alone(fits[0]) or bool(fits[0].chi2 - fits[1].chi2 > _LEAST_LOCAL_GAIN * noise)


def are_broad_lines_real(prepared: Prepared, model: Model, solution: Solution, gain: float) -> bool:
    """Judge a fit with a nucleus, whose χ² is lower by ``gain``."""
    problem = prepared.problem
    noise = max(solution.chi2 / max(problem.weight.size, 1), 1.0)
    if gain < _LEAST_GAIN * noise:
        return False
    for line in covered_lines(model)[:2]:
        pixels, _, weight = _showing(problem, line)
        whole = model.light(solution, pixels)
        narrow = whole - model.light(solution, pixels, with_lines=False)
        centre = MAIN_LINES[line]
        fwhm, peak = broad_profile(solution, line)
        apart = np.abs(_velocity_from(centre, pixels.wavelength))
        if math.isnan(fwhm) or not (core := apart < max(2 * _CORE_KMS, 2 * model.setup.resolution_kms)).any():
            continue
        height = peak * SPEED_OF_LIGHT_KMS / centre
        continuum = np.median(whole[apart < _WINDOW_KMS])
        own_narrow = narrow[core] @ (pixels.upper - pixels.lower)[core]
        snr = height * np.linalg.norm(weight[apart < fwhm / 2]) / noise**0.5
        is_strong = broad_luminosity(model, solution, line) > _LEAST_OVER_NARROW * own_narrow
        if is_strong and height > _LEAST_HEIGHT * continuum and snr**2 > _LEAST_GAIN:
            return fwhm > _BEYOND_OUTFLOWS_KMS or _beats_an_outflow(prepared, model, solution, noise)
    return False
