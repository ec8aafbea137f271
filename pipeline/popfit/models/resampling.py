"""Broadening and flux-conserving resampling, as one linear operator."""

from functools import cached_property

import numpy as np

from popfit.models import resampling_kernels as kernels
from popfit.models.constants import SPEED_OF_LIGHT_KMS
from popfit.support.numerics.arrays import Floats, Indices
from popfit.support.numerics.products import row_products, vector_products
from popfit.support.numerics.simd import LANES

_NARROWEST_ANGSTROM = 1e-9
# H3 and H4 as sums of the probabilists' Hermite polynomials, which the Gaussian's derivatives carry.
_H3 = np.array([0, 3, 0, 2, 0]) / np.sqrt(3)
_H4 = np.array([3, 0, 12, 0, 4]) / np.sqrt(24)
_FEW = 4  # spectra that are quicker one at a time than in a bundle


def pixel_edges(wavelength: Floats) -> Floats:
    """Return the edges halfway between ascending pixel centres."""
    middle = (wavelength[1:] + wavelength[:-1]) / 2
    return np.concatenate([[2 * wavelength[0] - middle[0]], middle, [2 * wavelength[-1] - middle[-1]]])


def pixel_bounds(wavelength: Floats) -> tuple[Floats, Floats]:
    """Return each pixel's lower and upper edge. A pixel beside a gap keeps its width."""
    steps = np.diff(wavelength)
    padded = np.concatenate([steps[1:2], steps, steps[-2:-1]]) if steps.size > 1 else np.repeat(steps, 3)
    neighbours = np.minimum(padded[:-2], padded[2:])
    half = np.where(steps > 1.5 * np.maximum(padded[:-2], padded[2:]), neighbours, steps) / 2
    return wavelength - np.concatenate([half[:1], half]), wavelength + np.concatenate([half, half[-1:]])


def source_edges(wavelength: Floats) -> Floats:
    """Return pixel edges in the form that ``Resampler`` takes.

    The end pixels continue without limit.
    """
    edges = pixel_edges(wavelength)
    edges[0], edges[-1] = -edges[-1], 2 * edges[-1]
    return np.concatenate([edges, np.full(2 * LANES, edges[-1])])


class Resampler:
    """Convolves with a Gaussian whose σ may vary by pixel, then averages from ``lower`` to ``upper``.

    With σ = 0 and the source's own pixels it changes nothing.
    """

    def __init__(self, edges: Floats, lower: Floats, upper: Floats, sigma_kms: Floats | float = 0.0) -> None:
        widths = np.maximum((lower + upper) * (sigma_kms / (2 * SPEED_OF_LIGHT_KMS)), _NARROWEST_ANGSTROM)
        self._band = kernels.build_band(edges, lower, upper, widths)
        self._source_size = edges.size - 2 * LANES - 1
        self.size = lower.size

    @cached_property
    def span(self) -> slice:
        """The source's pixels that it reads."""
        starts, counts = self._band[:2]
        return slice(int(starts.min()), int((starts + counts).max()))

    def _check(self, source: Floats) -> None:
        if source.shape[-1] != self._source_size:
            raise ValueError(f"expected {self._source_size} source pixels, got {source.shape[-1]}")

    def one(self, flux: Floats) -> Floats:
        self._check(flux)
        return kernels.apply_to_one(*self._band, np.ascontiguousarray(flux, dtype=float))

    def rows(
        self,
        spectra: Floats,
        chosen: Indices | None = None,
        scale: Floats | None = None,
        out: Floats | None = None,
    ) -> Floats:
        """Return the chosen spectra, resampled and multiplied by ``scale``."""
        self._check(spectra)
        chosen = np.arange(len(spectra)) if chosen is None else chosen
        out = np.empty((chosen.size, self.size)) if out is None else out
        scale = np.ones(self.size) if scale is None else scale
        if chosen.size > _FEW:
            kernels.apply_to_rows(*self._band, np.ascontiguousarray(spectra), chosen, scale, out)
        else:
            for row, index in enumerate(chosen):
                np.multiply(self.one(spectra[index]), scale, out=out[row, : self.size])
        return out

    def overlap(self, spectra: Floats, vector: Floats) -> Floats:
        """Return ``rows(spectra) @ vector``, without resampling any spectrum."""
        self._check(spectra)
        pulled_back = kernels.transpose_to_one(*self._band, vector)
        return vector_products(spectra, pulled_back, self.span.start)

    def overlaps(self, spectra: Floats, vectors: Floats, scale: Floats) -> Floats:
        """Return ``rows(spectra, scale=scale) @ vectors.T``, without resampling any spectrum."""
        self._check(spectra)
        pulled_back = kernels.transpose_to_rows(*self._band, vectors, scale)
        return row_products(spectra, pulled_back, self.span.start)


class HermiteResampler(Resampler):
    """Broadens with a Gauss-Hermite series (van der Marel & Franx 1993), and a Gaussian beyond it.

    Such a series is a sum of the Gaussian's derivatives, each of which has a band of its own.
    """

    def __init__(
        self,
        edges: Floats,
        lower: Floats,
        upper: Floats,
        whole_kms: Floats,
        sigma: float,
        h3: float,
        h4: float,
    ) -> None:
        super().__init__(edges, lower, upper, whole_kms)
        starts, counts, offsets, gaussian = self._band
        self._bands = np.zeros((5, gaussian.size))
        self._bands[0] = np.nan_to_num(gaussian, posinf=0, neginf=0)  # its padding is never read
        widths = np.maximum((lower + upper) * (whole_kms / (2 * SPEED_OF_LIGHT_KMS)), _NARROWEST_ANGSTROM)
        ratios = sigma / np.maximum(whole_kms, 1e-6)
        kernels.hermite_bands(edges, lower, upper, widths, ratios, starts, counts, offsets, self._bands[1:])
        self._sigma = sigma
        self._norm = 1 + _H4[0] * h4
        self._terms = (np.eye(5)[0] + h3 * _H3 + h4 * _H4) / self._norm
        self._band = (starts, counts, offsets, self._terms @ self._bands)

    def shape_derivatives(self, flux: Floats) -> tuple[Floats, Floats, Floats]:
        """Differentiate ``one`` by h3, by h4, and by σ² apart from the Gaussian's own widening."""
        parts = np.array([kernels.apply_to_one(*self._band[:3], band, flux) for band in self._bands])
        by_variance = np.arange(5) * self._terms @ parts / (2 * max(self._sigma, 1) ** 2)
        return _H3 @ parts / self._norm, (_H4 - _H4[0] * self._terms) @ parts / self._norm, by_variance
