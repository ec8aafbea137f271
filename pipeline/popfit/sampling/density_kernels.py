"""The logarithm of the compressed posterior of spectra, and its gradient.

A point holds the scalars of ``galaxy_kernels``, then the steps of the history, then the linear terms. Its
level is the length of the whitened model of the stars and gas, which the data fix whatever the rest is. A
parameter whose prior is log-uniform is there as its logarithm, since a chain would miss its smallest values.
"""

import math
from typing import NamedTuple

import numpy as np

from popfit.sampling import galaxy_kernels as galaxy
from popfit.sampling.galaxy_kernels import HOT, LEVEL, LN_10, LOG_MASS, MEAN_LN_AGE, Dimming, History
from popfit.sampling.hamiltonian_kernels import log_density
from popfit.sampling.prior_kernels import log_prior, log_prior_of_mass
from popfit.support.numerics.arrays import Floats
from popfit.support.numerics.compiled import implementing, inlined_kernel
from popfit.support.numerics.lane_matrices import Linear, dot, multiply
from popfit.support.numerics.lanes import LaneArray, Lanes, spread

STEPS = HOT + 1
SCALE = MEAN_LN_AGE + 1  # among the outputs: the factor from masses that sum to 1 to those of the point
N_OUTPUTS = 4  # of the arrays in ``Work``
GAS_COMPONENTS = 3  # hydrogen's lines, and the continuum of hot and of cool gas


class Work(NamedTuple):
    """Room for what an evaluation finds on its way. It begins with the outputs."""

    scalars: LaneArray
    residuals: LaneArray
    coefficients: LaneArray  # of the pairs
    amounts: LaneArray  # of the linear terms
    values: LaneArray  # the point, with its logarithms undone
    cells: LaneArray  # the masses by bin and track
    components: LaneArray  # those of the stars, then of the gas
    shapes: LaneArray  # of the dust: those outside the clouds, and then those inside
    model: LaneArray
    by_model: LaneArray
    by_coefficients: LaneArray
    by_amounts: LaneArray
    by_shapes: LaneArray
    by_components: LaneArray
    by_cells: LaneArray


class Density(NamedTuple):
    """Components are the combinations of templates that the data can tell apart."""

    logarithms: np.ndarray  # their places in a point
    history: History
    dust: Dimming
    templates: Linear  # from the cells to the stars' components, then the Hα made, then the light at Hα
    n_stars: int
    dust_weights: Floats  # shape × node
    pairs: np.ndarray  # pair × (component, shape); unsigned
    of_pairs: Linear  # from their coefficients to the compressed model
    of_terms: Linear
    terms: Floats  # term × (reference, breadth), as ``_response`` takes them
    data: Floats
    priors: Floats  # the forms of those of each entry of a point, and last of the mass
    log_unit: float  # log10 of the mass at a scale of 1
    work: Work
    outputs: LaneArray


@inlined_kernel
def _response(value: Lanes, term: Floats) -> tuple[Lanes, Lanes]:
    """Return how much of a linear term's row the model gains, and the slope of that.

    The row of a width is by its square. A line that is already broad responds less to more, as does the
    overlap of two Gaussians whose variances add up to ``breadth``.
    """
    reference, breadth = term[0], term[1]
    if not breadth:
        return value - reference, spread(1.0)
    narrowing = breadth / (breadth + (value - reference) * (value + reference))
    overlap = narrowing * math.sqrt(narrowing)
    return 2 / 3 * breadth * (1 - overlap), 2 * value * overlap * narrowing


@inlined_kernel
def _dim(weights: Floats, passed: LaneArray, shapes: LaneArray) -> None:
    count = len(weights)
    for s in range(count):
        outside = inside = spread(0.0)
        for n in range(count):
            outside += weights[s, n] * passed[0, n]
            inside += weights[s, n] * passed[1, n]
        shapes[s], shapes[count + s] = outside, inside


