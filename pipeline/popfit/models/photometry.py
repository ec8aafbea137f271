"""Synthetic AB magnitudes."""

from functools import cache

import numpy as np

from popfit.models.constants import (
    AB_ZERO_ERG_S_CM2_HZ,
    PARSEC_CM,
    SOLAR_LUMINOSITY_ERG_S,
    SPEED_OF_LIGHT_KMS,
)
from popfit.models.filters import Filter
from popfit.support.numerics.arrays import Floats, Mask
from popfit.support.numerics.cache import disk_cached

# The names of the Johnson-Cousins bands. A lone u, r or i is SDSS's.
JOHNSON_COUSINS = {"b": "B", "v": "V", "cousins_r": "R", "cousins_i": "I"}
JOHNSON_COUSINS |= {f"johnson_{band.lower()}": band for band in "UBV"}
JOHNSON_COUSINS |= {f"bessell_{band.lower()}": band for band in "UBVRI"}
_CURVES = {band: f"sdss2010-{band}" for band in "ugriz"} | {band: f"bessell-{band}" for band in "UBVRI"}
_CURVES |= {"J": "twomass-J", "bass_g": "BASS-g", "bass_r": "BASS-r"}
_CURVES |= {
    f"{name}_{band}": f"{curve}-{band}"
    for name, curve in (("decam", "decam2014"), ("lsst2023", "lsst2023"), ("hsc2017", "hsc2017"))
    for band in "gri"
}
SDSS_BANDS = tuple("ugriz")
PHOTOMETRY_RANGE = (2900.0, 11300.0)
_BRIDGED = 100.0  # Å from the nearest pixel
_LEAST_COVERED = 0.95


@disk_cached("speclite")
def _response(band: str) -> tuple[Floats, Floats]:
    from speclite.filters import load_filter

    curve = load_filter(_CURVES[band])
    return np.asarray(curve.wavelength), np.asarray(curve.response)


@cache
def rest_frame_filter(band: str) -> Filter:
    return Filter(*_response(band))


def band_weights(wavelength: Floats, band: str) -> Floats:
    """Return a band's weights for synthetic photometry.

    Their product with a spectrum in L☉/Å is its flux at 10 pc, in units of the AB zero point.
    """
    response = np.interp(wavelength, *_response(band), left=0, right=0)
    photons = response * wavelength * np.gradient(wavelength)
    zero_point = photons @ (AB_ZERO_ERG_S_CM2_HZ * SPEED_OF_LIGHT_KMS * 1e13 / wavelength**2)
    if zero_point == 0:
        return np.full(wavelength.size, np.nan)
    return photons * SOLAR_LUMINOSITY_ERG_S / (4 * np.pi * (10 * PARSEC_CM) ** 2 * zero_point)


@cache
def _photons(band: str) -> tuple[Floats, Floats]:
    """Return a band's wavelengths and photon weights on steps of 1 Å, which resolve emission lines."""
    nodes, response = _response(band)
    wavelength = np.arange(nodes[0], nodes[-1])
    return wavelength, np.interp(wavelength, nodes, response) * wavelength


def observed_magnitude(wavelength: Floats, flux: Floats, band: str) -> float:
    """Return the AB magnitude of ascending pixels in erg/s/cm²/Å, with gaps bridged.

    NaN if they cover too little of the band.
    """
    steps, photons = _photons(band)
    if wavelength.size < 2:
        return np.nan
    after = wavelength.searchsorted(steps).clip(1, wavelength.size - 1)
    distance = np.minimum(np.abs(wavelength[after] - steps), np.abs(steps - wavelength[after - 1]))
    if photons @ (distance < _BRIDGED) < _LEAST_COVERED * photons.sum():
        return np.nan
    inside = (steps >= wavelength[0]) & (steps <= wavelength[-1])
    steps = steps[inside]
    photons = photons[inside]
    zero_point = photons @ (AB_ZERO_ERG_S_CM2_HZ * SPEED_OF_LIGHT_KMS * 1e13 / steps**2)
    ratio = photons @ np.interp(steps, wavelength, flux) / zero_point
    return float(magnitude(ratio)) if ratio > 0 else np.nan


def magnitude(band_flux: Floats) -> Floats:
    return -2.5 * np.log10(band_flux)


def in_band(wavelength: Floats, band: str) -> Mask:
    """Mark where the filter passes at least half as much as at its peak."""
    nodes, response = _response(band)
    return np.interp(wavelength, nodes, response, left=0, right=0) >= response.max() / 2
