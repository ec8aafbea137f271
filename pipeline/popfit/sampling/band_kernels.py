"""The logarithm of the posterior of bands alone, and its gradient.

A point holds the scalars of ``galaxy_kernels`` and those named below, and then the steps of the history. Its
level is ln of a weighted sum of the model's bands, and ``STRETCH`` is ln(1 + z). Every other entry is a
standard normal deviate, which a table of its prior's quantiles turns into the parameter: so few data leave
most parameters to their priors, and a Gaussian is the easiest thing to sample.
"""

import math
from typing import NamedTuple

import numpy as np

from popfit.sampling import galaxy_kernels as galaxy
from popfit.sampling.galaxy_kernels import (
    HOT,
    LEVEL,
    LN_10,
    LOG_MASS,
    MEAN_LN_AGE,
    Dimming,
    History,
    ramp,
)
from popfit.sampling.hamiltonian_kernels import log_density
from popfit.sampling.node_kernels import NodeLight, fill_light, follow_nodes, pull_back_light
from popfit.sampling.prior_kernels import log_prior, log_prior_of_mass
from popfit.support.numerics.arrays import Floats
from popfit.support.numerics.compiled import implementing, inlined_kernel, inner_kernel
from popfit.support.numerics.lane_matrices import Linear, dot, multiply
from popfit.support.numerics.lanes import LaneArray, Lanes, gather, spread, where

OIII, OTHER_LINES, BALANCE, LOG_U, PAH, WARM, STRETCH, STEPS = range(HOT + 1, HOT + 9)
NODE, BIRTH_RATE, N_SCALARS = range(MEAN_LN_AGE + 1, MEAN_LN_AGE + 4)  # among the outputs
YOUNG, OLD, GLOW = range(3)  # the kinds of light
GAS_ROWS = 5  # the two groups of other lines, hydrogen, and the continuum of hot and of cool gas
REACH = 5.0  # of the deviates
TAILS = 4.0  # degrees of freedom of each band's error, so that one bad band does not drag the rest
# Few galaxies form stars at over a few times their mean rate (Brinchmann et al. 2004). The numbers fall as
# 1 / (1 + (b / BURST)²)², where b is that ratio.
BURST = 3.0
NODE_STEP = 0.005  # in ln(1 + z), between the redshifts at which the bands are tabulated
LEAST_LOG_MASS, LOG_MASS_STEP = 2.0, 0.2  # of the table of the numbers of galaxies


class AtNode(NamedTuple):
    """What depends on the redshift, at each lane's node. A slope is the change to the next node."""

    bins: LaneArray  # as the history has them
    birth_weights: LaneArray  # of the bins, in b
    curves: LaneArray  # of the dust
    curve_slopes: LaneArray
    weights: LaneArray  # by band: 1 / error
    log_weights: LaneArray  # the sum of their logarithms, and its slope


class BandWork(NamedTuple):
    """Room for what an evaluation finds on its way. It begins with the outputs."""

    scalars: LaneArray
    values: LaneArray
    model: LaneArray  # the bands of one solar mass
    residuals: LaneArray
    slopes: LaneArray  # of the values, by the deviates
    amounts: LaneArray  # of the rows: the gas, the stars by bin and track, and the dust's light
    at_h_alpha: LaneArray  # the Hα that the stars make, and their light there
    flat_light: LaneArray
    by_values: LaneArray
    by_model: LaneArray
    by_amounts: LaneArray
    by_flat_light: LaneArray
    known_node: LaneArray


class BandDensity(NamedTuple):
    history: History
    dust: Dimming  # at the parts of the bands, and then in the slices where starlight is absorbed
    of_rows: Linear  # from the amounts to the light; only to its slices, if the redshift is sampled
    h_alpha: Floats  # cell × (that which is made, the light at it)
    nodes: NodeLight  # the rest of the light, where the redshift is sampled
    first_node: float
    by_node: Floats  # node × all of ``at_node``
    all_at_node: LaneArray
    at_node: AtNode
    counts: Floats  # node × mass: ln of the number of galaxies
    counts_power: float
    log_intensities: Floats
    quantiles: Floats  # entry × deviate; that of the PAHs is their place in their range
    priors: Floats  # the forms of those of the mass and the redshift
    band: np.ndarray  # of each part; unsigned
    transmission: Floats  # of the Milky Way, by part
    flux: Floats  # by band, over the weighted sum that the level is 0 for
    level_weights: Floats
    log_unit: float  # log10 of the mass at a scale of 1
    light: LaneArray  # kind × part or slice, before any dust dims it: a view of the flat one
    by_light: LaneArray
    work: BandWork
    outputs: LaneArray


