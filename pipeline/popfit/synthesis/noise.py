"""Noise like that of SDSS spectra (§3)."""

import numpy as np

from popfit.models.photometry import in_band
from popfit.support.numerics.arrays import Floats
from popfit.synthesis.settings import SDSS_ERRORS, ErrorCurve

_NOISE_STREAM = 2


class Noise:
    def __init__(self, wavelength: Floats, seed: int, curve: ErrorCurve = SDSS_ERRORS) -> None:
        self.shape = np.interp(wavelength, *curve)
        self._seed = seed
        r_band = in_band(wavelength, "r")
        self._measured = r_band if r_band.any() else ~r_band

    def error(self, flux: Floats, snr: float) -> Floats:
        """Return errors for which the mean flux / error in the r band is ``snr``."""
        return self.shape * ((flux / self.shape)[self._measured].mean() / snr)

    def realise(self, flux: Floats, snr: float, galaxy: int, count: int) -> Floats:
        """Draw noisy copies, which depend on nothing but the seed, ``galaxy`` and ``snr``."""
        generator = np.random.default_rng([self._seed, _NOISE_STREAM, galaxy, round(snr * 1000)])
        return flux + self.error(flux, snr) * generator.standard_normal((count, flux.size))
