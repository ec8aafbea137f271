"""The distributions of Appendix B. Times are look-back times in Gyr."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from popfit.errors import UsageError, unknown
from popfit.support.numerics.arrays import Arrays, Floats
from popfit.synthesis.settings import Priors, Range

PARAMETERS = (
    "t_form",
    "gamma",
    "burst_age",
    "burst_duration",
    "burst_amplitude",
    "t_cut",
    "tau_cut",
    "metallicity_true",
    "tau_v",
    "mu",
    "sigma_v_true",
)
_DRAWS = 16  # per galaxy, with some to spare; Philox makes four for each step of its counter
_ABOVE_ZERO = {"t_form", "burst_duration", "burst_amplitude", "tau_cut", "metallicity", "low_metallicity"}


def priors_from(changes: Mapping[str, Any]) -> Priors:
    """Return the default priors with ``changes`` checked and applied."""
    defaults = {field.name: field.default for field in fields(Priors)}
    for name in changes.keys() - defaults.keys():
        raise unknown("prior", name, defaults)
    priors = Priors(**{name: _checked(name, value, defaults[name]) for name, value in changes.items()})
    if priors.sigma_v[1] > 1000:
        raise UsageError("prior sigma_v may not exceed 1000 km/s")
    return priors


def _checked(name: str, value: Any, default: Any) -> Any:
    expected_form = "[low, high]" if isinstance(default, tuple) else "one number"
    try:
        values = np.array(value, dtype=float).reshape(np.shape(default))
    except (TypeError, ValueError):
        raise UsageError(f"prior {name} takes {expected_form}, not {value!r}") from None
    ends = np.atleast_1d(values)
    positive = name in _ABOVE_ZERO or name.endswith("_spread")
    highest = 1 if name.endswith("_share") else np.inf
    if not (np.isfinite(ends).all() and 0 <= ends[0] <= ends[-1] <= highest) or (positive and ends[0] == 0):
        raise UsageError(f"prior {name} cannot be {value!r}")
    return tuple(ends.tolist()) if values.ndim else float(values)


def _uniform(u: Floats, limits: Any) -> Floats:
    return limits[0] + u * (limits[1] - limits[0])


def _log_uniform(u: Floats, limits: Range) -> Floats:
    return np.exp(_uniform(u, np.log(limits)))


def _truncated_gaussian(u: Floats, limits: Range, mean: float, spread: float) -> Floats:
    return np.clip(mean + spread * ndtri(_uniform(u, ndtr((np.array(limits) - mean) / spread))), *limits)


def _event_time(which: Floats, when: Floats, t_form: Floats, share: float, priors: Priors) -> Floats:
    """Draw a time after formation, which is recent for ``share`` of the whole atlas."""
    (first, last) = priors.t_form
    recent = priors.recent
    young = float(np.clip((recent - first) / (last - first), 0, 1) if last > first else first <= recent)
    # Every event in a young galaxy is recent, so the others make up only the rest of the share.
    probability = (share - young) / (1 - young) if young < 1 else 1.0
    is_recent = (t_form <= recent) | (which < probability)
    return np.where(is_recent, (1 - when) * np.minimum(t_form, recent), _uniform(when, (recent, t_form)))


def draw_parameters(priors: Priors, seed: int, start: int, stop: int) -> Arrays:
    """Draw the parameters of galaxies ``start`` to ``stop``.

    Each depends on the seed and its own index alone.
    """
    stream = np.random.Philox(key=seed).advance(start * _DRAWS // 4)
    u = np.ascontiguousarray(np.random.Generator(stream).random((stop - start, _DRAWS)).T)
    t_form = _uniform(u[0], priors.t_form)
    truncated = u[6] < priors.truncated_share
    metal_poor = u[10] < priors.low_metallicity_share
    values = (
        t_form,
        _uniform(u[1], priors.gamma),
        _event_time(u[2], u[3], t_form, priors.recent_burst_share, priors),
        _uniform(u[4], priors.burst_duration),
        _log_uniform(u[5], priors.burst_amplitude),
        np.where(truncated, _event_time(u[7], u[8], t_form, priors.recent_truncation_share, priors), np.nan),
        np.where(truncated, _log_uniform(u[9], priors.tau_cut), np.nan),
        np.where(metal_poor, _uniform(u[11], priors.low_metallicity), _uniform(u[11], priors.metallicity)),
        _truncated_gaussian(u[12], priors.tau_v, priors.tau_v_mean, priors.tau_v_spread),
        _truncated_gaussian(u[13], priors.mu, priors.mu_mean, priors.mu_spread),
        _uniform(u[14], priors.sigma_v),
    )
    return dict(zip(PARAMETERS, values, strict=True))
