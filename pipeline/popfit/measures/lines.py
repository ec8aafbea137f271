"""Emission lines in what the stars leave: Gaussians with one velocity and one width."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from popfit.measures.line_kernels import emission_scores, profiles
from popfit.models.constants import SPEED_OF_LIGHT_KMS
from popfit.numerics.arrays import Floats, Indices, Mask
from popfit.schema.lines import ALL_LINES, LINES

CENTRES = np.array([*LINES.values(), *(line.wavelength for line in ALL_LINES if line.is_neighbour)])
WIDEST_KMS = 1000.0
_NAMES = list(LINES)
_WINDOW_KMS = 2500.0  # on each side of a line; each stretch of such pixels has its own level of continuum
_SODIUM = (5885.0, 5902.0)  # absorbed by the galaxy's own gas, beside He I
_OFFSETS_KMS = np.arange(-600.0, 601.0, 60.0)  # from the stars
_START_WIDTHS_KMS = (50.0, 130.0, 300.0)
_LEAST_SCORE = 36.0  # noise alone gives about 20, and at times 30
_BORROWED_ERROR = 0.15  # what a width that is wrong by a third does to a line's flux
_LEAST_FITTED = 0.2
_LEAST_MEASURED = 0.75  # shares of a line that fall on usable pixels
_MOST_STEPS = 30


@dataclass(frozen=True, eq=False)
class ModelledSpectrum:
    """A spectrum in the rest frame, with its stars' model. Both may be NaN."""

    wavelength: Floats
    lower: Floats
    upper: Floats
    flux: Floats
    error: Floats
    usable: Mask
    stars: Floats
    resolution_kms: Floats  # σ, with the pixels' own width in it


class LineFit(NamedTuple):
    """By line, in the order of ``CENTRES``. One that cannot be measured is NaN."""

    flux: Floats
    error: Floats
    continuum: Floats
    velocity: float
    sigma: float
    has_kinematics: bool  # if not, the lines are too weak, and were given those of the stars
    emission: Floats  # on every pixel
    window: Indices  # the pixels that were fitted
    design: Floats  # parameter × window: how the emission changes with each parameter
    response: Floats  # parameter × window: how each parameter changes with the flux
    residual: Floats  # over the window


def _ties() -> Floats:
    """Each line's flux, from those of the free ones."""
    ties = np.eye(CENTRES.size)
    tied = {line.name: line.tie for line in ALL_LINES if line.tie and line.is_reported}
    for weak, (strong, ratio) in tied.items():
        ties[_NAMES.index(strong), _NAMES.index(weak)] = 1 / ratio
    return np.delete(ties, [_NAMES.index(weak) for weak in tied], axis=0)


_TIES = _ties()


class _Point(NamedTuple):
    kinematics: Floats  # velocity and σ²
    shapes: Floats
    free: Mask
    rows: Floats  # weighted: the free lines, then the levels
    values: Floats
    chi2: float


