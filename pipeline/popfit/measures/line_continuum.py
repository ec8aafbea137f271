"""What may be wrong with the continuum under emission lines, allowed for in their least squares."""

from itertools import pairwise

import numpy as np
from scipy.linalg import solve_triangular

from popfit.models.constants import SPEED_OF_LIGHT_KMS
from popfit.support.numerics.arrays import Floats, Indices

CONTINUUM_ERROR = 0.01  # rms of a library's faults, as a share of the stars' light
_KNOT_KMS = 2500.0
_KNOT_SIGMAS = 4.0  # of the instrument, where that is more


def normal_inverse(normal: Floats) -> Floats:
    """Invert normal equations. Lines that cannot be told apart get huge errors, and no exception."""
    scale = 1 / np.sqrt(np.maximum(np.diag(normal), 1e-200))
    scales = np.outer(scale, scale)
    return np.linalg.inv(normal * scales + 1e-10 * np.eye(scale.size)) * scales


class LocalContinuum:
    """A free level in each stretch of pixels, and a broken line that strays by about ``CONTINUUM_ERROR``."""

    def __init__(
        self, wavelength: Floats, stars: Floats, weight: Floats, stretch: Indices, resolution_kms: Floats
    ) -> None:
        self._weight = weight
        self._stretch = np.unique(stretch, return_inverse=True)[1]
        self._power = np.bincount(self._stretch, weight**2)
        self._axes = []
        steps = np.diff(np.log(wavelength), prepend=np.log(wavelength[:1])) * SPEED_OF_LIGHT_KMS
        knots = np.cumsum(steps / np.maximum(_KNOT_KMS, _KNOT_SIGMAS * resolution_kms))
        ends = np.cumsum([0, *np.bincount(self._stretch)])
        for first, last in pairwise(ends):
            along = knots[first:last] - knots[first]
            hats = np.maximum(1 - np.abs(along - np.arange(int(along[-1]) + 2)[:, None]), 0)
            rows = np.vstack([np.ones(along.size), hats * (CONTINUUM_ERROR * stars[first:last])])
            rows *= weight[first:last]
            normal = rows @ rows.T + np.diag(np.arange(len(rows)) > 0)
            self._axes.append(
                solve_triangular(np.linalg.cholesky(normal), rows, lower=True, check_finite=False)
            )
        self._spans = [slice(first, last) for first, last in pairwise(ends)]

    def beyond(self, weighted: Floats) -> Floats:
        """Take from weighted spectra what the continuum would explain."""
        left = weighted.copy()
        for span, axes in zip(self._spans, self._axes, strict=True):
            left[..., span] -= (weighted[..., span] @ axes.T) @ axes
        return left

    def levels(self, weighted: Floats) -> Floats:
        """Fit a weighted spectrum with the levels alone."""
        levels = np.bincount(self._stretch, weighted * self._weight) / self._power
        return levels[self._stretch] * self._weight
