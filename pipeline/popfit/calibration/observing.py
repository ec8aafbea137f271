"""A mock galaxy as one of a run's spectra would show it: at its redshift, on its pixels, with its noise."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from popfit.calibration.features import colour_u_r
from popfit.calibration.galaxies import MockGalaxy, draw_galaxy
from popfit.calibration.nuclei import draw_fraction
from popfit.calibration.realism import flux_error
from popfit.calibration.training import Instrument, ObservedPixels, TrainingSettings
from popfit.models.constants import AT_TEN_PARSECS, FWHM_PER_SIGMA, SPEED_OF_LIGHT_KMS
from popfit.models.cosmology import universe_age_yr
from popfit.models.filters import Filter, band_response
from popfit.models.galaxy import BandFlux, Galaxy, Photometry, Spectrum
from popfit.models.library import COARSE_EDGES, Library
from popfit.models.line_kernels import add_lines
from popfit.models.line_shapes import LineWidths
from popfit.models.medium import air_to_vacuum
from popfit.models.resampling import pixel_bounds
from popfit.models.views import Pixels
from popfit.support.numerics.arrays import Floats

_STREAM = 9
_SNR_SPREAD = 2.0  # about that of the spectrum that a mock imitates
_LOWEST_SNR = 0.3
_VELOCITY_KMS = 30.0
_ZERO_POINT_ERROR = 0.02
_COLOUR_ERROR = 0.02  # for each e-fold of wavelength, between the aperture and the whole galaxy
_SHARE_MISSING = 0.08  # of the bands


class Mock(NamedTuple):
    galaxy: Galaxy
    truth: dict[str, float]
    snr: float
    u_r: float


def _stated_pixels(instrument: Instrument, settings: TrainingSettings) -> ObservedPixels:
    wavelength = instrument.wavelength
    stated = instrument.resolution_kms + instrument.fwhm * SPEED_OF_LIGHT_KMS / FWHM_PER_SIGMA / wavelength
    error = np.interp(wavelength, *settings.error_curve)
    return ObservedPixels(
        wavelength, error, np.zeros(wavelength.size, bool), stated if stated.any() else None
    )


class Telescope:
    def __init__(
        self,
        library: Library,
        settings: TrainingSettings,
        number: int,
        own: ObservedPixels | None,
        filters: Mapping[str, Filter] | None = None,
    ) -> None:
        """``number`` is the instrument's, and ``own`` the pixels of its spectrum, if they could be read."""
        self._library = library
        self._settings = settings
        self._own = own = own or _stated_pixels(settings.instruments[number], settings)
        self._redshift = settings.redshifts[number] if settings.redshifts else 0.0
        self._snr = settings.snrs[number] if settings.snrs else None
        self._nucleus = settings.nuclei[number] if settings.nuclei else None
        self._band_errors = dict(settings.bands[number]) if settings.bands else {}
        self._filters = {band: curve for band, curve in (filters or {}).items() if band in self._band_errors}
        self._response = band_response(self._filters, self._redshift, 0.0, AT_TEN_PARSECS)
        lower, upper = pixel_bounds(own.wavelength)
        if own.resolution_kms is None:
            self._pixels = Pixels(
                own.wavelength, lower, upper, 0 * lower, library.resolution_kms(own.wavelength)
            )
        else:
            excess = own.resolution_kms**2 - library.model_variance(own.wavelength, upper - lower)
            self._pixels = Pixels(own.wavelength, lower, upper, excess, own.resolution_kms)

    def _light(self, galaxy: MockGalaxy, velocity: float) -> Floats:
        pixels = self._pixels
        light = pixels.sample(self._library, galaxy.continuum.__getitem__, galaxy.truth["sigma_v"], velocity)[
            None
        ]
        centres = galaxy.line_wavelength
        if centres.size:
            widths = LineWidths.of(
                centres, pixels.wavelength, pixels.upper - pixels.lower, pixels.line_profile_kms
            )
            variances = widths.variances(galaxy.sigma_gas**2)
            add_lines(pixels.lower, pixels.upper, centres, variances, velocity, galaxy.line_luminosity, light)
        return light[0]

    def _photometry(self, galaxy: MockGalaxy, rng: np.random.Generator) -> Photometry:
        if not self._filters:
            return ()
        lines = np.histogram(galaxy.line_wavelength, COARSE_EDGES, weights=galaxy.line_luminosity)[0]
        flux = self._response @ (self._library.coarsened(galaxy.continuum) + lines / np.diff(COARSE_EDGES))
        error = flux * [self._band_errors[band] for band in self._filters]
        if self._settings.systematics:
            colour = np.log([curve.pivot / 7000 for curve in self._filters.values()]) * rng.normal(
                0, _COLOUR_ERROR
            )
            flux = flux * np.exp(colour + rng.normal(0, _ZERO_POINT_ERROR, flux.size))
        is_kept = rng.random(flux.size) > _SHARE_MISSING
        bands = zip(self._filters, rng.normal(flux, error).tolist(), error.tolist(), is_kept, strict=True)
        return tuple(
            BandFlux(band, value, spread) for band, value, spread, kept in bands if kept and spread > 0
        )

    def observe(self, index: int, law: str) -> Mock:
        """Make mock ``index``, which depends on nothing else but the settings."""
        settings = self._settings
        own = self._own
        rng = np.random.default_rng([settings.seed, _STREAM, index])
        universe_yr = universe_age_yr(settings.cosmology, self._redshift)
        fraction = 0.0 if self._nucleus is None else draw_fraction(self._nucleus, rng)
        galaxy = draw_galaxy(self._library, law, universe_yr, settings.systematics, rng, fraction)
        clean = self._light(galaxy, rng.normal(0, _VELOCITY_KMS))
        if settings.systematics:
            clean *= flux_error(own.wavelength, settings.systematics, settings.seed, index)
        snr = settings.snr_of(index)
        if self._snr is not None:
            snr = max(self._snr, _LOWEST_SNR) * math.pow(_SNR_SPREAD, rng.uniform(-1, 1))
        error = np.where(own.bad, np.nan, own.error)
        error = error * (np.nanmedian(clean / error) / snr)
        stretch = 1 + self._redshift
        dimming = stretch * AT_TEN_PARSECS
        spectrum = Spectrum(
            wavelength=air_to_vacuum(own.wavelength) * stretch,
            flux=(clean + error * rng.standard_normal(clean.size)) / dimming,
            error=error / dimming,
            kind="flux",
            bad=own.bad,
            vacuum=True,
            resolution_kms=own.resolution_kms,
        )
        observed = Galaxy((spectrum,), self._photometry(galaxy, rng), self._redshift, distance_mpc=1e-5)
        truth = galaxy.truth | {"mass_stellar_total": galaxy.truth["mass_stellar"]}
        return Mock(observed, truth, snr, colour_u_r(self._library, galaxy.continuum))
