"""Where the sampler starts: near the posterior's mode, with its curvature there."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from popfit.sampling.hamiltonian import Evaluated, evaluate
from popfit.support.numerics.arrays import Floats

_STEPS = 25
# A climb ends at a smaller gain in the log density: if it only starts the chains, and if its height counts.
ROUGH, FINE = 0.2, 0.05
_NUDGE = 0.01  # of each prior's width, on each side, for differences in single precision
_DAMPINGS = 3.0 ** np.arange(-4, 12)  # all are tried at once


class Mode(NamedTuple):
    point: Floats
    covariance: Floats  # that the curvature implies
    log_density: float


def climb(
    density: Any,
    residuals_of: Callable[[Evaluated], Floats],
    start: Floats,
    widths: Floats,
    bounds: tuple[Floats, Floats],
    enough: float = ROUGH,
) -> Mode:
    """Take Gauss-Newton steps. ``widths`` are the priors'."""
    low, high = bounds
    is_free = high > low
    widths = np.where(is_free, widths, 1.0)
    point, size = start.clip(low, high), start.size
    nudges = np.diag(_NUDGE * widths * is_free)
    nudges = np.vstack([np.zeros(size), nudges, -nudges])
    for _ in range(_STEPS):
        around = evaluate(density, point + nudges)
        value, gradient, residuals = around.log_density[0], around.gradient[0], residuals_of(around)
        slopes = np.nan_to_num(residuals[1 : size + 1] - residuals[size + 1 :]) / (2 * _NUDGE)
        curvature = slopes @ slopes.T + np.eye(size)
        moves = is_free & ~((point <= low) & (gradient < 0)) & ~((point >= high) & (gradient > 0))
        stiffness, axes = np.linalg.eigh(curvature[np.ix_(moves, moves)])
        trials = np.tile(point, (_DAMPINGS.size, 1))
        trials[:, moves] += widths[moves] * (
            ((widths * gradient)[moves] @ axes / (stiffness + _DAMPINGS[:, None])) @ axes.T
        )
        trials = trials.clip(low, high)
        gains = np.nan_to_num(evaluate(density, trials).log_density - value)
        if gains.max() > 0:
            point, value = trials[gains.argmax()], value + gains.max()
        if gains.max() < enough:
            break
    return Mode(point, np.linalg.inv(curvature) * np.outer(widths, widths), value)
