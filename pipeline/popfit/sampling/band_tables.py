"""What each template gives in each band, at one redshift or at all of them.

A broad band is cut into a few parts, each of which has the dust of its own middle. A row runs over those
parts, and then, for a model with dust emission, over the slices in which starlight is absorbed.
"""

import math
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from popfit.models.cosmology import universe_ages_yr
from popfit.models.counts import birth_rate_weights, galaxy_counts
from popfit.models.decisions import BandUse, Decisions
from popfit.models.dust import dust_curves
from popfit.models.dust_grids import SLICE_WAVELENGTH
from popfit.models.filters import Filter
from popfit.models.gas_grids import BIRTH_CLOUD_YR
from popfit.models.hydrogen import intergalactic_transmission
from popfit.models.library import COARSE_EDGES, COARSE_WAVELENGTH
from popfit.models.medium import air_to_vacuum
from popfit.models.model import Model
from popfit.models.observations import Sightline
from popfit.models.parts import Setup
from popfit.models.posterior_model import PosteriorModel, bin_rows
from popfit.models.priors import REDSHIFT_LIMITS
from popfit.models.registry import parts_for
from popfit.models.solution import Mix
from popfit.models.sources.gas import HYDROGEN, LINE_GROUPS, NebularContinuum, NebularLines
from popfit.models.templates import TemplateGrid
from popfit.sampling.band_kernels import GAS_ROWS, LEAST_LOG_MASS, LOG_MASS_STEP, NODE_STEP
from popfit.sampling.node_kernels import KINDS
from popfit.support.numerics.arrays import Arrays, Floats, Indices
from popfit.support.numerics.lane_matrices import Linear, padded
from popfit.support.numerics.lanes import LANES, LaneArray, new_lanes, numbers

# ln(1 + z) of the nodes, between which the tables are interpolated.
NODES = np.arange(math.log1p(REDSHIFT_LIMITS[0]), math.log1p(REDSHIFT_LIMITS[1]) + NODE_STEP, NODE_STEP)
LOG_MASSES = LEAST_LOG_MASS + LOG_MASS_STEP * np.arange(71)  # at which the numbers of galaxies are tabulated
_WIDEST_PART = 0.045  # the rms of ln λ; the dust's error is then under 2%
_VACUUM_EDGES = air_to_vacuum(COARSE_EDGES)
FLUX_UNIT = 1e-20  # maggies, which keeps the tables within single precision
_NEGLIGIBLE = 1e-15  # denormal numbers would slow the kernels


class Tables(NamedTuple):
    """The rows are the gas, the stars by bin and track, and the dust's light. See ``BandDensity`` too."""

    of_rows: Linear
    rows_by_node: LaneArray  # empty for one node, whose rows are all in ``of_rows``
    first_rows: Indices  # of each kind of light, and then their number
    width: int  # of a kind: the parts, and the slices
    at_nodes: Arrays  # by the fields of ``AtNode``, as far as they are the same for all galaxies
    oldest: Floats  # the last edge of each node's bins
    counts: Floats
    h_alpha: Floats
    log_intensities: Floats
    first_node: float


class BandParts(NamedTuple):
    band: Indices
    edges: Floats  # part × 2, as observed
    wavelength: Floats


@lru_cache(maxsize=256)
def _cut(curve: Filter) -> list[tuple[Floats, float]]:
    """Cut a band into parts that take equal shares of its light. Give the ends and the middle of each."""
    steps = np.geomspace(curve.wavelength[0], curve.wavelength[-1], 1001)
    log_middles = np.log(steps[1:] * steps[:-1]) / 2
    weights = curve.weights(steps) * np.exp(-2 * log_middles) + 1e-300
    count = math.ceil(float(np.cov(log_middles, aweights=weights, ddof=0)) ** 0.5 / _WIDEST_PART)
    cuts = np.r_[
        0, np.searchsorted(weights.cumsum(), weights.sum() * np.arange(1, count) / count), weights.size
    ]
    return [
        (steps[[start, stop]], math.exp(np.average(log_middles[start:stop], weights=weights[start:stop])))
        for start, stop in pairwise(np.unique(cuts).tolist())
    ]


