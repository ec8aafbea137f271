"""The covariance of the pixels about the model: their noise, and the model's own error.

No library matches a bright spectrum within its noise. Without this term the posterior would be too narrow,
and would mend the library's faults with whatever stars have features in the same places.
"""

from typing import NamedTuple

import numpy as np

from popfit.fitting.problem import Problem
from popfit.models.constants import SIGMA_PER_MAD, SPEED_OF_LIGHT_KMS
from popfit.models.distributions import Prior
from popfit.sampling import model_error_kernels as kernels
from popfit.support.numerics.arrays import Floats

# Both are of the greatest likelihood for the residuals of SDSS galaxies. The error is largest in the blue,
# where abundance ratios matter most, and beyond MILES's stars in the red.
CORRELATION_KMS = 1200.0
_PROFILE = ((3900.0, 4150.0, 4450.0, 4900.0, 7200.0, 7600.0), (4.0, 2.0, 1.4, 1.0, 1.0, 1.8))
_SHARES = (np.arange(16) + 0.5) / 16  # of the prior, at which the error's size is tried


class PixelErrors(NamedTuple):
    size: float  # the rms of the model's error, as a share of its light
    noise: float  # the factor by which the stated errors are too small
    heights: Floats
    memory: Floats

    def whiten(self, columns: Floats) -> None:
        """Whiten weighted columns in place. Rows beyond the pixels are bands, and stay as they are."""
        kernels.whiten(columns, self.heights, self.memory)
        if self.noise != 1:
            columns[: self.heights.size] /= self.noise


def memory_of(wavelength: Floats) -> Floats:
    """Give the error's correlation between each pixel of a spectrum and the one before."""
    return np.r_[0, np.exp(-np.diff(np.log(wavelength)) * (SPEED_OF_LIGHT_KMS / CORRELATION_KMS))]


def profile_of(wavelength: Floats) -> Floats:
    """Give the error's size at each rest wavelength, over that in the middle of the optical."""
    return np.interp(wavelength, *_PROFILE)


def estimate_errors(problem: Problem, model: Floats, prior: Prior) -> PixelErrors:
    """Judge both by the residuals of the best fit, whose weighted pixels are ``model``."""
    if not problem.spectra:
        return PixelErrors(np.nan, 1.0, np.empty(0), np.empty(0))
    residuals = problem.data - model
    steps = np.diff(residuals[problem.weight > 0])
    noise = max(SIGMA_PER_MAD * float(np.median(np.abs(steps))) / np.sqrt(2), 1.0)
    memory = np.concatenate([memory_of(rest.pixels.wavelength) for rest in problem.at_rest])
    model = model * np.concatenate([profile_of(rest.pixels.wavelength) for rest in problem.at_rest])
    sizes = prior.quantile(_SHARES)
    log_likelihoods = kernels.log_likelihoods(residuals / noise, model / noise, memory, sizes)
    size = float(np.average(sizes, weights=np.exp(log_likelihoods - log_likelihoods.max())))
    return PixelErrors(size, noise, size * model / noise, memory)
