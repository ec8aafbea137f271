"""Derivatives of a spectrum by its motion."""

import numpy as np

from popfit.models.constants import SPEED_OF_LIGHT_KMS
from popfit.support.numerics.arrays import Floats, Indices
from popfit.support.numerics.compiled import kernel


@kernel
def kinematic_derivatives(wavelength: Floats, flux: Floats) -> tuple[Floats, Floats]:
    """Return how a spectrum changes with σ², and with velocity, from central differences."""
    by_variance = np.zeros(flux.size)
    by_velocity = np.zeros(flux.size)
    for q in range(1, flux.size - 1):
        before = wavelength[q] - wavelength[q - 1]
        after = wavelength[q + 1] - wavelength[q]
        per_kms = wavelength[q] / SPEED_OF_LIGHT_KMS
        bend = (flux[q + 1] - flux[q]) / after - (flux[q] - flux[q - 1]) / before
        by_variance[q] = per_kms * per_kms * bend / (before + after)
        by_velocity[q] = -per_kms * (flux[q + 1] - flux[q - 1]) / (before + after)
    return by_variance, by_velocity


@kernel
def mixed_rows(spectra: Floats, rows: Indices, amounts: Floats, first: int, stop: int) -> Floats:
    """Return ``amounts @ spectra[rows]`` from pixel ``first`` to ``stop``, and 0 elsewhere."""
    mixed = np.zeros(spectra.shape[1])
    target = mixed[max(first, 0) : stop]
    for i in range(rows.size):
        source = spectra[rows[i], max(first, 0) : stop]
        for q in range(target.size):
            target[q] += amounts[i] * source[q]
    return mixed
