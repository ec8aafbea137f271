"""From the mass in the spectrum's aperture to that of the whole galaxy."""

import math
from typing import NamedTuple

import numpy as np

from popfit.models.photometry import observed_magnitude
from popfit.models.spectrum import Spectrum
from popfit.schema.flags import APERTURE_EXCEEDS_TOTAL, NO_BAND_COVERED, TOTAL_MASS_WITHOUT_COLOUR, Flag

# A band, a bluer one, and the slope of log M/L in the first with their colour.
# That for i is from Taylor et al. (2011), and that for r from Bell et al. (2003).
_COLOURS = (("i", "g", 0.70), ("r", "g", 1.097), ("decam-r", "decam-g", 1.097), ("bass-r", "bass-g", 1.097))
_ALONE = ("i", "r", "decam-r", "bass-r", "g", "decam-g", "bass-g")
_MOST_LIGHT = 1.5  # a spectrum that is calibrated on stars may hold a little more than all of it


class Aperture(NamedTuple):
    fraction: float  # of the galaxy's light
    to_total: float  # the factor on the mass
    flags: tuple[Flag, ...] = ()


def aperture_of(spectrum: Spectrum) -> Aperture | None:
    """Both sets of magnitudes are as observed, so neither redshift nor Milky Way dust enters."""
    if spectrum.kind != "flux" or not spectrum.magnitudes:
        return None
    usable = np.isfinite(spectrum.flux) & (spectrum.wavelength > 0)
    usable &= True if spectrum.bad is None else ~spectrum.bad
    usable &= True if spectrum.error is None else np.isfinite(spectrum.error) & (spectrum.error > 0)
    wavelength = spectrum.wavelength[usable]
    flux = spectrum.flux[usable]
    order = wavelength.argsort()
    fainter = {
        band: observed_magnitude(wavelength[order], flux[order], band) - whole
        for band, whole in spectrum.magnitudes
    }
    fainter = {band: value for band, value in fainter.items() if math.isfinite(value)}
    choices = [
        *(row for row in _COLOURS if {*row[:2]} <= fainter.keys()),
        *((band, band, 0.0) for band in _ALONE if band in fainter),
    ]
    if not choices:
        return Aperture(math.nan, math.nan, (NO_BAND_COVERED,))
    band, bluer, slope = choices[0]
    fraction = 10 ** (-0.4 * fainter[band])
    flags = (APERTURE_EXCEEDS_TOTAL,) * (fraction > _MOST_LIGHT) + (TOTAL_MASS_WITHOUT_COLOUR,) * (not slope)
    return Aperture(fraction, 10 ** (slope * (fainter[band] - fainter[bluer])) / fraction, flags)
