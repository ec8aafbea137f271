"""The logarithms of priors, up to constants, and their slopes."""

import math
from collections.abc import Sequence

import numpy as np

from popfit.models.distributions import Prior
from popfit.support.numerics.arrays import Floats
from popfit.support.numerics.compiled import inlined_kernel
from popfit.support.numerics.lanes import Lanes

_CENTRE, _PER_WIDTH, _TILT, _POWER, _CORE, _HAS_TAILS, _LOW, _HIGH = range(8)
_WALL_DEX = 0.003


def _form(prior: Prior) -> tuple[float, ...]:
    """For d = (x − centre) / width, it is tilt d − power f / 2. f is d², or with tails ln(core + d²)."""
    match prior.distribution:
        case "normal":
            return prior.mean, 1 / prior.sigma, 0, 1, 1, False
        case "student":
            return prior.mean, 1 / prior.sigma, 0, prior.dof + 1, prior.dof, True
        case "exponential":
            return 0, 1 / prior.mean, -1, 0, 1, False
        case "log-uniform":
            return 0, 1 / prior.low, 0, 1, 0, True
    return 0, 0, 0, 0, 1, False


def prior_forms(priors: Sequence[Prior]) -> Floats:
    return np.array([(*_form(prior), prior.low, prior.high) for prior in priors], np.float32)


@inlined_kernel
def log_prior(form: Floats, value: Lanes) -> tuple[Lanes, Lanes]:
    reduced = (value - form[_CENTRE]) * form[_PER_WIDTH]
    bowl, half_slope = reduced * reduced, reduced
    if form[_HAS_TAILS]:
        bowl, half_slope = math.log(form[_CORE] + bowl), reduced / (form[_CORE] + bowl)
    slope = (form[_TILT] - form[_POWER] * half_slope) * form[_PER_WIDTH]
    return form[_TILT] * reduced - form[_POWER] * bowl / 2, slope


@inlined_kernel
def log_prior_of_mass(form: Floats, log_mass: Lanes) -> tuple[Lanes, Lanes]:
    """The mass is no coordinate of the sampler, so its limits are steep slopes and not walls."""
    value, slope = log_prior(form, log_mass)
    beyond = (log_mass - min(max(log_mass, form[_LOW]), form[_HIGH])) / _WALL_DEX
    return value - beyond * beyond / 2, slope - beyond / _WALL_DEX
