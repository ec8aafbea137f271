"""What the posteriors of spectra and of bands share: the history, the metallicity and the dust.

``by_x`` is the gradient of the log density by ``x``. To pull back is to carry it nearer the parameters.
"""

import math
from typing import NamedTuple

from popfit.models.constants import CLOUD_EXCESS, CLOUD_SCATTER_MAG, CLOUD_SCATTER_OF_EXCESS
from popfit.support.numerics.arrays import Floats
from popfit.support.numerics.compiled import inlined_kernel, inner_kernel
from popfit.support.numerics.lane_matrices import dot
from popfit.support.numerics.lanes import LaneArray, Lanes, carved, spread, where

# Places in a point. The first is the level of the model's light, which stands in for the mass.
LEVEL, LOG_Z, ENRICHMENT, RISE, A_V, SLOPE, BUMP, CLOUD, SHARE, OLD_H_ALPHA, CONTINUUM, HOT = range(12)
# Rows of ``History.bins``, as ``bin_rows`` makes them.
LN_DURATION, LOOK_BACK, LN_TIME_LEFT, LN_AGE = range(4)
# The first of a density's outputs, by which the chains' convergence is judged.
LOG_MASS, MEAN_LN_AGE = range(2)
LN_10 = math.log(10)
FAINTEST = -30.0  # ln of a share of mass or light; less would make denormal numbers, which are slow


class History(NamedTuple):
    first_step: int  # its place in a point
    bins: LaneArray
    tracks: Floats  # log10 Z
    masses: LaneArray  # they sum to 1
    by_masses: LaneArray


@inlined_kernel
def ramp(nodes: Floats, k: int, value: Lanes) -> tuple[Lanes, Lanes]:
    """Give how far a value has come from one node to the next, from 0 to 1; and the slope of that."""
    slope = 1 / (nodes[k + 1] - nodes[k])
    share = min(max((value - nodes[k]) * slope, 0.0), 1.0)
    return share, where(share * (1 - share) > 0, slope, 0.0)


@inner_kernel
def share_out_mass(history: History, values: LaneArray, by_cell: LaneArray) -> Lanes:
    """Fill in the masses of the bins, and those by bin and track. Return the mean of ln age."""
    bins, masses, n_tracks = history.bins, history.masses, history.tracks.size
    log_rate, top, whole = spread(0.0), spread(-math.inf), spread(0.0)
    for j in range(masses.size):
        if j:
            log_rate += LN_10 * values[history.first_step + j - 1]
        masses[j] = log_rate + bins[LN_DURATION, j] + values[RISE] * bins[LN_TIME_LEFT, j]
        top = max(top, masses[j])
    for j in range(masses.size):
        masses[j] = math.exp(max(masses[j] - top, FAINTEST))
        whole += masses[j]
    for j in range(masses.size):
        masses[j] = left = masses[j] * (1 / whole)
        log_z, cells = values[LOG_Z] - values[ENRICHMENT] * bins[LOOK_BACK, j], by_cell[j * n_tracks :]
        for k in range(n_tracks - 1):
            above = masses[j] * ramp(history.tracks, k, log_z)[0]
            cells[k], left = left - above, above
        cells[n_tracks - 1] = left
    return dot(masses, bins[LN_AGE])


@inner_kernel
def pull_back_mass(history: History, values: LaneArray, by_cells: LaneArray, by_values: LaneArray) -> None:
    bins, masses, by_masses, n_tracks = history.bins, history.masses, history.by_masses, history.tracks.size
    for j in range(masses.size):
        log_z, own = values[LOG_Z] - values[ENRICHMENT] * bins[LOOK_BACK, j], by_cells[j * n_tracks :]
        by_mass, by_log_z = spread(own[0]), spread(0.0)
        for k in range(n_tracks - 1):
            share, slope = ramp(history.tracks, k, log_z)
            by_mass += share * (own[k + 1] - own[k])
            by_log_z += slope * (own[k + 1] - own[k])
        by_masses[j] = by_mass
        by_values[LOG_Z] += masses[j] * by_log_z
        by_values[ENRICHMENT] -= masses[j] * by_log_z * bins[LOOK_BACK, j]
    mean = dot(masses, by_masses)  # the masses sum to 1, so what they gain alike counts for nothing
    older = spread(0.0)
    for j in range(masses.size - 1, -1, -1):
        by_log_mass = masses[j] * (by_masses[j] - mean)
        by_values[RISE] += by_log_mass * bins[LN_TIME_LEFT, j]
        older += by_log_mass
        if j:
            by_values[history.first_step + j - 1] += LN_10 * older


