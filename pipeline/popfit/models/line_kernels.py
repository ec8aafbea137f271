"""Gaussian lines, integrated over pixels. Velocities are in km/s, and ``variances`` in their square."""

import math

import numpy as np

from popfit.models.constants import SPEED_OF_LIGHT_KMS
from popfit.support.numerics.arrays import Floats, Indices
from popfit.support.numerics.compiled import inner_kernel, kernel

_REACH = 6.0  # in σ


@inner_kernel
def _first_above(ascending: Floats, value: float) -> int:
    low = 0
    high = ascending.size
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if ascending[middle] > value else (middle + 1, high)
    return low


@kernel
def add_profiles(
    lower: Floats,
    upper: Floats,
    centres: Floats,
    variances: Floats,
    velocity: float,
    rows: Indices,
    factors: Floats,
    out: Floats,
) -> None:
    """Add each line of unit flux, and its derivatives by velocity and by variance, to rows of ``out``.

    ``rows`` and ``factors`` are 3 × line: which row takes each of the three, and times what.
    """
    for line in range(centres.size):
        per_kms = centres[line] / SPEED_OF_LIGHT_KMS
        centre = centres[line] + per_kms * velocity
        width = per_kms * math.sqrt(variances[line])
        q = _first_above(upper, centre - _REACH * width)
        while q < lower.size and lower[q] < centre + _REACH * width:
            a = (lower[q] - centre) / width
            b = (upper[q] - centre) / width
            step = upper[q] - lower[q]
            share = (math.erf(b / math.sqrt(2)) - math.erf(a / math.sqrt(2))) / 2
            out[rows[0, line], q] += factors[0, line] * share / step
            if factors[1, line] != 0 or factors[2, line] != 0:
                at_a = math.exp(-a * a / 2) / (math.sqrt(2 * math.pi) * step)
                at_b = math.exp(-b * b / 2) / (math.sqrt(2 * math.pi) * step)
                out[rows[1, line], q] += factors[1, line] * (at_a - at_b) * per_kms / width
                out[rows[2, line], q] += factors[2, line] * (a * at_a - b * at_b) / (2 * variances[line])
            q += 1


def add_lines(
    lower: Floats,
    upper: Floats,
    centres: Floats,
    variances: Floats,
    velocity: float,
    fluxes: Floats,
    out: Floats,
) -> None:
    """Add lines of these fluxes to the first row of ``out``."""
    factors = np.outer([1, 0, 0], fluxes)
    add_profiles(
        lower, upper, centres, variances, float(velocity), np.zeros(factors.shape, np.int64), factors, out
    )


def profiles(lower: Floats, upper: Floats, centres: Floats, variances: Floats, velocity: float) -> Floats:
    """Give lines of unit flux, then their derivatives by velocity and by variance: 3 × line × pixel."""
    out = np.zeros((3 * centres.size, lower.size))
    rows = np.arange(len(out)).reshape(3, -1)
    add_profiles(lower, upper, centres, variances, float(velocity), rows, np.ones(rows.shape), out)
    return out.reshape(3, centres.size, lower.size)


@kernel
def emission_scores(
    wavelength: Floats, data: Floats, weight: Floats, centres: Floats, variances: Floats, velocities: Floats
) -> Floats:
    """At each velocity, the summed squares of the S/N of the lines that are in emission, each on its own."""
    scores = np.zeros(velocities.size)
    for line in range(centres.size):
        per_kms = centres[line] / SPEED_OF_LIGHT_KMS
        width = per_kms * math.sqrt(variances[line])
        for k in range(velocities.size):
            centre = centres[line] + per_kms * velocities[k]
            overlap = 0.0
            power = 0.0
            q = _first_above(wavelength, centre - 3 * width)
            while q < wavelength.size and wavelength[q] < centre + 3 * width:
                shape = math.exp(-(((wavelength[q] - centre) / width) ** 2) / 2) * weight[q]
                overlap = overlap + shape * data[q]
                power = power + shape * shape
                q = q + 1
            if overlap > 0:
                scores[k] += overlap * overlap / power
    return scores
