"""Cosmic rays and sky residuals: what is narrower than the instrument is no line."""

import numpy as np

from popfit.models.constants import SPEED_OF_LIGHT_KMS
from popfit.schema.lines import ALL_LINES
from popfit.support.numerics.arrays import Floats, Mask

_CENTRES = np.sort([line.wavelength for line in ALL_LINES])
_LONGEST = 3  # pixels
_LEAST_HEIGHT = 4.0  # in errors
_LEAST_DEFICIT = 3.0
# A spike is narrower than this share of the instrument's width. A compact source's lines reach half of it.
_NARROW = 0.8
_NARROW_ON_A_LINE = 0.5
_ON_A_LINE_KMS = 300.0


def find_spikes(wavelength: Floats, excess: Floats, error: Floats, resolution_kms: Floats) -> Mask:
    """Mark short runs of pixels that stand out, up or down, more sharply than any light could.

    ``excess`` is the flux less a model, and NaN on unusable pixels. Beside a run of n pixels, any sum of
    Gaussians of width σ keeps at least exp(−n / 2σ²) of the height of the run's ends.
    """
    spikes = np.zeros(excess.size, bool)
    with np.errstate(invalid="ignore", divide="ignore"):
        starts = np.flatnonzero(np.abs(excess / error)[1:-_LONGEST] > _LEAST_HEIGHT) + 1
    pixel_kms = SPEED_OF_LIGHT_KMS * (wavelength[starts + 1] / wavelength[starts - 1] - 1) / 2
    apart_kms = SPEED_OF_LIGHT_KMS * np.abs(wavelength[starts, None] / _CENTRES - 1).min(axis=1)
    is_on_line = apart_kms < np.maximum(_ON_A_LINE_KMS, 2 * pixel_kms)
    width = resolution_kms[starts] / pixel_kms * np.where(is_on_line, _NARROW_ON_A_LINE, _NARROW)
    sign = np.sign(excess[starts])
    stands_out = np.ones(starts.size, bool)
    for length in range(1, _LONGEST + 1):
        ends = starts + length - 1
        stands_out &= sign * excess[ends] > _LEAST_HEIGHT * error[ends]
        least = np.exp(-length / (2 * width**2)) * sign * (excess[starts] + excess[ends])
        beside = np.abs(excess[starts - 1]) + np.abs(excess[ends + 1])
        noise = np.hypot(error[starts - 1], error[ends + 1])
        for start in starts[stands_out & (beside + (_LEAST_DEFICIT - 1) * noise < least)]:
            spikes[start : start + length] = True
    return spikes
