"""A spectrum's errors: an estimate where it has none, and those that cannot be true."""

import math

import numpy as np
import scipy

from popfit.models.constants import SIGMA_PER_MAD
from popfit.support.numerics.arrays import Floats, Mask

_NOISE_WINDOW = 151
_NEIGHBOURS = 41
_LEAST_ERROR = 0.05  # of the neighbours' median


def estimate_noise(flux: Floats, usable: Mask, pixel_width: float = 1.0) -> Floats:
    """A running DER_SNR (Stoehr et al. 2008). Finer pixels, being more correlated, get a longer stride."""
    where = np.flatnonzero(usable)
    stride = int(np.clip(round(2 / pixel_width), 2, 8))
    if where.size <= 2 * stride:
        return np.full(flux.size, np.nan)
    values = flux[where]
    roughness = np.abs(2 * values[stride:-stride] - values[: -2 * stride] - values[2 * stride :])
    typical = scipy.ndimage.median_filter(roughness, size=min(_NOISE_WINDOW, roughness.size), mode="reflect")
    return np.interp(np.arange(flux.size), where[stride:-stride], typical * SIGMA_PER_MAD / math.sqrt(6))


def invalid_pixels(flux: Floats, error: Floats) -> Mask:
    """Mark the pixels that lack a flux or an error. One whose error is far too small would rule the fit."""
    invalid = ~(np.isfinite(flux) & np.isfinite(error) & (error > 0))
    stated = error[~invalid]
    if stated.size > _NEIGHBOURS and stated.min() < _LEAST_ERROR * stated.mean():  # seldom, and so quick
        usual = scipy.ndimage.median_filter(stated, _NEIGHBOURS, mode="reflect")
        invalid[~invalid] = stated < _LEAST_ERROR * usual
    return invalid