@inlined_kernel
def _pull_back_dimming(weights: Floats, by_shapes: LaneArray, by_passed: LaneArray) -> None:
    count = len(weights)
    for n in range(count):
        outside = inside = spread(0.0)
        for s in range(count):
            outside += weights[s, n] * by_shapes[s]
            inside += weights[s, n] * by_shapes[count + s]
        by_passed[0, n], by_passed[1, n] = outside, inside


@inlined_kernel
def _pair_up(pairs: np.ndarray, work: Work) -> None:
    for i in range(len(pairs)):
        work.coefficients[i] = work.components[pairs[i, 0]] * work.shapes[pairs[i, 1]]


@inlined_kernel
def _pull_back_pairs(pairs: np.ndarray, work: Work) -> None:
    for p in range(work.by_components.size):
        work.by_components[p] = 0.0
    for s in range(work.by_shapes.size):
        work.by_shapes[s] = 0.0
    for i in range(len(pairs)):
        p, s = pairs[i, 0], pairs[i, 1]
        work.by_components[p] += work.by_coefficients[i] * work.shapes[s]
        work.by_shapes[s] += work.by_coefficients[i] * work.components[p]


@implementing(log_density, Density)
def _log_density(density: Density, point: LaneArray, gradient: LaneArray) -> Lanes:
    work, n_stars, first_term = density.work, density.n_stars, point.size - len(density.terms)
    values, model, residuals = work.values, work.model, work.residuals
    for i in range(point.size):
        values[i] = point[i]
    for i in density.logarithms:
        values[i] = math.exp(point[i])

    # The model, for masses that sum to 1.
    work.scalars[MEAN_LN_AGE] = galaxy.share_out_mass(density.history, values, work.cells)
    multiply(density.templates.forward, work.cells, work.components)
    made, light = work.components[n_stars], work.components[n_stars + 1]
    galaxy.shine_gas(values, made, light, work.components[n_stars:])
    galaxy.attenuate(density.dust, values)
    _dim(density.dust_weights, density.dust.passed, work.shapes)
    _pair_up(density.pairs, work)
    multiply(density.of_pairs.forward, work.coefficients, model)
    length = math.sqrt(dot(model, model))

    # Its residuals.
    work.scalars[SCALE] = scale = point[LEVEL] / length
    work.scalars[LOG_MASS] = density.log_unit + math.log(scale) / LN_10
    for i in range(len(density.terms)):
        work.amounts[i] = _response(values[first_term + i], density.terms[i])[0]
    multiply(density.of_terms.forward, work.amounts, residuals)
    for k in range(model.size):
        residuals[k] = density.data[k] - scale * model[k] - residuals[k]

    found, by_log_mass = log_prior_of_mass(density.priors[-1], work.scalars[LOG_MASS])
    for i in range(point.size):
        own, gradient[i] = log_prior(density.priors[i], point[i])
        found += own

    # The way back.
    along, by_ln_mass = dot(residuals, model) / length, by_log_mass / LN_10
    gradient[LEVEL] += along + by_ln_mass / point[LEVEL]
    radial = (scale * along + by_ln_mass / length) / length
    for k in range(model.size):
        work.by_model[k] = scale * residuals[k] - radial * model[k]
    multiply(density.of_terms.back, residuals, work.by_amounts)
    for i in range(len(density.terms)):
        gradient[first_term + i] += (
            work.by_amounts[i] * _response(values[first_term + i], density.terms[i])[1]
        )
    multiply(density.of_pairs.back, work.by_model, work.by_coefficients)
    _pull_back_pairs(density.pairs, work)
    _pull_back_dimming(density.dust_weights, work.by_shapes, density.dust.by_passed)
    galaxy.pull_back_dust(density.dust, values, gradient)
    by_gas = work.by_components[n_stars:]
    by_gas[0], by_gas[1] = galaxy.pull_back_gas(values, made, light, by_gas, gradient)
    multiply(density.templates.back, work.by_components, work.by_cells)
    galaxy.pull_back_mass(density.history, values, work.by_cells, gradient)
    for i in density.logarithms:
        gradient[i] *= values[i]
    return found - dot(residuals, residuals) / 2
