"""Dn4000 and Lick indices, at the spectrum's own resolution, once its lines are subtracted."""

import math
from collections.abc import Sequence

import numpy as np

from popfit.measures.line_results import LineFit, ModelledSpectrum
from popfit.models.constants import SPEED_OF_LIGHT_KMS
from popfit.schema.lines import DN4000, LICK
from popfit.support.numerics.arrays import Floats

Band = tuple[float, float]
_LEAST_USABLE = 0.8  # of each band; the stars' model stands in for the rest


class _Stretch:
    """The pixels under an index's bands."""

    def __init__(
        self, pixels: ModelledSpectrum, lines: LineFit | None, bands: Sequence[Band], velocity: float
    ) -> None:
        self._lines = lines
        self._pixels = pixels
        shift = 1 + velocity / SPEED_OF_LIGHT_KMS
        self._span = span = slice(
            pixels.upper.searchsorted(shift * bands[0][0]), pixels.lower.searchsorted(shift * bands[-1][1])
        )
        ends = np.array(bands)
        self._usable = pixels.usable[span]
        lower = pixels.lower[span] / shift
        upper = pixels.upper[span] / shift
        self.wavelength = (lower + upper) / 2
        self.middles = ends.mean(axis=1)
        self.widths = np.maximum(
            np.minimum(upper, ends[:, 1:]) - np.maximum(lower, ends[:, :1]), 0
        )  # band × pixel
        own = pixels.flux[span] - (lines.emission[span] if lines else 0)
        self.flux = np.where(self._usable, own, pixels.stars[span])
        whole = ends[:, 1] - ends[:, 0]
        self.is_measurable = bool(
            (self.widths.sum(axis=1) > 0.99 * whole).all()
            and (self.widths @ self._usable >= _LEAST_USABLE * whole).all()
            and np.isfinite(self.flux).all()
        )

    def error(self, gradient: Floats) -> float:
        """The noise in the subtracted lines comes from these same pixels."""
        pixels = self._pixels
        lines = self._lines
        whole = np.zeros(pixels.flux.size)
        whole[self._span] = np.where(self._usable, gradient, 0)
        if lines:
            whole[lines.window] -= (lines.design @ whole[lines.window]) @ lines.response
        used = np.flatnonzero(whole)
        return float(np.linalg.norm(whole[used] * pixels.error[used]))


def _break(stretch: _Stretch) -> tuple[float, Floats]:
    """Its value, and the gradient of that by the flux. It is a ratio of means in f_ν."""
    weights = stretch.widths * stretch.wavelength**2 / stretch.widths.sum(axis=1, keepdims=True)
    blue, red = weights @ stretch.flux
    return (red / blue if blue > 0 else math.nan), (weights[1] - red / blue * weights[0]) / blue


def _equivalent_width(stretch: _Stretch) -> tuple[float, Floats]:
    blue, centre, red = stretch.widths
    along = (stretch.wavelength - stretch.middles[0]) / (stretch.middles[2] - stretch.middles[0])
    sides = np.array([blue / blue.sum(), red / red.sum()])
    shares = np.array([1 - along, along])
    if ((levels := sides @ stretch.flux) <= 0).any():
        return math.nan, centre
    continuum = levels @ shares
    gradient = shares @ (centre * stretch.flux / continuum**2) @ sides - centre / continuum
    return centre @ (1 - stretch.flux / continuum), gradient


def measure_indices(pixels: ModelledSpectrum, lines: LineFit | None, velocity: float) -> dict[str, float]:
    """Those that the spectrum covers, with their errors. The bands move with the stars' ``velocity``."""
    values: dict[str, float] = {}
    for name, bands in {"dn4000": DN4000, **LICK}.items():
        if (stretch := _Stretch(pixels, lines, bands, velocity)).is_measurable:
            with np.errstate(divide="ignore", invalid="ignore"):
                value, gradient = (_break if name == "dn4000" else _equivalent_width)(stretch)
            values |= (
                {name: float(value), f"{name}_error": stretch.error(gradient)} if math.isfinite(value) else {}
            )
    return values
