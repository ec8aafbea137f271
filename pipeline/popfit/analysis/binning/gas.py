"""Bins for gas that glows where the stars are too faint to have any."""

import numpy as np
from scipy import ndimage

from popfit.analysis.binning.tessellation import NO_BIN, adaptive_bins, in_reading_order, noise_factor
from popfit.support.numerics.arrays import Floats, Indices, Mask

_BOXES = (1, 3, 7)  # spaxels on a side, over which faint gas is looked for
_DETECTED = 5.0  # S/N; noise reaches it in one of a million spaxels
_TOUCHING = np.ones((3, 3), bool)


def _glowing(flux: Floats, error: Floats, left: Mask, correlation: float) -> Mask:
    found = np.zeros(left.shape, bool)
    for side in _BOXES:
        box = np.ones((side, side))
        total, variance = (
            ndimage.correlate(np.where(left, values, 0), box, mode="constant") for values in (flux, error**2)
        )
        found |= total > _DETECTED * np.sqrt(variance) * noise_factor(correlation, box.size)
    return ndimage.binary_dilation(found & left, _TOUCHING) & left


def with_gas_bins(
    bin_map: Indices, flux: Floats, error: Floats, usable: Mask, target: float, correlation: float
) -> Indices:
    """Add bins, by the S/N of the lines' ``flux``, of the usable spaxels that are in none yet."""
    glowing = _glowing(flux, error, usable & (bin_map == NO_BIN) & (error > 0), correlation)
    if not glowing.any():
        return bin_map
    own = adaptive_bins(np.maximum(flux, 0), error, glowing, target, correlation)
    faint = ndimage.label(glowing & (own == NO_BIN), _TOUCHING)[0]  # each such patch becomes one bin
    own = np.where(faint > 0, own.max() + faint, own)
    return in_reading_order(np.where(glowing, bin_map.max() + 1 + own, bin_map))
