"""Wavelength windows that a fit leaves out."""

import numpy as np

from popfit.models.constants import SPEED_OF_LIGHT_KMS
from popfit.models.settings import DEFAULT_CLIP, FitSettings, Window
from popfit.numerics.arrays import Floats

_HALF_WIDTH_KMS = 600.0
_ROTATION_KMS = 300.0
_LINES_AIR = {
    "[O II]": (3726.0, 3728.8),
    "[Ne III]": (3868.8, 3967.5),
    "H I": (3889.1, 3970.1, 4101.7, 4340.5, 4861.3, 6562.8),
    "[O III]": (4363.2, 4958.9, 5006.8),
    "[N I]": (5199.1,),
    "He I": (5875.6, 6678.2),
    "Na I, absorbed by the interstellar medium": (5890.0, 5895.9),
    "[O I]": (6300.3, 6363.8),
    "[N II]": (6548.1, 6583.5),
    "[S II]": (6716.4, 6730.8),
    "[Ar III]": (7135.8,),
    "[S III]": (9068.6, 9530.6),
}


def _line_windows(half_width_kms: float) -> tuple[Window, ...]:
    return tuple(
        (round(line - half, 1), round(line + half, 1), 0.0)
        for line in sorted(line for lines in _LINES_AIR.values() for line in lines)
        for half in [line * half_width_kms / SPEED_OF_LIGHT_KMS]
    )


EMISSION_LINES = _line_windows(_HALF_WIDTH_KMS)
ROTATING_LINES = _line_windows(_HALF_WIDTH_KMS + _ROTATION_KMS)  # for the bins of a cube

# The defaults for spectra from a telescope. Those of FitSettings suit mocks, which have no lines or outliers.
OBSERVED = FitSettings(mask=EMISSION_LINES, clip=DEFAULT_CLIP)


def weight_factors(wavelength: Floats, windows: tuple[Window, ...]) -> Floats:
    """The factor on each of the ascending pixels. Where windows overlap the later one holds."""
    factors = np.ones(wavelength.size)
    for low, high, factor in windows:
        factors[wavelength.searchsorted(low) : wavelength.searchsorted(high, side="right")] = factor
    return factors