@inlined_kernel
def _between(place: Lanes, size: int) -> tuple[Lanes, Lanes]:
    """Give the lower of the two entries of a table to interpolate between, and the upper one's share."""
    lower = where(place > 0, min(math.floor(place), max(size - 2, 0)), 0.0)  # which NaN does not pass
    return lower, place - lower


@inner_kernel
def _look_up(quantiles: Floats, point: LaneArray, values: LaneArray, slopes: LaneArray) -> None:
    per_deviate = (quantiles.shape[1] - 1) / (2 * REACH)
    for i in range(point.size):
        values[i], slopes[i] = quantiles[i, 0], 0.0
        if quantiles[i, 0] != quantiles[i, -1]:
            at, share = _between((point[i] + REACH) * per_deviate, quantiles.shape[1])
            lower = gather(quantiles[i], at)
            rise = gather(quantiles[i], at + 1) - lower
            values[i], slopes[i] = lower + share * rise, rise * per_deviate


@inner_kernel
def _shape_glow(log_intensities: Floats, values: LaneArray, amounts: LaneArray) -> None:
    """Share the dust's light among its rows, which run over the intensity, the PAHs and the warm dust."""
    pah, warm, left = values[PAH], values[WARM], spread(1.0)
    for k in range(log_intensities.size):
        above = ramp(log_intensities, k, values[LOG_U])[0] if k + 1 < log_intensities.size else spread(0.0)
        own, left = left - above, above
        amounts[4 * k], amounts[4 * k + 1] = own * (1 - pah) * (1 - warm), own * (1 - pah) * warm
        amounts[4 * k + 2], amounts[4 * k + 3] = own * pah * (1 - warm), own * pah * warm


@inner_kernel
def _pull_back_glow(
    log_intensities: Floats, values: LaneArray, by_amounts: LaneArray, by_values: LaneArray
) -> None:
    pah, warm = values[PAH], values[WARM]
    left, left_slope = spread(1.0), spread(0.0)
    for k in range(log_intensities.size):
        above = slope = spread(0.0)
        if k + 1 < log_intensities.size:
            above, slope = ramp(log_intensities, k, values[LOG_U])
        by = by_amounts[4 * k :]
        without, within = by[0] + warm * (by[1] - by[0]), by[2] + warm * (by[3] - by[2])
        by_values[LOG_U] += (left_slope - slope) * (without + pah * (within - without))
        by_values[PAH] += (left - above) * (within - without)
        by_values[WARM] += (left - above) * ((1 - pah) * (by[1] - by[0]) + pah * (by[3] - by[2]))
        left, left_slope = above, slope


@inner_kernel
def _shine(history: History, h_alpha: Floats, work: BandWork) -> None:
    """Fill in the amounts of the stars and of their gas."""
    values, amounts, cells = work.values, work.amounts, work.amounts[GAS_ROWS:]
    work.scalars[MEAN_LN_AGE] = galaxy.share_out_mass(history, values, cells)
    made = light = spread(0.0)
    for cell in range(len(h_alpha)):
        made += h_alpha[cell, 0] * cells[cell]
        light += h_alpha[cell, 1] * cells[cell]
    work.at_h_alpha[0], work.at_h_alpha[1] = made, light
    galaxy.shine_gas(values, made, light, amounts[2:])
    amounts[0], amounts[1] = amounts[2] * values[OIII], amounts[2] * values[OTHER_LINES]