@lru_cache(maxsize=8)
def parts_of(curves: tuple[Filter, ...]) -> BandParts:
    found = [(band, *part) for band, curve in enumerate(curves) for part in _cut(curve)]
    return BandParts(*map(np.array, zip(*found, strict=True)))


def arriving(curves: tuple[Filter, ...], redshift: float) -> Floats:
    """Give part × coarse pixel: the maggies for each erg/s/cm²/Å at rest, through the intergalactic gas."""
    parts = parts_of(curves)
    edges = _VACUUM_EDGES * (1 + redshift)
    weights = np.zeros((parts.band.size, COARSE_WAVELENGTH.size))
    for row, band, ends, (first, last) in zip(
        weights, parts.band, parts.edges, edges.searchsorted(parts.edges), strict=True
    ):
        first = max(first - 1, 0)
        own = edges[first : last + 1]
        row[first : first + own.size - 1] = curves[band].weights(own.clip(*ends))
    return weights * intergalactic_transmission(COARSE_WAVELENGTH, redshift) / (1 + redshift)


@lru_cache(maxsize=8)
def _spectra(grid: TemplateGrid, has_dust_emission: bool) -> tuple[Indices, Floats]:
    """Give the cell of each bin and track; and on the coarse pixels the gas, those and the dust's light."""
    decisions = Decisions(band_use=BandUse.ALONE, band_range=(0, math.inf))
    posterior = PosteriorModel(
        Model(Setup(grid, parts_for(grid.settings), decisions), grid.settings.fitters[0]), {}
    )
    cells = posterior.cells.T
    gas = np.zeros((GAS_ROWS, COARSE_WAVELENGTH.size))
    if posterior.has_gas:
        sources, view = posterior.model.sources, posterior.coarse
        values = {one.name: one.start for one in posterior.model.parameters}
        mixes = [*map(Mix.from_dense, LINE_GROUPS.values()), Mix(HYDROGEN[:1], np.ones(1))]
        gas[:3] = [sources[NebularLines.name].light(values, view, mix) for mix in mixes]
        gas[3:] = [
            sources[NebularContinuum.name].light(values, view, Mix.from_dense(one)) for one in np.eye(2)
        ]
    read = grid.library.read_dust
    glow = read().spectra.reshape(-1, COARSE_WAVELENGTH.size) if read and has_dust_emission else gas[:0]
    return cells, np.vstack([gas, grid.coarse_flux[cells.ravel()], glow])


def _in_parts(
    spectra: Floats, curves: tuple[Filter, ...], redshift: float, luminosity_scale: float
) -> Floats:
    weights = arriving(curves, redshift)
    seen = np.flatnonzero(weights.any(axis=0))
    span = slice(seen[0], seen[-1] + 1) if seen.size else slice(0)
    fluxes = spectra[:, span] @ weights[:, span].T / (luminosity_scale * FLUX_UNIT)
    return fluxes * (fluxes > _NEGLIGIBLE)


def _by_kind(rows: Floats, first_rows: Indices) -> Linear:
    """Send each row to its own kind of light."""
    matrix = np.zeros((KINDS, padded(rows.shape[1]), len(rows)), np.float32)
    for own, (first, last) in zip(matrix, pairwise(first_rows), strict=True):
        own[: rows.shape[1], first:last] = rows[first:last].T
    return Linear.of(matrix.reshape(-1, len(rows)))


