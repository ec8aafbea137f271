"""The model's own error: a share of its light that wanders along the spectrum.

It is an Ornstein-Uhlenbeck process, so a Kalman filter whitens against it in one pass. ``heights`` is its
standard deviation at each pixel over the noise's, and ``memory`` its correlation with the pixel before.
"""

import math

import numpy as np

from popfit.support.numerics.arrays import Floats
from popfit.support.numerics.compiled import kernel


@kernel
def log_likelihoods(residuals: Floats, heights: Floats, memory: Floats, factors: Floats) -> Floats:
    """Give that of residuals in errors, for each factor on the heights."""
    mean = np.zeros(factors.size)
    variance = np.ones(factors.size)
    chi2 = np.zeros(factors.size)
    determinant = np.ones(factors.size)
    for q in range(residuals.size):
        for i in range(factors.size):
            height = factors[i] * heights[q]
            expected = 1 + memory[q] ** 2 * (variance[i] - 1)
            total = 1 + height**2 * expected
            surprise = residuals[q] - height * memory[q] * mean[i]
            chi2[i] += surprise**2 / total
            determinant[i] *= total
            variance[i] = expected / total
            mean[i] = memory[q] * mean[i] + height * variance[i] * surprise
        if q % 8 == 7 or q == residuals.size - 1:  # often enough that the product cannot overflow
            for i in range(factors.size):
                chi2[i] += math.log(determinant[i])
                determinant[i] = 1.0
    return -chi2 / 2


@kernel
def whiten(columns: Floats, heights: Floats, memory: Floats) -> None:
    """Whiten the first rows of pixel × column, in place."""
    mean = np.zeros(columns.shape[1])
    variance = 1.0
    for q in range(heights.size):
        expected = 1 + memory[q] ** 2 * (variance - 1)
        total = 1 + heights[q] ** 2 * expected
        variance = expected / total
        kept, seen, gain, scale = memory[q], heights[q] * memory[q], heights[q] * variance, total**-0.5
        for i in range(mean.size):
            surprise = columns[q, i] - seen * mean[i]
            mean[i] = kept * mean[i] + gain * surprise
            columns[q, i] = scale * surprise
