"""Star formation histories, integrated exactly over the library's age bins."""

from collections.abc import Callable

import numpy as np
from scipy.special import exprel

from popfit.support.numerics.arrays import Arrays, Floats


def age_bin_edges(ages_yr: Floats) -> Floats:
    """Return the edges of the age bins, in Gyr.

    They run from today, halfway between the ages, and without limit beyond the last.
    """
    return np.concatenate([[0.0], (ages_yr[1:] + ages_yr[:-1]) / 2e9, [np.inf]])


def _exponential(edges: Floats, start: Floats, stop: Floats | float, rate: Floats) -> Floats:
    """Return the mass per bin of a rate that is 1 at look-back time ``start`` and decays until ``stop``."""
    inside = np.clip(edges, stop, start)
    width = np.diff(inside, axis=1)
    return np.exp(-rate * (start - inside[:, 1:])) * width * exprel(-rate * width)


def ssag_history(parameters: Arrays, ages_yr: Floats) -> Floats:
    """Return the mass per age bin of an exponential decline, perhaps truncated, and a burst."""
    edges = age_bin_edges(ages_yr)
    p = {name: values[:, None] for name, values in parameters.items()}
    t_cut = np.nan_to_num(p["t_cut"], nan=0.0)
    tau_cut = np.nan_to_num(p["tau_cut"], nan=1.0)
    mass = _exponential(edges, p["t_form"], t_cut, p["gamma"])
    mass += np.exp(-p["gamma"] * (p["t_form"] - t_cut)) * _exponential(edges, t_cut, 0.0, 1 / tau_cut)
    # A burst that is still going on has formed only part of its mass.
    mass += p["burst_amplitude"] * mass.sum(axis=1, keepdims=True) * _burst(edges, p, "burst_age")
    return mass / mass.sum(axis=1, keepdims=True)


def _burst(edges: Floats, p: Arrays, start: str) -> Floats:
    return np.diff(np.clip(edges, p[start] - p["burst_duration"], p[start]), axis=1) / p["burst_duration"]


def single_burst_history(parameters: Arrays, ages_yr: Floats) -> Floats:
    """Return the mass per age bin of the prior's burst, with no other stars."""
    p = {name: values[:, None] for name, values in parameters.items()}
    mass = _burst(age_bin_edges(ages_yr), p, "burst_age")
    return mass / mass.sum(axis=1, keepdims=True)


def rising_history(parameters: Arrays, ages_yr: Floats) -> Floats:
    """Return the mass per age bin of a rate that has grown as exp(γt) ever since formation."""
    mass = _exponential(
        age_bin_edges(ages_yr), parameters["t_form"][:, None], 0.0, -parameters["gamma"][:, None]
    )
    return mass / mass.sum(axis=1, keepdims=True)


HISTORIES: dict[str, Callable[[Arrays, Floats], Floats]] = {
    "ssag": ssag_history,
    "burst": single_burst_history,
    "rising": rising_history,
}
