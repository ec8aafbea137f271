"""From the mass in the spectrum's aperture to that of the whole galaxy."""

import math
from typing import NamedTuple

import numpy as np

from popfit.models.galaxy import Galaxy
from popfit.models.photometry import JOHNSON_COUSINS, observed_magnitude
from popfit.schema.flags import (
    APERTURE_EXCEEDS_TOTAL,
    BAND_LEFT_OUT,
    BANDS_DISAGREE,
    NO_BAND_COVERED,
    TOTAL_MASS_WITHOUT_COLOUR,
    Flag,
)
from popfit.support.numerics.arrays import Floats, Mask

# A band, a bluer one, and the slope of log M/L in the first with their colour.
# That for i is from Taylor et al. (2011), and the others are from Bell et al. (2003).
_COLOURS = (
    ("i", "g", 0.70),
    ("r", "g", 1.097),
    *((f"{camera}_i", f"{camera}_g", 0.70) for camera in ("lsst2023", "hsc2017")),
    *((f"{camera}_r", f"{camera}_g", 1.097) for camera in ("decam", "bass", "lsst2023", "hsc2017")),
    ("R", "B", 0.683),
    ("V", "B", 1.305),
)
_ALONE = ("i", "r", "decam_r", "bass_r", "g", "decam_g", "bass_g")
# These count only where the spectrum covers none of those.
_OTHERWISE = (
    *(f"{camera}_{band}" for band in "irg" for camera in ("lsst2023", "hsc2017")),
    *("decam_i", "I", "R", "V", "B"),
)
MOST_LIGHT = 1.5  # a spectrum that is calibrated on stars may hold a little more than all of it
_POSSIBLE_FRACTIONS = (1e-6, 10.0)
# In magnitudes: how far an aperture's colours differ from the whole galaxy's, and r from between g and i.
_MOST_COLOUR_CHANGE = 1.0
_MOST_BEND = 0.25
_G_AND_I = (4700.0, 7500.0)
_COLOUR_PRIOR = 0.4
# How well, in magnitudes, the fit of a galaxy's centre predicts its whole at each wavelength, given g−i.
_PREDICTION_ERROR = ((1500, 2500, 3500, 4500, 8000, 12000, 30000), (1.5, 0.8, 0.2, 0.03, 0.03, 0.15, 0.25))
_OUTLIER_CHI2 = 16.0


class Aperture(NamedTuple):
    fraction: float  # of the galaxy's light
    to_total: float  # the factor on the mass
    flags: tuple[Flag, ...] = ()
    left_out: tuple[str, ...] = ()
    n_bands: int = 0


def _odd_band(fainter: dict[str, float]) -> str | None:
    """Name the one of g, r and i that disagrees, as the one without which the colour changes least."""
    if not {*"gri"} <= fainter.keys():
        return None
    g, r, i = (fainter[band] for band in "gri")
    if abs(r - (0.4 * g + 0.6 * i)) < _MOST_BEND and abs(g - i) < _MOST_COLOUR_CHANGE:
        return None
    changes = {"g": abs(r - i) / 0.4, "r": abs(g - i), "i": abs(g - r) / 0.6}
    return min(changes, key=lambda band: changes[band])


