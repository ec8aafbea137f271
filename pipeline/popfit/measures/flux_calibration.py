"""Faults of a spectrum's flux calibration that a fit would take for dust or age."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from popfit.models.constants import SIGMA_PER_MAD
from popfit.support.numerics.arrays import Floats

_BINS = 200
_FEWEST_PIXELS = 60
_END_SHARE = 0.1  # of the pixels, within which a step would matter little
_SMOOTH_DEGREE = 8
_STIFF_DEGREE = 2
_WIDE_GAP = 0.03  # of the wavelength; the mask of a line is narrower
_WORST_PULL = 4.0
_WORST_SHARE = 0.3  # of the model; a residual may be as large as this, however small its error
_BUMP = (2175.0, 350.0)  # centre and width in Å of the dust's ultraviolet bump (Noll et al. 2009)


class Change(NamedTuple):
    """A change in the natural logarithm of the flux, from blue to red."""

    size: float = 0.0
    snr: float = 0.0


def _bump(wavelength: Floats) -> Floats:
    centre, width = _BUMP
    return (wavelength * width) ** 2 / ((wavelength**2 - centre**2) ** 2 + (wavelength * width) ** 2)


def largest_step(wavelength: Floats, residual: Floats, model: Floats, at_gaps: bool = False) -> Change:
    """Find the most significant jump in the ratio of the data to a model. Both arrays are in errors.

    Smooth curves and the dust's bump are fitted beside the jump, so that a fault of the model is none.
    A supple curve can follow a jump across a wide gap, so ``at_gaps`` tries only those, with stiff curves.
    """
    after_gaps = 1 + np.flatnonzero(wavelength[1:] > (1 + _WIDE_GAP) * wavelength[:-1])
    if wavelength.size < _FEWEST_PIXELS or (at_gaps and not after_gaps.size):
        return Change()
    limit = np.maximum(_WORST_PULL, _WORST_SHARE * model)
    residual = residual.clip(-limit, limit)
    starts = np.union1d(np.arange(0, wavelength.size, -(-wavelength.size // _BINS)), after_gaps)
    weight = np.sqrt(np.add.reduceat(model**2, starts))
    binned = np.add.reduceat(residual * model, starts) / weight
    position = np.log(wavelength[starts] / wavelength[0]) / np.log(wavelength[-1] / wavelength[0])
    degree = _STIFF_DEGREE if at_gaps else _SMOOTH_DEGREE
    curves = np.column_stack([legvander(2 * position - 1, degree), _bump(wavelength[starts])])
    smooth = np.linalg.qr(curves * weight[:, None])[0]
    binned -= smooth @ (binned @ smooth)
    # The jump after each bin is a column that is the model up to there, so its products are running sums.
    power = np.cumsum(weight**2) - np.square(np.cumsum(smooth * weight[:, None], axis=0)).sum(axis=1)
    power = np.maximum(power, 1e-9 * weight @ weight)[:-1]
    overlap = np.cumsum(binned * weight)[:-1]
    is_tried = np.abs(starts[1:] / wavelength.size - 0.5) < 0.5 - _END_SHARE
    if at_gaps:
        is_tried &= np.isin(starts[1:], after_gaps)
    noise = max(SIGMA_PER_MAD * np.median(np.abs(np.diff(binned))) / 2**0.5, 1.0)
    snr = is_tried * np.abs(overlap) / np.sqrt(power) / noise
    best = snr.argmax()
    return Change(float(-overlap[best] / power[best]), float(snr[best]))


def colour_change(pivots: Floats, ratios: Floats, snrs: Floats) -> Change:
    """Fit a power law to the ratios of a spectrum to its bands, and give its change across those bands."""
    if np.unique(pivots).size < 2:
        return Change()
    position = np.log(pivots) - np.average(np.log(pivots), weights=snrs**2)
    leverage = float(np.linalg.norm(snrs * position))
    slope = float((snrs**2 * position) @ np.log(ratios)) / leverage**2
    return Change(slope * float(np.ptp(position)), abs(slope) * leverage)
