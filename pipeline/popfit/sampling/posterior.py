"""Draws of a galaxy's parameters, from its data and its best fit."""

from collections.abc import Mapping
from functools import partial
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from popfit.fitting.problem import Problem
from popfit.models.posterior_model import PosteriorModel
from popfit.models.solution import STARS, Solution
from popfit.sampling.compression import Compressed, compress
from popfit.sampling.density_kernels import STEPS, Density
from popfit.sampling.galaxy_kernels import LOG_MASS
from popfit.sampling.hamiltonian import evaluate
from popfit.sampling.linear_model import LinearModel
from popfit.sampling.mode import Mode, climb
from popfit.sampling.spectrum_density import (
    SCALARS,
    Coordinates,
    amounts_of,
    coordinates_of,
    density_of,
    residuals_of,
)
from popfit.sampling.thinning import FEWEST, Watched, thinned_chains
from popfit.support.numerics.arrays import Arrays, Floats

_SMOOTHING = 0.05  # the share of the start's mass that forms at a constant rate


class Draws(NamedTuple):
    values: Arrays  # by parameter: draw, or draw × element
    effective: float  # their effective number: the least over the mass, the age and A_V
    has_converged: bool
    misfit: float  # their median χ², less the best fit's
    bands: Mapping[str, float] = MappingProxyType({})  # their median maggies, where bands alone were fitted


def _start(linear: LinearModel, compressed: Compressed, medians: Floats) -> Floats:
    """Take the best fit's dust and light, with its history smoothed."""
    posterior, values = linear.posterior, linear.reference.values
    attributes = posterior.model.stars.templates.attributes
    masses = linear.amounts[STARS]
    durations = np.diff(posterior.edges)
    history = np.bincount(attributes.age_bin, masses, durations.size) / masses.sum()
    rates = np.convolve(np.pad(history / durations, 1, "edge"), [1, 2, 1], "valid") / 4
    log_rates = np.log10(
        rates + _SMOOTHING * min(history[durations.size // 2 :].sum() + 0.01, 1) / durations.sum()
    )
    light = masses * posterior.grid.r_band_light.flat[posterior.model.stars.templates.cells]
    known = {"log_z": np.average(np.log10(attributes.metallicity), weights=light), "rise": 0.0, **values}

    point = medians.copy()
    point[1:STEPS] = [known.get(name, median) for name, median in zip(SCALARS, medians[1:])]  # noqa: B905
    point[STEPS : STEPS + durations.size - 1] = np.diff(log_rates)
    for place, term in enumerate(compressed.sampled, point.size - len(compressed.sampled)):
        source = next((one for one in posterior.other_sources if one.stored_as.name == term.name), None)
        point[place] = linear.amounts[source.name][term.element] if source else term.reference
    return point


def near_mode(
    linear: LinearModel, compressed: Compressed, density: Density, coordinates: Coordinates
) -> Mode:
    """Climb from the best fit."""
    medians = np.array([compressed.total_snr, *(prior.summary[0] for prior in coordinates.of_values[1:])])
    widths = np.array([compressed.total_snr, *(prior.summary[1] for prior in coordinates.priors[1:])])
    start = coordinates.point_of(_start(linear, compressed, medians))
    return climb(density, partial(residuals_of, density), start, widths, coordinates.bounds)


def sample_posterior(
    problem: Problem, posterior: PosteriorModel, best: Solution, count: int, rng: np.random.Generator
) -> Draws:
    linear = LinearModel(problem, posterior, best)
    compressed = compress(linear)
    coordinates = coordinates_of(linear, compressed)
    density = density_of(linear, compressed, coordinates)
    mode = near_mode(linear, compressed, density, coordinates)
    thinned = thinned_chains(density, mode, coordinates.bounds, Watched.of(posterior), count, rng)
    points, found = coordinates.values_of(thinned.points), evaluate(density, thinned.points)

    first_term, of_mass = mode.point.size - len(compressed.sampled), posterior.prior_of("log_mass")
    values = dict(zip(SCALARS, points.T[1:], strict=False))
    values["log_mass"] = found.outputs[:, LOG_MASS].clip(of_mass.low, of_mass.high)
    values["rate_step"] = points[:, STEPS:first_term]
    terms = [*compressed.sampled, *compressed.integrated.terms]
    drawn = [*points.T[first_term:], *compressed.integrated.draw(amounts_of(density, found), rng)]
    for name in dict.fromkeys(term.name for term in terms):
        own = {term.element: row for term, row in zip(terms, drawn, strict=True) if term.name == name}
        values[name] = own[None] if None in own else np.column_stack([own[n] for n in range(len(own))])
    values["model_error"] = np.full(count, compressed.errors.size)
    values["z_interpolation"] = posterior.prior_of("z_interpolation").quantile(rng.random(count))
    add_flux_scale(values, posterior, rng)
    chi2 = np.square(residuals_of(density, found)).sum(axis=1)
    return Draws(
        values,
        effective_number(thinned.share, count),
        thinned.has_converged,
        float(np.median(chi2)) - compressed.best_chi2,
    )


def effective_number(share: float, count: int) -> float:
    """Fewer draws than the chains gave are worth nearly as many, but never more than their own number."""
    return min(share * max(count, FEWEST), count)


def add_flux_scale(values: Arrays, posterior: PosteriorModel, rng: np.random.Generator) -> None:
    """The data cannot tell it from the mass, so it is drawn from its prior afterwards."""
    setup = posterior.model.setup
    scale = posterior.prior_of("flux_scale").quantile(rng.random(values["log_mass"].size))
    values["flux_scale"] = scale = scale * bool(setup.decisions.spectra)
    values |= posterior.dimmed(values, scale)
    if setup.is_joint:
        values["band_scale"] = values["band_scale"] + scale
