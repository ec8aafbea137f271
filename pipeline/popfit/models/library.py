"""A grid of simple stellar populations."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from popfit.models.constants import FWHM_PER_SIGMA, SPEED_OF_LIGHT_KMS
from popfit.numerics.arrays import Floats, Mask

PAPER_METALLICITIES = (0.2, 0.4, 1.0, 2.5)
PAPER_MAX_AGE_YR = 13.75e9
_EDGE = 0.005
_OPTICAL_RANGE = (3300.0, 9300.0)


@dataclass(frozen=True, eq=False)
class Library:
    """SSP spectra in L☉/Å per M☉ formed, on air wavelengths. Every age is above zero."""

    name: str
    imf: str
    stellar_mass_counts: str
    checksum: str
    wavelength: Floats
    fwhm: Floats  # Å, at each wavelength
    ages: Floats  # yr
    metallicities: Floats  # Z☉
    flux: Floats  # metallicity × age × wavelength, float32
    surviving: Floats  # metallicity × age; NaN where the library has no spectrum, or no table of masses
    is_selection: bool = False  # its owner chose the templates, so a fit uses all of them
    present: Mask | None = None  # which spectra it has, where ``surviving`` does not tell
    is_bc03: bool = True  # with the paper's metallicities, and ages from 0.1 Myr

    @property
    def available(self) -> Mask:
        return np.isfinite(self.surviving) if self.present is None else self.present

    @property
    def has_masses(self) -> bool:
        return bool(np.isfinite(self.surviving[self.available]).all())

    @cached_property
    def default_range(self) -> tuple[float, float]:
        """The optical range, less any ends that the library samples too coarsely to show lines."""
        low, high = _OPTICAL_RANGE
        inside = self.wavelength[(self.wavelength >= low) & (self.wavelength <= high)]
        if inside.size < 2:
            return float(self.wavelength[0]), float(self.wavelength[-1])
        steps = np.diff(inside)
        fine = np.flatnonzero(steps <= 3 * np.median(steps))
        return self.within_spectra(float(inside[fine[0]]), float(inside[fine[-1] + 1]), self.available)

    def within_spectra(self, low: float, high: float, cells: Mask) -> tuple[float, float]:
        """Trim from a range any end where one of ``cells`` is padded with zeros.

        E-MILES's young spectra are padded so.
        """
        low = max(low, self.wavelength[0])
        high = min(high, self.wavelength[-1])
        if self.is_bc03 or low >= high:
            return low, high
        span = self.span(low, high)
        covered = np.flatnonzero((self.flux[:, :, span][cells] != 0).all(axis=0)) + span.start
        if not covered.size:
            return low, low
        # Broadening would reach into the zeros.
        low = low if covered[0] == span.start else self.wavelength[covered[0]] * (1 + _EDGE)
        high = high if covered[-1] == span.stop - 1 else self.wavelength[covered[-1]] * (1 - _EDGE)
        return float(low), float(high)

    def resolution_kms(self, wavelength: Floats) -> Floats:
        """Return the Gaussian σ of the library's line profile."""
        fwhm = np.interp(wavelength, self.wavelength, self.fwhm)
        return fwhm * (SPEED_OF_LIGHT_KMS / FWHM_PER_SIGMA) / wavelength

    def model_variance(self, wavelength: Floats, width: Floats | float) -> Floats:
        """Return the variance of the line profile, in (km/s)², once resampled to pixels of ``width`` Å.

        A measured profile includes its pixels' width, so a model's must too.
        """
        pixels_squared = width**2 + np.interp(wavelength, self.wavelength, self._pixel_widths) ** 2
        return (
            self.resolution_kms(wavelength) ** 2
            + pixels_squared / 12 * (SPEED_OF_LIGHT_KMS / wavelength) ** 2
        )

    @cached_property
    def _pixel_widths(self) -> Floats:
        return np.gradient(self.wavelength)

    def span(self, low: float, high: float) -> slice:
        """Return the pixels that cover ``low`` to ``high``, with two to spare on each side."""
        first, last = np.searchsorted(self.wavelength, [low, high])
        return slice(max(int(first) - 2, 0), min(int(last) + 2, self.wavelength.size))


def sampled_fwhm(wavelength: Floats, nominal: Floats | float) -> Floats:
    """Widen a nominal resolution to one pixel wherever the sampling is coarser than that."""
    return np.maximum(nominal, np.gradient(wavelength))
