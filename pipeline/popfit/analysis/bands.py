"""From a galaxy's magnitudes to bands that a model can be compared with."""

import math
from typing import NamedTuple

import numpy as np

from popfit.analysis.observed import Observed
from popfit.fitting.problem import MeasuredBands, Problem, RestPixels
from popfit.models.filters import LYMAN_LIMIT
from popfit.models.views import Bands
from popfit.support.numerics.arrays import Floats, Mask

_DUST_SHINES = 30_000.0  # Å, in the rest frame
# Errors of zero points, apertures and models, which no catalogue's include.
_FLOOR = 0.03
_ULTRAVIOLET_FLOOR = 0.08
_ULTRAVIOLET = 3000.0
_UNSTATED_ERROR = 0.05
_COMPARED_WIDTH = 0.1  # of a band's wavelength, on each side


class PreparedBands(NamedTuple):
    """Every band of the run, for one galaxy. One that it lacks or cannot use has no weight."""

    bands: MeasuredBands
    view: Bands  # at the redshift of the fit
    pivots: Floats  # in the rest frame
    is_covered: Mask  # by the library
    left_out: dict[str, str]  # with the reason
    fraction: float  # of the galaxy's light that is in the first spectrum, roughly


def _errors(flux: Floats, stated: Floats, pivots: Floats) -> Floats:
    # A flux that is wrong by far must not have an error that is small by as much, so its neighbours count.
    given = np.flatnonzero(np.isfinite(flux))
    order = given[pivots[given].argsort()]
    beside = np.r_[np.inf, flux[order], np.inf]
    level = np.abs(flux)
    if order.size > 1:
        level[order] = np.maximum(
            level[order], np.minimum(beside[:-2], beside[2:]) * np.where(pivots[order] < _ULTRAVIOLET, 0.1, 1)
        )
    floor = np.where(pivots < _ULTRAVIOLET, _ULTRAVIOLET_FLOOR, _FLOOR) * level
    return np.hypot(np.where(np.isnan(stated), _UNSTATED_ERROR * level, stated), floor)


def _fraction(bands: MeasuredBands, view: Bands, pivots: Floats, spectrum: RestPixels) -> float:
    """Compare the spectrum with the bands that it overlaps, or else with the nearest."""
    detected = np.flatnonzero(bands.flux * bands.weight > 3)
    if not detected.size:
        return math.nan
    wavelength, flux = spectrum.pixels.wavelength, spectrum.flux
    nearest = pivots[detected].clip(wavelength[0], wavelength[-1])
    distance = np.abs(np.log(nearest / pivots[detected]))
    shares = []
    for band, centre in zip(
        detected[distance <= distance.min()], nearest[distance <= distance.min()], strict=True
    ):
        near = np.abs(np.log(wavelength / centre))
        own = np.mean(flux[near <= max(_COMPARED_WIDTH, near.min())]) * (centre / pivots[band]) ** 2
        shares.append(own * view.response[band].sum() / bands.flux[band])
    return float(np.median(shares))


def prepare_bands(observed: Observed, problem: Problem) -> PreparedBands:
    """``problem`` is that of the spectra alone."""
    grid = problem.setup.grid
    redshift = problem.setup.decisions.redshift
    filters = observed.filters.filters
    stretch = 1 + redshift
    given = {one.band: one for one in observed.galaxy.photometry}
    fluxes = np.array([given[band].flux if band in given else np.nan for band in filters])
    stated = np.array([given[band].error if band in given else None for band in filters], float)
    pivots = np.array([curve.pivot for curve in filters.values()]) / stretch
    is_covered = grid.covers_bands(filters.values(), redshift)
    reasons = {
        "dust shines there": pivots > _DUST_SHINES,
        "beyond the library": ~is_covered,
        "beyond the Lyman limit": pivots < LYMAN_LIMIT,
    }
    left_out = dict.fromkeys((band for band in given if band not in filters), "unknown filter")
    for reason, applies in reasons.items():
        left_out = {
            band: reason for band, holds in zip(filters, applies, strict=True) if holds and band in given
        } | left_out
    fluxes[[band in left_out for band in filters]] = np.nan
    view = observed.filters.view(redshift, grid.library)
    weight = np.nan_to_num(1 / _errors(fluxes, stated, pivots))
    bands = MeasuredBands(observed.filters, np.nan_to_num(fluxes), weight)
    fraction = _fraction(bands, view, pivots, problem.at_rest[0]) if problem.spectra else math.nan
    return PreparedBands(bands, view, pivots, is_covered, left_out, fraction)
