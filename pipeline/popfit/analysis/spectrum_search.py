"""The search in redshift, set up for one galaxy: its usable pixels, and the prior on what it is."""

import math
from functools import lru_cache

import numpy as np

from popfit.analysis.observed import MIN_PIXELS, Observed, ObservedSpectrum
from popfit.errors import SpectrumError
from popfit.fitting.redshift.candidates import LogPrior, SpectrumSearch
from popfit.fitting.redshift.search_pixels import UsablePixels
from popfit.fitting.redshift.search_templates import BLUEST, NODES, SearchTemplates
from popfit.models.constants import AB_ZERO_ERG_S_CM2_HZ, SPEED_OF_LIGHT_KMS
from popfit.models.cosmology import luminosity_distance_mpc
from popfit.models.parameters import Range
from popfit.schema.redshift import GALAXY, QUASAR, SEARCHED
from popfit.support.numerics.arrays import Floats

_STRETCHES = np.linspace(0.002, 2.99, 120)  # of ln(1 + z); beyond 3 a distance takes astropy, which is slow
# Beyond these absolute magnitudes the numbers fall tenfold with each magnitude, down to those of lenses.
_BRIGHTEST = {GALAXY: -24.0, QUASAR: -29.0}
_LENSED = math.log(1e-4)


def _usable(spectrum: ObservedSpectrum) -> UsablePixels:
    _, spectrograph, flux, error, flagged, invalid = spectrum
    wavelength, passed = spectrograph.wavelength, spectrograph.transmission
    kept = ~flagged & ~invalid & (wavelength > 1.1 * BLUEST) & (wavelength < 0.99 * NODES[-1])
    resolution = np.zeros(kept.size) if spectrograph.resolution_kms is None else spectrograph.resolution_kms
    return UsablePixels(*(one[kept] for one in (wavelength, flux / passed, error / passed, resolution)))


def search_spectra(
    observed: Observed, templates: SearchTemplates, within: Range | None = None
) -> SpectrumSearch:
    spectra = [one for one in map(_usable, observed.spectra) if one.flux.size >= MIN_PIXELS]
    if not spectra:
        raise SpectrumError(
            f"no redshift can be found: that takes {MIN_PIXELS} good pixels between 900 Å and 6 µm; "
            "check --wavelength-unit"
        )
    search = SpectrumSearch(templates, spectra, within or SEARCHED)
    if not search.curves:
        raise SpectrumError(
            "no redshift can be found: the spectrum ends blueward of Lyα at every redshift searched; "
            "check --redshift-range and --wavelength-unit"
        )
    return search


@lru_cache(maxsize=4)
def _moduli(cosmology: str) -> Floats:
    """Give the apparent less the absolute magnitude, for bands that the redshift takes to each other."""
    distances = np.array([luminosity_distance_mpc(cosmology, z) for z in np.expm1(_STRETCHES)])
    return 5 * np.log10(distances * 1e5) - 2.5 * _STRETCHES / math.log(10)


def brightness_prior(observed: Observed, search: SpectrumSearch) -> LogPrior:
    """Make it unlikely that a bright source is a very distant galaxy."""
    pixels = search.pixels
    f_nu = pixels.unit * pixels.wavelength / (SPEED_OF_LIGHT_KMS * 1e13)
    mean = np.average(pixels.flux * f_nu, weights=pixels.weight / f_nu**2)
    is_known = observed.sightline.is_flux and observed.sightline.distance_mpc is None and mean > 0

    def log_prior(object_class: str, stretch: Floats) -> Floats | float:
        if not is_known or object_class not in _BRIGHTEST:
            return 0.0
        apparent = -2.5 * math.log10(mean / observed.sightline.magnification / AB_ZERO_ERG_S_CM2_HZ)
        absolute = apparent - np.interp(stretch, _STRETCHES, _moduli(observed.sightline.cosmology))
        return (math.log(10) * (absolute - _BRIGHTEST[object_class])).clip(_LENSED, 0)

    return log_prior