@inner_kernel
def _pull_back_shining(history: History, h_alpha: Floats, work: BandWork) -> None:
    values, by_values, by_amounts = work.values, work.by_values, work.by_amounts
    by_values[OIII], by_values[OTHER_LINES] = work.amounts[2] * by_amounts[0], work.amounts[2] * by_amounts[1]
    by_amounts[2] += by_amounts[0] * values[OIII] + by_amounts[1] * values[OTHER_LINES]
    made, light = work.at_h_alpha[0], work.at_h_alpha[1]
    by_made, by_light = galaxy.pull_back_gas(values, made, light, by_amounts[2:], by_values)
    by_cells = by_amounts[GAS_ROWS:]
    for cell in range(len(h_alpha)):
        by_cells[cell] += h_alpha[cell, 0] * by_made + h_alpha[cell, 1] * by_light
    galaxy.pull_back_mass(history, values, by_cells, by_values)


@inlined_kernel
def _observe(density: BandDensity) -> Lanes:
    """Fill in the model. Return the light that the dust absorbs."""
    light, passed, model = density.light, density.dust.passed, density.work.model
    absorbed = spread(0.0)
    for p in range(density.band.size, passed.shape[1]):
        absorbed += light[OLD, p] * (1 - passed[0, p]) + light[YOUNG, p] * (1 - passed[1, p])
    absorbed = max(absorbed, 0.0)
    glow = absorbed * density.work.values[BALANCE]
    for b in range(model.size):
        model[b] = 0.0
    for p in range(density.band.size):
        arriving = light[OLD, p] * passed[0, p] + light[YOUNG, p] * passed[1, p] + glow * light[GLOW, p]
        model[density.band[p]] += density.transmission[p] * arriving
    return absorbed


@inlined_kernel
def _pull_back_observing(density: BandDensity, absorbed: Lanes) -> None:
    work, light, by_light = density.work, density.light, density.by_light
    passed, by_passed, balance = density.dust.passed, density.dust.by_passed, density.work.values[BALANCE]
    by_glow = spread(0.0)
    for p in range(passed.shape[1]):
        if p < density.band.size:
            by_made, by_arriving = spread(0.0), work.by_model[density.band[p]] * density.transmission[p]
            by_glow += by_arriving * light[GLOW, p]
            by_light[GLOW, p] = by_arriving * absorbed * balance
        else:  # what passes a slice is what the dust does not get
            by_made, by_arriving = by_glow * balance, -by_glow * balance
        by_light[OLD, p] = by_made + by_arriving * passed[0, p]
        by_light[YOUNG, p] = by_made + by_arriving * passed[1, p]
        by_passed[0, p], by_passed[1, p] = by_arriving * light[OLD, p], by_arriving * light[YOUNG, p]
    work.by_values[BALANCE] = by_glow * absorbed


