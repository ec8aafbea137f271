"""Wavelength windows that a fit leaves out."""

import numpy as np

from popfit.models.constants import SPEED_OF_LIGHT_KMS
from popfit.models.settings import DEFAULT_CLIP, FitSettings, Window
from popfit.schema.lines import ALL_LINES
from popfit.support.numerics.arrays import Floats

_HALF_WIDTH_KMS = 600.0
_ROTATION_KMS = 300.0
_MASKED_SIGMAS = 2.5
# To 0.1 Å, halves upwards: the windows are a setting, which must stay as earlier stores have it.
_CENTRES = [round(line.wavelength + 1e-6, 1) for line in ALL_LINES if line.is_masked]


def _line_windows(half_width_kms: float) -> tuple[Window, ...]:
    return tuple(
        (round(line - half, 1), round(line + half, 1), 0.0)
        for line in _CENTRES
        for half in [line * half_width_kms / SPEED_OF_LIGHT_KMS]
    )


EMISSION_LINES = _line_windows(_HALF_WIDTH_KMS)
ROTATING_LINES = _line_windows(_HALF_WIDTH_KMS + _ROTATION_KMS)  # for the bins of a cube
# What a model with gas still lacks: absorption by the galaxy's own sodium.
SODIUM: tuple[Window, ...] = ((5884.0, 5903.0, 0.0),)

# The defaults for spectra from a telescope. Those of FitSettings suit mocks, which have no lines or outliers.
OBSERVED = FitSettings(mask=EMISSION_LINES, clip=DEFAULT_CLIP)


def _widened(windows: tuple[Window, ...], wavelength: Floats, resolution_kms: Floats) -> tuple[Window, ...]:
    low, high, factors = np.transpose(windows)
    centre = (low + high) / 2
    reach = _MASKED_SIGMAS * np.interp(centre, wavelength, resolution_kms) * centre / SPEED_OF_LIGHT_KMS
    return tuple(zip(np.minimum(low, centre - reach), np.maximum(high, centre + reach), factors, strict=True))


def windows_of(settings: FitSettings) -> tuple[Window, ...]:
    return SODIUM if settings.nebular and settings.mask in (EMISSION_LINES, ROTATING_LINES) else settings.mask


def weight_factors(
    wavelength: Floats, windows: tuple[Window, ...], resolution_kms: Floats | None = None
) -> Floats:
    """Give each of the ascending pixels its factor. Where windows overlap the later one holds.

    popfit's own windows grow to cover the lines of an instrument of low resolution.
    """
    factors = np.ones(wavelength.size)
    if resolution_kms is not None and windows in (EMISSION_LINES, ROTATING_LINES):
        windows = _widened(windows, wavelength, resolution_kms)
    for low, high, factor in windows:
        factors[wavelength.searchsorted(low) : wavelength.searchsorted(high, side="right")] = factor
    return factors