def aperture_of(galaxy: Galaxy) -> Aperture | None:
    """Both sets of magnitudes are as observed, so neither redshift nor Milky Way dust enters."""
    if galaxy.kind != "flux" or not (galaxy.photometry and galaxy.spectra):
        return None
    spectrum = galaxy.spectra[0]
    usable = np.isfinite(spectrum.flux) & (spectrum.wavelength > 0)
    usable &= True if spectrum.bad is None else ~spectrum.bad
    usable &= True if spectrum.error is None else np.isfinite(spectrum.error) & (spectrum.error > 0)
    wavelength = spectrum.wavelength[usable]
    flux = spectrum.flux[usable]
    order = wavelength.argsort()
    wholes = {JOHNSON_COUSINS.get(one.band, one.band): one.magnitude for one in galaxy.photometry}

    def fainter_in(bands: tuple[str, ...]) -> dict[str, float]:
        found = {
            band: observed_magnitude(wavelength[order], flux[order], band) - wholes[band]
            for band in bands
            if band in wholes
        }
        return {band: value for band, value in found.items() if math.isfinite(value)}

    fainter = fainter_in(_ALONE) or fainter_in(_OTHERWISE)
    left_out = (odd,) if (odd := _odd_band(fainter)) else ()
    fainter.pop(odd or "", None)
    choices = [
        *(row for row in _COLOURS if {*row[:2]} <= fainter.keys()),
        *((band, band, 0.0) for band in fainter),
    ]
    if not choices:
        return Aperture(math.nan, math.nan, (NO_BAND_COVERED,))
    band, bluer, slope = choices[0]
    fraction = 10 ** (-0.4 * fainter[band])
    is_possible = _POSSIBLE_FRACTIONS[0] < fraction < _POSSIBLE_FRACTIONS[1]
    if not is_possible or np.ptp(list(fainter.values())) > _MOST_COLOUR_CHANGE:
        return Aperture(math.nan, math.nan, (BANDS_DISAGREE,))
    raised = {
        APERTURE_EXCEEDS_TOTAL: fraction > MOST_LIGHT,
        TOTAL_MASS_WITHOUT_COLOUR: not slope,
        BAND_LEFT_OUT: odd,
    }
    return Aperture(
        fraction=fraction,
        to_total=10 ** (slope * (fainter[band] - fainter[bluer])) / fraction,
        flags=tuple(flag for flag, is_raised in raised.items() if is_raised),
        left_out=left_out,
        n_bands=len({band, bluer}),
    )


class Scaling(NamedTuple):
    """From the aperture's model to the whole galaxy, by all its bands."""

    light: float
    mass: float
    chi2: float
    used: Mask


def _fit_colour(shape: Floats, fainter: Floats, error: Floats) -> tuple[Floats, float]:
    """Fit the magnitudes' offsets with one in i, and a change of g−i."""
    rows = np.vstack([np.column_stack([np.ones(shape.size), shape]) / error[:, None], [0, 1 / _COLOUR_PRIOR]])
    data = np.r_[fainter / error, 0]
    solution = np.linalg.lstsq(rows, data)[0]
    return solution, float(np.square(data - rows @ solution).sum())


def scale_to_bands(pivots: Floats, model: Floats, flux: Floats, weight: Floats) -> Scaling | None:
    """Scale by the light, and by the mass-to-light ratio that goes with the change of colour.

    ``pivots`` are in the rest frame. A band that disagrees is left out. None if the rest still do.
    """
    used = (flux * weight > 1) & (model > 0)
    if not used.any():
        return None
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        fainter = 2.5 * np.log10(model / flux)
        error = np.hypot(1.086 / (flux * weight), np.interp(pivots, *_PREDICTION_ERROR))
    reddening = (np.maximum(pivots, 2500) / _G_AND_I[1]) ** -1.0
    shape = (reddening - 1) / (_G_AND_I[1] / _G_AND_I[0] - 1)

    def fit(kept: Mask) -> tuple[Floats, float]:
        return _fit_colour(shape[kept], fainter[kept], error[kept])

    for _ in range((used.sum() + 1) // 4):
        trials = [used & (np.arange(used.size) != band) for band in np.flatnonzero(used)]
        best = min(trials, key=lambda kept: fit(kept)[1])
        if fit(used)[1] - fit(best)[1] < _OUTLIER_CHI2:
            break
        used = best
    (offset, colour), chi2 = fit(used)
    light = 10 ** (-0.4 * offset)
    is_possible = (
        _POSSIBLE_FRACTIONS[0] < 1 / light < _POSSIBLE_FRACTIONS[1] and abs(colour) < _MOST_COLOUR_CHANGE
    )
    if not is_possible or chi2 > _OUTLIER_CHI2 * max(used.sum() / 2, 1):
        return None
    return Scaling(light, light * 10 ** (_COLOURS[0][2] * colour), chi2, used)
