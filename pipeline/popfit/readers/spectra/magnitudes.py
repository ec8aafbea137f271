"""The whole galaxy's magnitudes, as catalogues and surveys give them."""

import math
from collections.abc import Mapping
from typing import Any

from popfit.models.spectrum import Magnitudes

_REAL = (1.0, 35.0)  # 0, 99 and −9999 stand for missing values


def real_magnitudes(by_band: Mapping[str, Any]) -> Magnitudes:
    """Return the magnitudes that are not placeholders for missing values."""
    return tuple((band, float(value)) for band, value in by_band.items() if _REAL[0] < value < _REAL[1])


def from_nanomaggies(by_band: Mapping[str, Any]) -> Magnitudes:
    """Convert the positive fluxes, in nanomaggies, to magnitudes."""
    return real_magnitudes(
        {band: 22.5 - 2.5 * math.log10(flux) for band, flux in by_band.items() if flux > 0}
    )