class _Fitter:
    def __init__(self, pixels: ModelledSpectrum, velocity: float) -> None:
        at_rest = pixels.wavelength / (1 + velocity / SPEED_OF_LIGHT_KMS)
        near = np.zeros(at_rest.size, bool)
        for ends in np.outer(CENTRES, 1 + np.array([-1, 1]) * _WINDOW_KMS / SPEED_OF_LIGHT_KMS):
            near[at_rest.searchsorted(ends[0]) : at_rest.searchsorted(ends[1])] = True
        stretch = np.cumsum(near & ~np.r_[False, near[:-1]])
        near &= pixels.usable & np.isfinite(pixels.stars) & ~((at_rest > _SODIUM[0]) & (at_rest < _SODIUM[1]))
        self.window = window = np.flatnonzero(near)
        self.wavelength, self.lower, self.upper = (
            x[window] for x in (pixels.wavelength, pixels.lower, pixels.upper)
        )
        self.weight = 1 / pixels.error[window]
        self.stars = pixels.stars[window]
        self.data = (pixels.flux[window] - self.stars) * self.weight
        self.levels = (stretch[window] == np.unique(stretch[window])[:, None]) * self.weight
        pixel_kms = SPEED_OF_LIGHT_KMS * (pixels.upper - pixels.lower) / pixels.wavelength
        own = np.maximum(pixels.resolution_kms**2 - pixel_kms**2 / 12, (pixel_kms / 4) ** 2)
        self.instrument = np.interp(CENTRES, pixels.wavelength, own)

    def coverage(self, shapes: Floats) -> Floats:
        return shapes[0] @ (self.upper - self.lower)

    def at(self, kinematics: Floats, free: Mask | None = None) -> _Point:
        shapes = profiles(self.lower, self.upper, CENTRES, self.instrument + kinematics[1], kinematics[0])
        free = _TIES @ (self.coverage(shapes) > _LEAST_FITTED) > 0 if free is None else free
        rows = np.vstack([_TIES[free] @ shapes[0] * self.weight, self.levels])
        values = _inverse(rows) @ (rows @ self.data)
        return _Point(
            kinematics, shapes, free, rows, values, float(np.square(self.data - values @ rows).sum())
        )

    def fluxes(self, point: _Point) -> Floats:
        return point.values[: point.free.sum()] @ _TIES[point.free]

    def with_derivatives(self, point: _Point) -> Floats:
        return np.vstack([point.rows, self.fluxes(point) @ point.shapes[1:] * self.weight])

    def best_start(self, velocity: float) -> Floats | None:
        """None if nothing stands out from the noise."""
        velocities = velocity + _OFFSETS_KMS
        levelled = self.data - (self.levels @ self.data / np.square(self.levels).sum(axis=1)) @ self.levels
        scores = np.array(
            [
                emission_scores(
                    self.wavelength, levelled, self.weight, CENTRES, self.instrument + width**2, velocities
                )
                for width in _START_WIDTHS_KMS
            ]
        )
        width, offset = np.unravel_index(scores.argmax(), scores.shape)
        return (
            np.array([velocities[offset], _START_WIDTHS_KMS[width] ** 2])
            if scores.max() > _LEAST_SCORE
            else None
        )

    def descend(self, point: _Point, velocity: float) -> _Point:
        # A line may be narrower than the stated resolution, which is only an estimate.
        low = np.array([velocity - 1000, -0.8 * self.instrument.min()])
        high = np.array([velocity + 1000, WIDEST_KMS**2])
        for _ in range(_MOST_STEPS):
            rows = self.with_derivatives(point)
            total = point.kinematics[1] + self.instrument.min()
            step = (_inverse(rows) @ (rows @ self.data))[-2:].clip(
                [-(total**0.5), -0.6 * total], [total**0.5, 2 * total]
            )
            trials = (
                self.at(np.clip(point.kinematics + share * step, low, high), point.free) for share in (1, 0.3)
            )
            better = next((trial for trial in trials if trial.chi2 < point.chi2), point)
            if point.chi2 - better.chi2 < 0.01:
                return better
            point = better
        return point


def _inverse(rows: Floats) -> Floats:
    """Of the normal equations. Lines that cannot be told apart get huge errors, and no exception."""
    normal = rows @ rows.T
    scale = 1 / np.sqrt(np.maximum(np.diag(normal), 1e-300))
    return np.linalg.inv(normal * np.outer(scale, scale) + 1e-10 * np.eye(scale.size)) * np.outer(
        scale, scale
    )


def fit_lines(pixels: ModelledSpectrum, velocity: float, sigma: float) -> LineFit | None:
    """``velocity`` and ``sigma`` are the stars'. None if the spectrum reaches no line."""
    fitter = _Fitter(pixels, velocity)
    if not fitter.window.size:
        return None
    start = fitter.best_start(velocity)
    point = fitter.at(np.array([velocity, min(sigma, 150.0) ** 2]) if start is None else start)
    point = point if start is None else fitter.descend(point, velocity)
    rows = point.rows if start is None else fitter.with_derivatives(point)
    covariance = _inverse(rows)
    ties = _TIES[point.free]
    count = int(point.free.sum())
    flux = fitter.fluxes(point)
    error = np.sqrt(np.einsum("il,ij,jl->l", ties, covariance[:count, :count], ties))
    error = np.hypot(error, _BORROWED_ERROR * flux) if start is None else error
    measured = (fitter.coverage(point.shapes) >= _LEAST_MEASURED) & ties.any(axis=0)

    gas_velocity, variance = point.kinematics.tolist()
    everywhere = profiles(pixels.lower, pixels.upper, CENTRES, fitter.instrument + variance, gas_velocity)[0]
    of_lines = np.r_[:count, len(point.rows) : len(rows)]
    level = fitter.stars + point.values[count:] @ fitter.levels / fitter.weight
    spans = fitter.wavelength.searchsorted(
        np.outer(CENTRES, 1 + (gas_velocity + np.array([-1, 1]) * _WINDOW_KMS) / SPEED_OF_LIGHT_KMS)
    )
    # The median passes over the stars' own absorption line.
    continuum = [np.sort(level[a:b])[(b - a) // 2] if b > a else np.nan for a, b in spans]
    return LineFit(
        np.where(measured, flux, np.nan),
        np.where(measured, error, np.nan),
        np.array(continuum),
        gas_velocity,
        max(variance, 0.0) ** 0.5,
        start is not None,
        flux @ everywhere,
        fitter.window,
        rows[of_lines] / fitter.weight,
        covariance[of_lines] @ rows * fitter.weight,
        (fitter.data - point.values @ point.rows) / fitter.weight,
    )
