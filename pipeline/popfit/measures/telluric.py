"""Absorption by the Earth's oxygen that was not corrected."""

import numpy as np

from popfit.support.numerics.arrays import Floats, Mask

# In observed Å: each band of O2, and its deepest part.
_BANDS = {(7590.0, 7700.0): (7596.0, 7660.0), (6865.0, 6925.0): (6869.0, 6900.0)}
_BESIDE = 100.0
_LEAST_DEPTH = 0.1
_LEAST_SIGNIFICANCE = 5.0
_FEWEST_PIXELS = 5


def absorbed_pixels(observed: Floats, flux: Floats, error: Floats, model: Floats) -> Mask:
    """Mark each band in which the flux lies well below the model. Unusable pixels have a flux of NaN."""
    absorbed = np.zeros(observed.size, bool)
    for (low, high), (core_low, core_high) in _BANDS.items():
        near = np.arange(*observed.searchsorted([low - _BESIDE, high + _BESIDE]))
        near = near[np.isfinite(flux[near]) & (model[near] > 0)]
        core = near[(observed[near] > core_low) & (observed[near] < core_high)]
        beside = near[(observed[near] < low) | (observed[near] > high)]
        if min(core.size, beside.size) < _FEWEST_PIXELS:
            continue
        # Medians, since emission lines lie above the model.
        depth = np.median(flux[beside] / model[beside]) - np.median(flux[core] / model[core])
        noise = 1.25 * np.median(error[core] / model[core]) * np.sqrt(1 / core.size + 1 / beside.size)
        is_below_model = np.median(flux[core] / model[core]) < 1 - _LEAST_DEPTH
        if is_below_model and depth > max(_LEAST_DEPTH, _LEAST_SIGNIFICANCE * noise):
            absorbed |= (observed > low) & (observed < high)
    return absorbed
