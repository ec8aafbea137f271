"""Emission lines in what the stars leave: one Gaussian component, and a second where that one fails."""

import math

import numpy as np

from popfit.measures.line_continuum import CONTINUUM_ERROR
from popfit.measures.line_fitter import LineFitter, LinePoint
from popfit.measures.line_results import LineFit, ModelledSpectrum
from popfit.models.constants import SPEED_OF_LIGHT_KMS
from popfit.models.line_shapes import strongest_kinematics
from popfit.schema.lines import LINES
from popfit.support.numerics.arrays import Floats

DETECTED = 3.0  # S/N
_LEAST_SCORE = 25.0  # summed squares of the lines' S/N
_STRONG = 5.0  # S/N, for a line to get a second component
_LEAST_GAIN = 25.0  # in χ², by that component
_BROAD_KMS = 500.0
_WIDEST_SECOND_KMS = 700.0
_MOST_MISFIT = 0.1  # rms of the residuals beyond the noise, over that of the lines
_WINGS_MISFIT = 0.05  # at which a second component is tried


def _misfit(fit: LineFit) -> float:
    """Give the greater misfit of Hα and [O III], if it is beyond what the noise explains."""
    pixels = fit.pixels
    wavelength = pixels.wavelength[fit.window]
    emission = fit.emission[fit.window]
    variance = pixels.error[fit.window] ** 2 + (2 * CONTINUUM_ERROR * pixels.stars[fit.window]) ** 2
    worst = 0.0
    for name, reach in (("h_alpha", 3000), ("oiii_5007", 1200)):
        near = np.abs(SPEED_OF_LIGHT_KMS * (wavelength / LINES[name] - 1) - fit.velocity) < reach
        excess = (fit.residual[near] ** 2 / variance[near] - 1).sum()
        signal = (emission[near] ** 2 / variance[near]).sum()
        if signal > DETECTED**2 and excess > 5 * math.sqrt(2 * near.sum()):
            worst = max(worst, math.sqrt(excess / signal))
    return worst


def fits_badly(fit: LineFit) -> bool:
    return fit.has_kinematics and (_misfit(fit) > _MOST_MISFIT or fit.sigma > _BROAD_KMS)


def _group_snr(fit: LineFit) -> Floats:
    with np.errstate(invalid="ignore", divide="ignore"):
        snr = np.nan_to_num(fit.fluxes / np.sqrt(np.diag(fit.covariance)))
    return np.maximum(snr * (fit.groups > 0), 0).max(axis=1)


def _shows_motion(fit: LineFit) -> bool:
    """Faults of the stars' model can add up to weak lines, and those drift to the end of the range."""
    snr = _group_snr(fit)
    return bool(snr @ snr >= _LEAST_SCORE and (snr.max() > _STRONG or not fit.is_velocity_at_bound))


def _second_component(fitter: LineFitter, single: LinePoint, fit: LineFit) -> LinePoint:
    """Start from a core with wings, or from two peaks, whichever fits better."""
    centre, variance = single.kinematics[0]
    total = variance + fitter.widths.sharpest
    sigma = total**0.5
    narrower = max(variance - 0.35 * total, fitter.widths.bounds[0])
    wider = min(variance + 3 * total, _WIDEST_SECOND_KMS**2)
    starts = [[(centre, narrower), (centre + side * sigma, wider)] for side in (-0.6, 0.6)]
    starts.append([(centre - 0.6 * sigma, narrower), (centre + 0.6 * sigma, narrower)])
    free = np.array([single.free[0], single.free[0] & (_group_snr(fit) > _STRONG)])
    best = min(map(np.array, starts), key=lambda start: fitter.at(start, free).chi2)
    return fitter.descend(best, free, _WIDEST_SECOND_KMS)


def _fit_once(pixels: ModelledSpectrum, velocity: float, sigma: float, tries_two: bool) -> LineFit | None:
    fitter = LineFitter(pixels, velocity)
    if not fitter.window.size:
        return None
    beyond = fitter.continuum.beyond(fitter.data)
    start = strongest_kinematics(fitter.wavelength, beyond, fitter.weight, fitter.widths, velocity)
    if start:
        point = fitter.descend(np.array([start]))
        fit = fitter.result(point, has_kinematics=True)
    if not start or not _shows_motion(fit):
        return fitter.result(fitter.at(np.array([(velocity, min(sigma, 150.0) ** 2)])), has_kinematics=False)
    if fit.is_velocity_at_bound:  # a second component would only hide that
        return fit
    if fit.sigma >= 0 and (tries_two or _misfit(fit) > _WINGS_MISFIT):  # σ is NaN if the instrument hides it
        double = _second_component(fitter, point, fit)
        if point.chi2 - double.chi2 > _LEAST_GAIN * (not tries_two):
            return fitter.result(double, has_kinematics=True)
    return fit


def fit_lines(
    pixels: ModelledSpectrum, velocity: float, sigma: float, tries_two: bool = False
) -> LineFit | None:
    """Fit the lines, unless the spectrum reaches none. ``velocity`` and ``sigma`` are the stars'."""
    fit = _fit_once(pixels.without_spikes(), velocity, sigma, tries_two)
    if fit and (cleaner := fit.pixels.without_spikes(fit.emission)) is not fit.pixels:
        return _fit_once(cleaner, velocity, sigma, tries_two)
    return fit
