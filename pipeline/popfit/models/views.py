"""How an observation samples a galaxy's light at one redshift. Wavelengths are at rest, and in air."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from popfit.models.constants import SPEED_OF_LIGHT_KMS
from popfit.models.library import COARSE_EDGES, COARSE_WAVELENGTH, Library
from popfit.models.resampling import HermiteResampler, Resampler, pixel_bounds, source_edges
from popfit.support.numerics.arrays import Floats

Cached = TypeVar("Cached")
Moments = tuple[float, float] | None  # h3 and h4, if the model has them

LOW_RESOLUTION_KMS = 400.0  # an instrument of a larger σ shows nothing of the stars' motion
_NARROWEST_SHARE = 0.6
_CUSHION = 0.03  # covers the largest velocity offset and broadening


@dataclass(frozen=True, eq=False)
class View(ABC):
    """Sources give their light at ``wavelength``, and effects their factors."""

    wavelength: Floats
    lower: Floats  # the edges of each pixel
    upper: Floats
    _cache: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    def cached(self, key: Hashable, make: Callable[[], Cached]) -> Cached:
        """Keep what depends on the wavelengths alone, for all the steps and methods of a fit."""
        if key not in self._cache:
            self._cache[key] = make()
        return self._cache[key]

    def latest(self, key: str, version: object, make: Callable[[], Cached]) -> Cached:
        """Keep what several sources need at one point, until ``version`` changes."""
        kept = self._cache.get(("latest", key))
        if kept is None or kept[0] != version:
            kept = self._cache["latest", key] = version, make()
        return kept[1]

    @property
    def line_profile_kms(self) -> Floats:
        """The σ with which it sees a line of no width."""
        return 0.5 * SPEED_OF_LIGHT_KMS * (self.upper - self.lower) / self.wavelength

    def seen(self, light: Floats) -> Floats:
        """Turn L☉/Å at ``wavelength`` into what the observation records."""
        return light

    def sample_smooth(self, library: Library, spectrum: Floats) -> Floats:
        """Take light, given on all the library's pixels, that has no lines."""
        return np.interp(self.wavelength, library.wavelength, spectrum)

    @abstractmethod
    def sample(
        self,
        library: Library,
        spectrum: Callable[[slice], Floats],
        sigma: float,
        velocity: float,
        moments: Moments = None,
    ) -> Floats:
        """Take a moving population's light, which ``spectrum`` gives on any span of the library's pixels."""


@dataclass(frozen=True, eq=False)
class Pixels(View):
    """The pixels of a spectrograph."""

    excess_variance: Floats  # (km/s)² by which the instrument's line profile exceeds the library's
    resolution_kms: Floats | None = None  # σ of that profile
    response: Floats | float = 1.0  # the observed flux for each L☉/Å
    redshift: float = 0.0
    number: int = 0  # of its spectrum, among the galaxy's

    def seen(self, light: Floats) -> Floats:
        return light * self.response

    @property
    def line_profile_kms(self) -> Floats:
        return super().line_profile_kms if self.resolution_kms is None else self.resolution_kms

    def sample_smooth(self, library: Library, spectrum: Floats) -> Floats:
        if self.line_profile_kms.max() < LOW_RESOLUTION_KMS:
            return super().sample_smooth(library, spectrum)
        return self.sample(library, lambda span: spectrum[span], 0.0, 0.0)

    def resampler(self, edges: Floats, sigma: float, velocity: float, moments: Moments = None) -> Resampler:
        shift = 1 + velocity / SPEED_OF_LIGHT_KMS
        broadening = np.sqrt(np.maximum(sigma**2 + self.excess_variance, 0))
        if moments is not None:  # derivatives of a much narrower Gaussian would show the library's pixels
            whole = np.maximum(broadening, _NARROWEST_SHARE * sigma)
            return HermiteResampler(edges, self.lower / shift, self.upper / shift, whole, sigma, *moments)
        return Resampler(edges, self.lower / shift, self.upper / shift, broadening)

    def sample(
        self,
        library: Library,
        spectrum: Callable[[slice], Floats],
        sigma: float,
        velocity: float,
        moments: Moments = None,
    ) -> Floats:
        span = library.span((1 - _CUSHION) * self.lower[0], (1 + _CUSHION) * self.upper[-1])
        resampler = self.latest(
            "resampler",
            (library, sigma, velocity, moments),
            lambda: self.resampler(source_edges(library.wavelength[span]), sigma, velocity, moments),
        )
        return resampler.one(spectrum(span))


@dataclass(frozen=True, eq=False)
class LibraryPixels(View):
    """A span of the library's own pixels, with no instrument and no motion: enough for colours."""

    span: slice

    @classmethod
    def between(cls, library: Library, low: float, high: float) -> "LibraryPixels":
        span = library.span(low, high)
        return cls(library.wavelength[span], *pixel_bounds(library.wavelength[span]), span)

    def sample(
        self,
        library: Library,
        spectrum: Callable[[slice], Floats],
        sigma: float,
        velocity: float,
        moments: Moments = None,
    ) -> Floats:
        return spectrum(self.span)


@dataclass(frozen=True, eq=False)
class Bands(View):
    """Filters, which see the light in coarse pixels from the far ultraviolet to the infrared."""

    response: Floats  # band × pixel: maggies for each L☉/Å

    @classmethod
    def through(cls, response: Floats) -> "Bands":
        return cls(COARSE_WAVELENGTH, COARSE_EDGES[:-1], COARSE_EDGES[1:], response)

    def seen(self, light: Floats) -> Floats:
        return self.response @ light

    def sample(
        self,
        library: Library,
        spectrum: Callable[[slice], Floats],
        sigma: float,
        velocity: float,
        moments: Moments = None,
    ) -> Floats:
        return library.coarsened(spectrum(slice(None)))