@inlined_kernel
def _prior_of_redshift(density: BandDensity, stretch: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Return it, with the errors' own dependence on the redshift; and its slopes by that and by log mass."""
    node, along, power = density.nodes.place[0], density.nodes.place[1], density.counts_power
    counts, scalars, log_weights = density.counts, density.work.scalars, density.at_node.log_weights
    redshift, burst = math.exp(stretch) - 1, scalars[BIRTH_RATE] / BURST
    found, by_redshift = log_prior(density.priors[1], redshift)
    at, share = _between((scalars[LOG_MASS] - LEAST_LOG_MASS) / LOG_MASS_STEP, counts.shape[1])
    at += node * counts.shape[1]
    near, far = gather(counts, at), gather(counts, at + counts.shape[1])
    near_rise, far_rise = gather(counts, at + 1) - near, gather(counts, at + counts.shape[1] + 1) - far
    rise = power * (far - near + share * (far_rise - near_rise)) + log_weights[1]
    found += power * (near + share * near_rise) + log_weights[0] + along * rise
    found += 2 * power * math.log(redshift / (1 + burst * burst)) + stretch
    by_stretch = rise / NODE_STEP + (by_redshift + 2 * power / redshift) * (1 + redshift) + 1
    return found, by_stretch, power * (near_rise + along * (far_rise - near_rise)) / LOG_MASS_STEP


@inlined_kernel
def _pull_back_redshift(density: BandDensity) -> Lanes:
    """Return the gradient of the light and its dust by the stretch. Add the bursts' to that by the cells."""
    work, dust, slopes = density.work, density.dust, density.at_node.curve_slopes
    by_along = pull_back_light(density.nodes, density.by_light, work.by_amounts)
    for p in range(density.band.size):
        of_law = (slopes[0, p] + work.values[galaxy.BUMP] * slopes[1, p]) * dust.tilts[p]
        by_along += dust.by_rates[p] * (of_law + dust.rates[p] * work.values[galaxy.SLOPE] * slopes[2, p])
    birth_rate, n_tracks = work.scalars[BIRTH_RATE], density.history.tracks.size
    by_birth_rate = -4 * density.counts_power * birth_rate / (BURST**2 + birth_rate * birth_rate)
    for j in range(density.history.masses.size):
        for cell in range(GAS_ROWS + j * n_tracks, GAS_ROWS + (j + 1) * n_tracks):
            work.by_amounts[cell] += by_birth_rate * density.at_node.birth_weights[j]
    return by_along / NODE_STEP


@implementing(log_density, BandDensity)
def _log_density(density: BandDensity, point: LaneArray, gradient: LaneArray) -> Lanes:
    work, at_node, place = density.work, density.at_node, density.nodes.place
    has_redshifts, first_glow = len(density.by_node) > 1, GAS_ROWS + len(density.h_alpha)

    # The bands of one solar mass.
    _look_up(density.quantiles, point, work.values, work.slopes)
    place[0], place[1] = _between((point[STRETCH] - density.first_node) / NODE_STEP, len(density.by_node))
    work.scalars[NODE] = place[0]
    follow_nodes(density.by_node, place, work.known_node, density.all_at_node)
    for i in range(3):
        for p in range(at_node.curves.shape[1]):
            density.dust.curves[i, p] = at_node.curves[i, p] + place[1] * at_node.curve_slopes[i, p]
    _shine(density.history, density.h_alpha, work)
    work.scalars[BIRTH_RATE] = dot(density.history.masses, at_node.birth_weights)
    _shape_glow(density.log_intensities, work.values, work.amounts[first_glow:])
    multiply(density.of_rows.forward, work.amounts, work.flat_light)
    if has_redshifts:
        fill_light(density.nodes, work.amounts, density.light)
    galaxy.attenuate(density.dust, work.values)
    absorbed = _observe(density)

    # The mass, and the priors.
    level = spread(1e-30)
    for b in range(work.model.size):
        level += density.level_weights[b] * work.model[b]
    scale = math.exp(point[LEVEL]) / level
    work.scalars[LOG_MASS] = density.log_unit + math.log(scale) / LN_10
    if has_redshifts:
        work.scalars[LOG_MASS] += 2 * math.log(math.exp(point[STRETCH]) - 1) / LN_10
    found, by_log_mass = log_prior_of_mass(density.priors[0], work.scalars[LOG_MASS])
    by_stretch = spread(0.0)
    if has_redshifts:
        of_redshift, by_stretch, of_counts = _prior_of_redshift(density, point[STRETCH])
        found, by_log_mass = found + of_redshift, by_log_mass + of_counts
        by_stretch += by_log_mass * 2 / LN_10 / (1 - math.exp(-point[STRETCH]))

    # The likelihood, and the way back.
    by_level = by_log_mass / LN_10
    for b in range(work.model.size):
        work.residuals[b] = residual = (density.flux[b] - scale * work.model[b]) * at_node.weights[b]
        base = 1 + residual * residual / TAILS
        found -= (TAILS + 1) / 2 * math.log(base)
        work.by_model[b] = (TAILS + 1) / TAILS * residual / base * (at_node.weights[b] * scale)
        by_level += work.by_model[b] * work.model[b]
    for b in range(work.model.size):
        work.by_model[b] -= by_level * (density.level_weights[b] / level)
    for i in range(point.size):
        work.by_values[i] = 0.0
    _pull_back_observing(density, absorbed)
    galaxy.pull_back_dust(density.dust, work.values, work.by_values)
    multiply(density.of_rows.back, work.by_flat_light, work.by_amounts)
    if has_redshifts:
        by_stretch += _pull_back_redshift(density)
    _pull_back_glow(density.log_intensities, work.values, work.by_amounts[first_glow:], work.by_values)
    _pull_back_shining(density.history, density.h_alpha, work)
    for i in range(1, point.size):
        gradient[i] = work.by_values[i] * work.slopes[i] - point[i]
        if i != STRETCH:
            found -= point[i] * point[i] / 2
    gradient[LEVEL], gradient[STRETCH] = by_level, by_stretch
    return found
