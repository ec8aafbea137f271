"""One spectrum from several arms, each already in standard units."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from popfit.errors import SpectrumError
from popfit.models.galaxy import Spectrum
from popfit.models.medium import air_to_vacuum, vacuum_to_air
from popfit.support.numerics.arrays import Floats


def _usable_span(arm: Spectrum) -> Floats:
    usable = np.isfinite(arm.flux) & (arm.flux != 0) & (arm.wavelength > 0)
    if arm.bad is not None:
        usable &= ~arm.bad
    if arm.error is not None:
        usable &= np.isfinite(arm.error) & (arm.error > 0)
    return np.array([arm.wavelength[usable].min(), arm.wavelength[usable].max()] if usable.any() else [])


def _in_medium(arm: Spectrum, vacuum: bool) -> Spectrum:
    convert = air_to_vacuum if vacuum else vacuum_to_air
    return arm if arm.vacuum == vacuum else replace(arm, wavelength=convert(arm.wavelength))


def join_arms(arms: Sequence[Spectrum]) -> Spectrum:
    """Join arms into one spectrum.

    Where two overlap, each keeps its own half, so that nothing is resampled.
    """
    first = arms[0]
    if any(arm.kind != first.kind or (arm.error is None) != (first.error is None) for arm in arms):
        raise SpectrumError(
            "only some of its arms have errors or a flux unit; choose one with --hdu or --columns"
        )
    spans = [(_usable_span(arm), arm) for arm in (_in_medium(arm, first.vacuum) for arm in arms)]
    spans = sorted((pair for pair in spans if pair[0].size), key=lambda pair: pair[0][0])
    if not spans:
        return first
    cuts = [0, *((blue[1] + red[0]) / 2 for (blue, _), (red, _) in pairwise(spans)), np.inf]
    pieces = []
    for (_, arm), (low, high) in zip(spans, pairwise(cuts), strict=True):
        kept = np.flatnonzero((arm.wavelength > low) & (arm.wavelength <= high))
        missing = np.full(arm.flux.size, np.nan)
        columns = [arm.wavelength, arm.flux, arm.error, arm.bad, arm.resolution_kms]
        stacked = np.array([missing if values is None else values for values in columns])
        pieces.append(stacked[:, kept[arm.wavelength[kept].argsort()]])
    wavelength, flux, error, bad, resolution = np.concatenate(pieces, axis=1)
    return replace(
        first,
        wavelength=wavelength,
        flux=flux,
        error=None if first.error is None else error,
        bad=bad == 1,
        resolution_kms=None if any(arm.resolution_kms is None for arm in arms) else resolution,
    )
