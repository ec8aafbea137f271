"""From the mass in the spectrum's aperture to that of the whole galaxy."""

import math
from typing import NamedTuple

import numpy as np

from popfit.models.photometry import observed_magnitude
from popfit.models.spectrum import Spectrum
from popfit.schema.flags import (
    APERTURE_EXCEEDS_TOTAL,
    BAND_LEFT_OUT,
    BANDS_DISAGREE,
    NO_BAND_COVERED,
    TOTAL_MASS_WITHOUT_COLOUR,
    Flag,
)

# A band, a bluer one, and the slope of log M/L in the first with their colour.
# That for i is from Taylor et al. (2011), and that for r from Bell et al. (2003).
_COLOURS = (("i", "g", 0.70), ("r", "g", 1.097), ("decam_r", "decam_g", 1.097), ("bass_r", "bass_g", 1.097))
_ALONE = ("i", "r", "decam_r", "bass_r", "g", "decam_g", "bass_g")
_MOST_LIGHT = 1.5  # a spectrum that is calibrated on stars may hold a little more than all of it
_POSSIBLE_FRACTIONS = (1e-6, 10.0)
# In magnitudes: how far an aperture's colours differ from the whole galaxy's, and r from between g and i.
_MOST_COLOUR_CHANGE = 1.0
_MOST_BEND = 0.25


class Aperture(NamedTuple):
    fraction: float  # of the galaxy's light
    to_total: float  # the factor on the mass
    flags: tuple[Flag, ...] = ()
    left_out: tuple[str, ...] = ()


def _odd_band(fainter: dict[str, float]) -> str | None:
    """Name the one of g, r and i that disagrees, as the one without which the colour changes least."""
    if not {*"gri"} <= fainter.keys():
        return None
    g, r, i = (fainter[band] for band in "gri")
    if abs(r - (0.4 * g + 0.6 * i)) < _MOST_BEND and abs(g - i) < _MOST_COLOUR_CHANGE:
        return None
    changes = {"g": abs(r - i) / 0.4, "r": abs(g - i), "i": abs(g - r) / 0.6}
    return min(changes, key=lambda band: changes[band])


def aperture_of(spectrum: Spectrum) -> Aperture | None:
    """Both sets of magnitudes are as observed, so neither redshift nor Milky Way dust enters."""
    if spectrum.kind != "flux" or not spectrum.photometry:
        return None
    usable = np.isfinite(spectrum.flux) & (spectrum.wavelength > 0)
    usable &= True if spectrum.bad is None else ~spectrum.bad
    usable &= True if spectrum.error is None else np.isfinite(spectrum.error) & (spectrum.error > 0)
    wavelength = spectrum.wavelength[usable]
    flux = spectrum.flux[usable]
    order = wavelength.argsort()
    fainter = {
        whole.band: observed_magnitude(wavelength[order], flux[order], whole.band) - whole.magnitude
        for whole in spectrum.photometry
        if whole.band in _ALONE
    }
    fainter = {band: value for band, value in fainter.items() if math.isfinite(value)}
    left_out = (odd,) if (odd := _odd_band(fainter)) else ()
    fainter.pop(odd or "", None)
    choices = [
        *(row for row in _COLOURS if {*row[:2]} <= fainter.keys()),
        *((band, band, 0.0) for band in _ALONE if band in fainter),
    ]
    if not choices:
        return Aperture(math.nan, math.nan, (NO_BAND_COVERED,))
    band, bluer, slope = choices[0]
    fraction = 10 ** (-0.4 * fainter[band])
    is_possible = _POSSIBLE_FRACTIONS[0] < fraction < _POSSIBLE_FRACTIONS[1]
    if not is_possible or np.ptp(list(fainter.values())) > _MOST_COLOUR_CHANGE:
        return Aperture(math.nan, math.nan, (BANDS_DISAGREE,))
    raised = {
        APERTURE_EXCEEDS_TOTAL: fraction > _MOST_LIGHT,
        TOTAL_MASS_WITHOUT_COLOUR: not slope,
        BAND_LEFT_OUT: odd,
    }
    return Aperture(
        fraction=fraction,
        to_total=10 ** (slope * (fainter[band] - fainter[bluer])) / fraction,
        flags=tuple(flag for flag, is_raised in raised.items() if is_raised),
        left_out=left_out,
    )