def _tables(
    grid: TemplateGrid,
    curves: tuple[Filter, ...],
    has_dust_emission: bool,
    redshifts: Floats,
    max_ages: Floats,
    luminosity_scales: Floats,
    counts: Floats,
) -> Tables:
    parts, has_gas = parts_of(curves), grid.settings.nebular
    cells, spectra = _spectra(grid, has_dust_emission)
    n_bins = int(grid.n_bins(max_ages.max()))
    is_used = np.ones(len(spectra), bool)
    is_used[GAS_ROWS + cells[:n_bins].size : GAS_ROWS + cells.size] = False
    cells, slices = cells[:n_bins], SLICE_WAVELENGTH[: None if has_dust_emission else 0]
    n_young = cells[grid.ages[:n_bins] < BIRTH_CLOUD_YR].size * has_gas
    first_rows = np.array([0, GAS_ROWS + n_young, GAS_ROWS + cells.size, is_used.sum()], np.int64)

    n_parts, is_sampled = parts.band.size, redshifts.size > 1
    rows = np.zeros((first_rows[-1], n_parts + slices.size))
    if has_dust_emission:
        rows[GAS_ROWS : first_rows[2], n_parts:] = grid.slice_luminosities[cells.ravel()]
    by_node = new_lanes(redshifts.size * is_sampled, len(rows), -(-n_parts // LANES))
    dust = np.zeros((redshifts.size, 3, rows.shape[1]))
    for node, redshift in enumerate(redshifts.tolist()):
        own = numbers(by_node)[node].reshape(len(rows), -1) if is_sampled else rows
        own[:, :n_parts] = _in_parts(spectra, curves, redshift, luminosity_scales[node])[is_used]
        rest = np.r_[(parts.wavelength / (1 + redshift)).clip(COARSE_EDGES[0]), slices]
        dust[node] = dust_curves(grid.settings.dust, rest)

    edges = np.minimum(grid.age_edges[: n_bins + 1], grid.oldest_edge(max_ages)[:, None])
    made = [grid.h_alpha, grid.light_at_h_alpha] if has_gas else np.zeros((2, grid.available.size))
    read = grid.library.read_dust
    return Tables(
        of_rows=_by_kind(rows, first_rows),
        rows_by_node=by_node,
        first_rows=first_rows,
        width=rows.shape[1],
        at_nodes={
            "bins": bin_rows(edges, grid.ages),
            "birth_weights": birth_rate_weights(edges),
            "curves": dust,
            "curve_slopes": np.diff(dust, axis=0, append=dust[-1:]),
        },
        oldest=edges[:, -1],
        counts=counts.astype(np.float32),
        h_alpha=np.column_stack([table.flat[cells.ravel()] for table in made]).astype(np.float32),
        log_intensities=np.log10(read().intensities if read and has_dust_emission else [], dtype=np.float32),
        first_node=math.log1p(redshifts[0]),
    )


def tables_at(setup: Setup, curves: tuple[Filter, ...], sightline: Sightline) -> Tables:
    """Make those of a galaxy whose redshift is known. They have one node."""
    own = setup.decisions
    redshift, max_age, scale = np.array(
        [[own.redshift], [own.max_age], [sightline.luminosity_scale(own.redshift)]]
    )
    return _tables(setup.grid, curves, own.has_dust_emission, redshift, max_age, scale, np.zeros((1, 2)))


@lru_cache(maxsize=5)
def tables_everywhere(
    grid: TemplateGrid, curves: tuple[Filter, ...], has_dust_emission: bool, cosmology: str
) -> Tables:
    """Make those of all the nodes. They leave out powers of z, which do not interpolate near 0."""
    redshifts = np.expm1(NODES)
    ages = universe_ages_yr(cosmology, redshifts) if grid.settings.cap_age else np.full(NODES.size, math.inf)
    scales = (
        np.array([Sightline(True, cosmology=cosmology).luminosity_scale(z) for z in redshifts]) / redshifts**2
    )
    counts = galaxy_counts(cosmology, redshifts, LOG_MASSES) - 2 * np.log(redshifts)[:, None]
    return _tables(grid, curves, has_dust_emission, redshifts, ages, scales, counts)
