"""Emission lines in what the stars leave: Gaussians with one velocity and one width."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from popfit.measures.blends import CENTRES, NAMES, is_apart, line_groups
from popfit.measures.line_continuum import CONTINUUM_ERROR, LocalContinuum, normal_inverse
from popfit.measures.spikes import find_spikes
from popfit.models.constants import SPEED_OF_LIGHT_KMS
from popfit.models.line_kernels import profiles
from popfit.models.line_shapes import LineWidths, strongest_kinematics
from popfit.numerics.arrays import Floats, Indices, Mask

_WINDOW_KMS = 2500.0  # on each side of a line
_WINDOW_SIGMAS = 5.0  # of the instrument, where that is more
_SODIUM = (5885.0, 5902.0)  # absorbed by the galaxy's own gas, beside He I
_LEAST_SCORE = 25.0  # summed squares of the lines' S/N
_BORROWED_ERROR = 0.15  # what a width that is wrong by a third does to a line's flux
_LEAST_COVERED = 0.2  # the share of a line that must fall on usable pixels
_PROFILE_ERROR = 0.1  # of the flux that is inferred for unusable pixels
_MOST_STEPS = 30
_PROFILE_MISFIT = 0.3  # of a line's height, which a residual must exceed to be a spike


@dataclass(frozen=True, eq=False)
class ModelledSpectrum:
    """A spectrum in the rest frame, with the model of all but its narrow lines. Both may be NaN."""

    wavelength: Floats
    lower: Floats
    upper: Floats
    flux: Floats
    error: Floats
    usable: Mask
    stars: Floats
    resolution_kms: Floats  # σ, with the pixels' own width in it

    def without_spikes(self, emission: Floats | None = None) -> "ModelledSpectrum":
        """Return this same object if it has none."""
        excess = np.where(self.usable, self.flux - self.stars - (0 if emission is None else emission), np.nan)
        spikes = find_spikes(self.wavelength, excess, self.error, self.resolution_kms)
        if emission is not None and spikes.any():
            spikes &= np.abs(excess) > _PROFILE_MISFIT * ndimage.maximum_filter1d(np.abs(emission), 5)
        return replace(self, usable=self.usable & ~spikes) if spikes.any() else self


class MeasuredLine(NamedTuple):
    flux: float = np.nan
    error: float = np.nan
    width: float = np.nan  # equivalent; a continuum that is not positive gives none


class LineFit(NamedTuple):
    """Arrays by line are in the order of ``blends.NAMES``."""

    pixels: ModelledSpectrum  # less any spikes
    groups: Floats
    fluxes: Floats  # NaN for a line that the usable pixels do not reach
    covariance: Floats
    continuum: Floats
    velocity: float
    sigma: float  # NaN if the instrument hides it
    has_kinematics: bool  # if not, the lines are too weak, and were given those of the stars
    emission: Floats  # on every pixel
    window: Indices  # the pixels that were fitted
    design: Floats  # parameter × window: how the emission changes with each parameter
    response: Floats  # parameter × window: how each parameter changes with the flux
    residual: Floats  # over the window

    def is_blended(self, *names: str) -> bool:
        return bool(np.isfinite(self.fluxes[_places(names)]).all()) and not is_apart(self.groups, names)

    def measured(self, *names: str) -> MeasuredLine:
        """Measure a line or a sum of lines, unless it is out of reach or lost in a blend."""
        places = _places(names)
        flux = float(self.fluxes[places].sum())
        if np.isnan(flux) or not is_apart(self.groups, names):
            return MeasuredLine()
        continuum = float(self.continuum[places[0]])
        error = float(self.covariance[places][:, places].sum()) ** 0.5
        return MeasuredLine(flux, error, flux / continuum if continuum > 0 else np.nan)


def _places(names: Sequence[str]) -> list[int]:
    return [NAMES.index(name) for name in names]


class _Point(NamedTuple):
    kinematics: Floats  # velocity and σ²
    shapes: Floats
    free: Mask  # by group
    rows: Floats  # weighted
    values: Floats
    chi2: float


class _Fitter:
    def __init__(self, pixels: ModelledSpectrum, velocity: float) -> None:
        self.pixels = pixels
        self.widths = LineWidths.of(
            CENTRES, pixels.wavelength, pixels.upper - pixels.lower, pixels.resolution_kms
        )
        instrument_kms = np.interp(CENTRES, pixels.wavelength, pixels.resolution_kms)
        self.groups = line_groups(instrument_kms)
        self.reach = np.maximum(_WINDOW_KMS, _WINDOW_SIGMAS * instrument_kms) / SPEED_OF_LIGHT_KMS
        near = np.zeros(pixels.wavelength.size, bool)
        for first, last in self.spans(pixels.wavelength, velocity):
            near[first:last] = True
        stretch = np.cumsum(near & ~np.r_[False, near[:-1]])
        at_rest = pixels.wavelength / (1 + velocity / SPEED_OF_LIGHT_KMS)
        near &= pixels.usable & np.isfinite(pixels.stars) & ~((at_rest > _SODIUM[0]) & (at_rest < _SODIUM[1]))
        self.window = window = np.flatnonzero(near)
        self.wavelength = pixels.wavelength[window]
        self.lower = pixels.lower[window]
        self.upper = pixels.upper[window]
        self.weight = 1 / pixels.error[window]
        self.stars = pixels.stars[window]
        self.data = (pixels.flux[window] - self.stars) * self.weight
        self.continuum = LocalContinuum(
            self.wavelength, self.stars, self.weight, stretch[window], pixels.resolution_kms[window]
        )

    def spans(self, wavelength: Floats, velocity: float) -> Indices:
        ends = CENTRES[:, None] * (1 + velocity / SPEED_OF_LIGHT_KMS + np.outer(self.reach, [-1, 1]))
        return wavelength.searchsorted(ends)

    def coverage(self, shapes: Floats) -> Floats:
        return shapes[0] @ (self.upper - self.lower)

    def at(self, kinematics: Floats, free: Mask | None = None) -> _Point:
        shapes = profiles(
            self.lower, self.upper, CENTRES, self.widths.variances(kinematics[1]), kinematics[0]
        )
        free = self.groups @ (self.coverage(shapes) > _LEAST_COVERED) > 0 if free is None else free
        rows = self.groups[free] @ shapes[0] * self.weight
        values = self.solve(rows)[0] @ self.data
        residual = self.data - values @ rows
        return _Point(
            kinematics, shapes, free, rows, values, float(residual @ self.continuum.beyond(residual))
        )

    def solve(self, rows: Floats) -> tuple[Floats, Floats]:
        """Return how each row's amount follows from the weighted data, and their covariance."""
        beyond = self.continuum.beyond(rows)
        covariance = normal_inverse(beyond @ rows.T)
        return covariance @ beyond, covariance

    def fluxes(self, point: _Point) -> Floats:
        return point.values @ self.groups[point.free]

    def with_derivatives(self, point: _Point) -> Floats:
        fluxes = self.fluxes(point)
        by_variance = fluxes * self.widths.slopes(point.kinematics[1]) @ point.shapes[2]
        return np.vstack([point.rows, fluxes @ point.shapes[1] * self.weight, by_variance * self.weight])

    def descend(self, point: _Point, velocity: float) -> _Point:
        reach = self.widths.velocity_reach
        low, high = np.transpose([(min(velocity, 0) - reach, max(velocity, 0) + reach), self.widths.bounds])
        for _ in range(_MOST_STEPS):
            total = point.kinematics[1] + self.widths.sharpest
            step = self.solve(self.with_derivatives(point))[0][-2:] @ self.data
            step = step.clip([-(total**0.5), -0.6 * total], [total**0.5, 2 * total])
            trials = (
                self.at(np.clip(point.kinematics + share * step, low, high), point.free) for share in (1, 0.3)
            )
            better = next((trial for trial in trials if trial.chi2 < point.chi2), point)
            if point.chi2 - better.chi2 < 0.01:
                return better
            point = better
        return point

    def result(self, point: _Point, has_kinematics: bool) -> LineFit:
        pixels = self.pixels
        rows = self.with_derivatives(point) if has_kinematics else point.rows
        response, of_groups = self.solve(rows)
        groups = self.groups[point.free]
        fluxes = self.fluxes(point)
        velocity, variance = point.kinematics.tolist()
        variances = self.widths.variances(variance)
        residual = self.data - point.values @ point.rows
        offset = self.continuum.levels(residual)
        # The median passes over the stars' own absorption line.
        level = self.stars + offset / self.weight
        spans = self.spans(self.wavelength, velocity)
        continuum = np.array([np.sort(level[a:b])[(b - a) // 2] if b > a else np.nan for a, b in spans])

        coverage = self.coverage(point.shapes)
        breadth = np.sqrt(2 * np.pi * variances) * CENTRES / SPEED_OF_LIGHT_KMS
        covariance = groups.T @ of_groups[: len(groups), : len(groups)] @ groups
        covariance += np.diag(
            np.square(CONTINUUM_ERROR * np.nan_to_num(continuum) * breadth)  # a fault of the line's own shape
            + np.square(_PROFILE_ERROR * (1 - coverage) * fluxes)
            + (0 if has_kinematics else np.square(_BORROWED_ERROR * fluxes))
        )
        centres = CENTRES * (1 + velocity / SPEED_OF_LIGHT_KMS)
        is_inside = (centres > self.lower[0]) & (centres < self.upper[-1])
        return LineFit(
            pixels=pixels,
            groups=self.groups,
            fluxes=np.where((coverage > _LEAST_COVERED) & is_inside & groups.any(axis=0), fluxes, np.nan),
            covariance=covariance,
            continuum=continuum,
            velocity=velocity,
            sigma=self.widths.sigma(variance),
            has_kinematics=has_kinematics,
            emission=fluxes @ profiles(pixels.lower, pixels.upper, CENTRES, variances, velocity)[0],
            window=self.window,
            design=rows / self.weight,
            response=response * self.weight,
            residual=(residual - offset) / self.weight,
        )


def _fit_once(pixels: ModelledSpectrum, velocity: float, sigma: float) -> LineFit | None:
    fitter = _Fitter(pixels, velocity)
    if not fitter.window.size:
        return None
    beyond = fitter.continuum.beyond(fitter.data)
    if start := strongest_kinematics(fitter.wavelength, beyond, fitter.weight, fitter.widths, velocity):
        fit = fitter.result(fitter.descend(fitter.at(np.array(start)), velocity), has_kinematics=True)
        with np.errstate(invalid="ignore"):
            snr = np.nan_to_num(fit.fluxes / np.sqrt(np.diag(fit.covariance)))
        if np.square(np.maximum(snr * (fit.groups > 0), 0).max(axis=1)).sum() > _LEAST_SCORE:
            return fit
    return fitter.result(fitter.at(np.array([velocity, min(sigma, 150.0) ** 2])), has_kinematics=False)


def fit_lines(pixels: ModelledSpectrum, velocity: float, sigma: float) -> LineFit | None:
    """Fit the lines, unless the spectrum reaches none. ``velocity`` and ``sigma`` are the stars'."""
    fit = _fit_once(pixels.without_spikes(), velocity, sigma)
    if fit and (cleaner := fit.pixels.without_spikes(fit.emission)) is not fit.pixels:
        return _fit_once(cleaner, velocity, sigma)
    return fit
