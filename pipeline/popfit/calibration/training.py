"""The mocks that a calibration learns from: each is another galaxy, at another S/N."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from popfit.calibration.library_term import LibraryTerm
from popfit.calibration.realism import flux_error
from popfit.calibration.settings import Systematics
from popfit.models.constants import DEFAULT_COSMOLOGY, FWHM_PER_SIGMA, SPEED_OF_LIGHT_KMS
from popfit.models.galaxy import Galaxy, Spectrum
from popfit.models.library import Library
from popfit.models.resampling import Resampler, pixel_bounds, source_edges
from popfit.models.settings import Window
from popfit.support.numerics.arrays import Floats, Indices, Mask
from popfit.synthesis.galaxies import TILE
from popfit.synthesis.noise import Noise
from popfit.synthesis.sample import nearest_unused, target_colours
from popfit.synthesis.settings import MOCK_RANGE, SDSS_ERRORS, AtlasSettings, ErrorCurve, Priors

PER_TILE = 100
PER_SPECTRUM = 10
FIRST_GALAXY = 10**8  # past the largest atlas, so that no test of a calibration meets its own galaxies
_SNR_STREAM = 5
_MARGIN = 30.0  # Å of spectrum beyond the pixels, for the instrument's line profile


class Instrument(NamedTuple):
    """In the rest frame. Without ``resolution_kms`` or ``fwhm`` it has the library's resolution."""

    low: float = MOCK_RANGE[0]
    high: float = MOCK_RANGE[1]
    step: float = 1.0
    resolution_kms: float = 0.0
    fwhm: float = 0.0

    @property
    def wavelength(self) -> Floats:
        return AtlasSettings(wavelength_range=(self.low, self.high), step=self.step).wavelength


class ObservedPixels(NamedTuple):
    """Those of a real spectrum, in its rest frame."""

    wavelength: Floats
    error: Floats
    bad: Mask
    resolution_kms: Floats | None


class Selection(NamedTuple):
    """Which pixels a fit keeps."""

    mask: tuple[Window, ...]
    clip: float


@dataclass(frozen=True)
class TrainingSettings:
    size: int
    snr: tuple[float, float]
    instruments: tuple[Instrument, ...]
    selections: tuple[Selection, ...]
    seed: int = 0
    history: str = "ssag"
    priors: Priors = field(default_factory=Priors)
    error_curve: ErrorCurve = SDSS_ERRORS
    systematics: Systematics | None = None
    library_term: LibraryTerm | None = None
    spectra: tuple[int, ...] = ()  # for each instrument, the run's spectrum that lends its pixels
    run: str = ""  # the fingerprint of that run
    # For galaxies of any kind: each instrument's redshift and median S/N, where those are known.
    redshifts: tuple[float, ...] = ()
    snrs: tuple[float, ...] = ()
    bands: tuple[tuple[tuple[str, float], ...], ...] = ()  # those of a joint fit, with their relative errors
    nuclei: tuple[float, ...] = ()  # its agn_fraction, if the model may have a nucleus
    cosmology: str = DEFAULT_COSMOLOGY

    def atlas(self, library: Library) -> AtlasSettings:
        low = max(
            math.floor(min(one.low for one in self.instruments) - _MARGIN), math.ceil(library.wavelength[0])
        )
        high = min(max(one.high for one in self.instruments) + _MARGIN, library.wavelength[-1])
        return AtlasSettings(self.seed, (low, high), 1.0, self.history, self.priors)

    def snr_of(self, index: int) -> float:
        return math.exp(np.random.default_rng([self.seed, _SNR_STREAM, index]).uniform(*np.log(self.snr)))

    def set_up(self, index: int) -> tuple[int, Selection]:
        """The first is the number of an instrument."""
        which, selection = divmod(index, len(self.selections))
        # Neighbours share a spectrum, so that a block of mocks reads only a few files.
        return (index // PER_SPECTRUM if self.spectra else which) % len(self.instruments), self.selections[
            selection
        ]


def tile_of(index: int) -> int:
    """The first galaxy of the atlas tile that mock ``index`` is taken from."""
    return FIRST_GALAXY + index // PER_TILE * TILE


def choose_galaxies(magnitudes: Floats, first: int) -> Indices:
    """From one tile: half as they come, and half with SDSS's colours, which the prior holds few of.

    Choosing by colour does not bias a calibration that knows the colours.
    """
    half = PER_TILE // 2
    matched = half + nearest_unused(-np.diff(magnitudes[half:, :3]), target_colours(half, first))
    # In turns of five, which keep in step with no cycle of set-ups.
    return np.column_stack([np.arange(half), matched]).reshape(-1, 5, 2).transpose(0, 2, 1).ravel()


class Observer:
    """Turns noiseless spectra of the atlas into those of one instrument."""

    def __init__(
        self,
        library: Library,
        settings: TrainingSettings,
        instrument: Instrument,
        own: ObservedPixels | None = None,
    ) -> None:
        wavelength = own.wavelength if own else instrument.wavelength
        self._settings = settings
        self._wavelength = wavelength
        self._bad = own.bad if own else None
        if own:
            (lower, upper) = pixel_bounds(wavelength)
            stated = 0 * wavelength if own.resolution_kms is None else own.resolution_kms
            width: Floats | float = upper - lower
        else:
            lower = wavelength - instrument.step / 2
            upper = wavelength + instrument.step / 2
            width = instrument.step
            stated = (
                instrument.resolution_kms + instrument.fwhm * SPEED_OF_LIGHT_KMS / FWHM_PER_SIGMA / wavelength
            )
        variance = library.model_variance(wavelength, width)
        excess = np.maximum(stated**2 - variance, 0)  # no mock can be sharper than the library
        self._resolution = np.sqrt(variance + excess) if stated.any() else None
        self._resampler = Resampler(
            source_edges(settings.atlas(library).wavelength), lower, upper, np.sqrt(excess)
        )
        curve = (tuple(wavelength[~own.bad]), tuple(own.error[~own.bad])) if own else settings.error_curve
        self._noise = Noise(wavelength, settings.seed, curve)

    def observe(self, flux: Floats, index: int) -> Galaxy:
        settings = self._settings
        clean = self._resampler.one(flux)
        snr = settings.snr_of(index)
        if settings.systematics:
            clean *= flux_error(self._wavelength, settings.systematics, settings.seed, index)
        noisy = self._noise.realise(clean, snr, FIRST_GALAXY + index, 1)[0]
        error = self._noise.error(clean, snr)
        return Galaxy((Spectrum(self._wavelength, noisy, error, self._bad, resolution_kms=self._resolution),))