@inlined_kernel
def cloud_dust(values: LaneArray) -> Lanes:
    scatter = CLOUD_SCATTER_MAG + CLOUD_SCATTER_OF_EXCESS * values[A_V]
    return max(CLOUD_EXCESS * values[A_V] + scatter * values[CLOUD], 0.0)


class Dimming(NamedTuple):
    """Each array runs over a few wavelengths."""

    curves: LaneArray  # the law, the bump, and ln(λ / V)
    reference: LaneArray  # optical depths that the light has met already, outside the birth clouds and inside
    tilts: LaneArray
    rates: LaneArray  # the optical depth for each magnitude of A_V
    passed: LaneArray  # the transmission, outside and inside
    by_passed: LaneArray
    by_rates: LaneArray


def new_dimming(count: int) -> Dimming:
    rows = {"curves": 3, "reference": 2, "passed": 2, "by_passed": 2}
    return Dimming(
        **carved({name: (rows[name], count) if name in rows else count for name in Dimming._fields})[1]
    )


@inner_kernel
def attenuate(dust: Dimming, values: LaneArray) -> None:
    curves, in_clouds = dust.curves, values[A_V] + cloud_dust(values)
    for n in range(dust.rates.size):
        dust.tilts[n] = math.exp(values[SLOPE] * curves[2, n])
        dust.rates[n] = (curves[0, n] + values[BUMP] * curves[1, n]) * dust.tilts[n]
    for n in range(dust.rates.size):
        dust.passed[0, n] = math.exp(max(dust.reference[0, n] - values[A_V] * dust.rates[n], FAINTEST))
        dust.passed[1, n] = math.exp(max(dust.reference[1, n] - in_clouds * dust.rates[n], FAINTEST))


@inner_kernel
def pull_back_dust(dust: Dimming, values: LaneArray, by_values: LaneArray) -> None:
    cloud = cloud_dust(values)
    by_a_v = by_cloud = by_slope = by_bump = spread(0.0)
    for n in range(dust.rates.size):
        inside = -dust.by_passed[1, n] * dust.passed[1, n]
        both = inside - dust.by_passed[0, n] * dust.passed[0, n]
        dust.by_rates[n] = by_rate = both * values[A_V] + inside * cloud
        by_a_v += both * dust.rates[n]
        by_cloud += inside * dust.rates[n]
        by_slope += by_rate * dust.rates[n] * dust.curves[2, n]
        by_bump += by_rate * dust.tilts[n] * dust.curves[1, n]
    by_cloud = where(cloud > 0, by_cloud, 0.0)
    by_values[A_V] += by_a_v + by_cloud * (CLOUD_EXCESS + CLOUD_SCATTER_OF_EXCESS * values[CLOUD])
    by_values[CLOUD] += by_cloud * (CLOUD_SCATTER_MAG + CLOUD_SCATTER_OF_EXCESS * values[A_V])
    by_values[SLOPE] += by_slope
    by_values[BUMP] += by_bump


@inlined_kernel
def shine_gas(values: LaneArray, made: Lanes, light: Lanes, gas: LaneArray) -> None:
    """Fill in Hα, and the continuum of hot and of cool gas. The stars ``made`` Hα, and have ``light``."""
    gas[0] = values[SHARE] * made + values[OLD_H_ALPHA] * light
    gas[1], gas[2] = gas[0] * values[CONTINUUM] * values[HOT], gas[0] * values[CONTINUUM] * (1 - values[HOT])


@inlined_kernel
def pull_back_gas(
    values: LaneArray, made: Lanes, light: Lanes, by_gas: LaneArray, by_values: LaneArray
) -> tuple[Lanes, Lanes]:
    """Return the gradients by ``made`` and ``light``."""
    h_alpha = values[SHARE] * made + values[OLD_H_ALPHA] * light
    by_continuum = by_gas[1] * values[HOT] + by_gas[2] * (1 - values[HOT])
    by_h_alpha = by_gas[0] + values[CONTINUUM] * by_continuum
    by_values[CONTINUUM] += h_alpha * by_continuum
    by_values[HOT] += h_alpha * values[CONTINUUM] * (by_gas[1] - by_gas[2])
    by_values[SHARE] += by_h_alpha * made
    by_values[OLD_H_ALPHA] += by_h_alpha * light
    return by_h_alpha * values[SHARE], by_h_alpha * values[OLD_H_ALPHA]
