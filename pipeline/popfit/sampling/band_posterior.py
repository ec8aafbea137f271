"""Draws of a galaxy's parameters from its bands alone, at one redshift or within one mode of it."""

import math
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from popfit.models.distributions import Prior
from popfit.models.dust import milky_way_transmission
from popfit.models.dust_grids import PAH_RANGE
from popfit.models.observations import FilterSet
from popfit.models.posterior_model import OF_DUST, OF_GAS, OF_STARS, OLDEST, PosteriorModel
from popfit.models.sources.dust_emission import DustEmission
from popfit.models.sources.gas import LINE_GROUPS
from popfit.sampling.band_kernels import (
    N_SCALARS,
    NODE,
    PAH,
    REACH,
    STEPS,
    STRETCH,
    TAILS,
    AtNode,
    BandDensity,
    BandWork,
)
from popfit.sampling.band_tables import FLUX_UNIT, NODES, Tables, parts_of, tables_at
from popfit.sampling.galaxy_kernels import LEVEL, LOG_MASS, History, new_dimming
from popfit.sampling.hamiltonian import Evaluated, evaluate
from popfit.sampling.mode import ROUGH, Mode, climb
from popfit.sampling.node_kernels import KINDS, new_node_light
from popfit.sampling.posterior import Draws, effective_number
from popfit.sampling.prior_kernels import prior_forms
from popfit.sampling.thinning import WANTED_SHARE, Thinned, Watched, thinned_chains
from popfit.support.numerics.arrays import Arrays, Floats
from popfit.support.numerics.lane_matrices import padded
from popfit.support.numerics.lanes import LaneArray, carved, new_lanes, numbers

_OF_EMISSION = ("dust_balance", *DustEmission.shaped_by)
SCALARS = (*OF_STARS, *OF_DUST, *OF_GAS, *LINE_GROUPS, *_OF_EMISSION)  # in the order of the kernels
_SHARES = ndtr(np.linspace(-REACH, REACH, 201))
_TRIED = 256  # galaxies of the prior, from the best of which the climb starts
_LEVEL_REACH = 12.0
_STRETCH_WIDTH = 0.3


class BandData(NamedTuple):
    observation: FilterSet
    flux: Floats
    weights: Floats  # node × band: 1 / error, or 0


class BandOutputs(NamedTuple):
    """The first arrays of ``BandWork``, with a row for each point."""

    scalars: Floats
    values: Floats
    model: Floats
    residuals: Floats


@lru_cache(maxsize=256)
def _quantiles(prior: Prior) -> Floats:
    return prior.quantile(_SHARES)


@lru_cache(maxsize=8)
def prior_deviates(count: int, size: int) -> Floats:
    """Give points of the prior. They are the same for every galaxy."""
    return np.random.default_rng(0).standard_normal((count, size)).clip(-REACH, REACH)


def _work(tables: Tables, size: int, n_bands: int) -> tuple[BandWork, LaneArray]:
    """Return the room, and the part of it that holds the outputs."""
    sizes = {
        "scalars": N_SCALARS,
        "at_h_alpha": 2,
        "known_node": 1,
        "amounts": padded(int(tables.first_rows[-1])),
    }
    sizes |= dict.fromkeys(("values", "slopes"), size) | dict.fromkeys(("model", "residuals"), n_bands)
    sizes["flat_light"] = KINDS * padded(tables.width)
    whole, parts = carved({name: sizes[name.removeprefix("by_")] for name in BandWork._fields})
    work = BandWork(**parts)
    numbers(work.known_node)[:] = -1
    return work, whole[: sum(part.size for part in work[: len(BandOutputs._fields)])]


def _density(
    posterior: PosteriorModel,
    data: BandData,
    tables: Tables,
    priors: list[Prior],
    redshift: Prior,
    counts_power: float,
) -> BandDensity:
    quantiles = np.array(list(map(_quantiles, priors)), np.float32)
    quantiles[PAH] = (quantiles[PAH] - PAH_RANGE[0]) / (PAH_RANGE[1] - PAH_RANGE[0])
    # The sum over the bands that the data fix best.
    typical = data.weights[len(data.weights) // 4]
    level_weights = typical * np.maximum(data.flux * typical, 1) / (1 + np.square(data.flux * typical).sum())
    level = float(level_weights @ np.maximum(data.flux, 0)) or 1.0
    parts, ebv = parts_of(tuple(data.observation.filters.values())), data.observation.sightline.ebv
    passed = milky_way_transmission(parts.wavelength, ebv) if ebv else np.ones(parts.band.size)

    norms = log_weights(data.weights)
    at_nodes = tables.at_nodes | {
        "weights": data.weights * level,
        "log_weights": np.column_stack([norms - norms[0], np.diff(norms, append=norms[-1])]),
    }
    all_at_node, at_node = carved({name: own.shape[1:] for name, own in at_nodes.items()})
    work, outputs = _work(tables, len(priors), data.flux.size)
    bins = at_node["bins"]
    return BandDensity(
        history=History(STEPS, bins, posterior.tracks.astype(np.float32), *new_lanes(2, bins.shape[1])),
        dust=new_dimming(tables.width),
        of_rows=tables.of_rows,
        h_alpha=tables.h_alpha,
        nodes=new_node_light(tables.rows_by_node, tables.first_rows, parts.band.size),
        first_node=tables.first_node,
        by_node=np.hstack([own.reshape(norms.size, -1) for own in at_nodes.values()], dtype=np.float32),
        all_at_node=all_at_node,
        at_node=AtNode(**at_node),
        counts=tables.counts,
        counts_power=float(counts_power),
        log_intensities=tables.log_intensities,
        quantiles=quantiles,
        priors=prior_forms([posterior.prior_of("log_mass"), redshift]),
        band=parts.band.astype(np.uint32),
        transmission=passed.astype(np.float32),
        flux=(data.flux / level).astype(np.float32),
        level_weights=level_weights.astype(np.float32),
        log_unit=math.log10(level / FLUX_UNIT),
        light=work.flat_light.reshape(KINDS, -1),
        by_light=work.by_flat_light.reshape(KINDS, -1),
        work=work,
        outputs=outputs,
    )


class BandPosterior:
    """The density of one galaxy. Without a ``redshift`` to sample, ``tables`` has one node."""

    def __init__(
        self,
        posterior: PosteriorModel,
        data: BandData,
        tables: Tables,
        redshift: Prior | None = None,
        counts_power: float = 0.0,
    ) -> None:
        self.posterior, self.tables, self._data = posterior, tables, data
        self.is_redshift_free = redshift is not None
        self._names = SCALARS[: None if posterior.has_dust_emission else -len(_OF_EMISSION)]
        priors = [Prior.fixed(0.0), *map(posterior.prior_of, self._names)]
        self.priors = priors = [*priors, *[Prior.fixed(0.0)] * (STEPS - len(priors)), *posterior.step_priors]
        self.high = REACH * np.array([not prior.is_fixed for prior in priors], float)
        self.high[LEVEL] = _LEVEL_REACH
        self.low = -self.high
        ends = np.log1p([redshift.low, redshift.high]) if redshift else tables.first_node
        self.low[STRETCH], self.high[STRETCH] = np.broadcast_to(ends, 2)
        self.density = _density(posterior, data, tables, priors, redshift or Prior.fixed(0.0), counts_power)

    def _named(self, found: Evaluated) -> BandOutputs:
        ends = np.cumsum([0, *(part.size for part in self.density.work[: len(BandOutputs._fields)])]).tolist()
        return BandOutputs(*(found.outputs[:, start:stop] for start, stop in pairwise(ends)))

    def evaluate(self, points: Floats) -> BandOutputs:
        return self._named(evaluate(self.density, points))

    def _softened(self, found: Evaluated) -> Floats:
        """Weigh the residuals as the first point's tails do."""
        residuals = self._named(found).residuals
        return residuals * np.sqrt((TAILS + 1) / (TAILS + residuals[0] ** 2))

    def bounds(self, stretches: tuple[float, float] | None = None) -> tuple[Floats, Floats]:
        low, high = self.low.copy(), self.high.copy()
        if stretches:
            low[STRETCH], high[STRETCH] = np.clip(stretches, low[STRETCH], high[STRETCH])
        return low, high

    def best_of_prior(self, stretch: float) -> Floats:
        points = prior_deviates(_TRIED, self.low.size).clip(self.low, self.high)
        points[:, LEVEL], points[:, STRETCH] = 0.0, stretch
        costs = misfits(self.evaluate(points).residuals)
        return points[np.nan_to_num(costs, nan=np.inf).argmin()]

    def climbed(self, start: Floats, bounds: tuple[Floats, Floats], enough: float = ROUGH) -> Mode:
        widths = np.ones(start.size)
        widths[STRETCH] = min(_STRETCH_WIDTH, (bounds[1][STRETCH] - bounds[0][STRETCH]) / 3)
        return climb(self.density, self._softened, start, widths, bounds, enough)

    def values_of(self, points: Floats, found: BandOutputs) -> Arrays:
        table = found.values.copy()
        table[:, PAH] = PAH_RANGE[0] + table[:, PAH] * (PAH_RANGE[1] - PAH_RANGE[0])
        # Single precision may leave a value just beyond its limits, or beside the one that it is fixed at.
        table = table.clip([prior.low for prior in self.priors], [prior.high for prior in self.priors])
        values = dict(zip(self._names, table.T[1:], strict=False))
        values |= {"log_mass": found.scalars[:, LOG_MASS], "rate_step": table[:, STEPS:]}
        if self.is_redshift_free:
            oldest = self.tables.oldest[found.scalars[:, NODE].astype(int)]
            values |= {"redshift": np.expm1(points[:, STRETCH]), OLDEST: oldest}
        return values

    def sampled(
        self,
        mode: Mode,
        bounds: tuple[Floats, Floats],
        count: int,
        rng: np.random.Generator,
        wanted_share: float = WANTED_SHARE,
    ) -> Thinned:
        watched = Watched.of(self.posterior, *[STRETCH] * self.is_redshift_free)
        return thinned_chains(self.density, mode, bounds, watched, count, rng, wanted_share)

    def draws(
        self, points: Floats, effective_share: float, has_converged: bool, rng: np.random.Generator
    ) -> Draws:
        count, found, of_mass = len(points), self.evaluate(points), self.posterior.prior_of("log_mass")
        values = self.values_of(points, found)
        values["log_mass"] = values["log_mass"].clip(of_mass.low, of_mass.high)
        values["z_interpolation"] = self.posterior.prior_of("z_interpolation").quantile(rng.random(count))
        values["flux_scale"] = np.zeros(count)
        observation, flux, weights = self._data
        weights = weights[min(int(NODES.searchsorted(np.median(points[:, STRETCH]))), len(weights) - 1)]
        missed = np.median(found.residuals, axis=0)
        bands = {
            band: flux[at] - missed[at] / weights[at]
            for at, band in enumerate(observation.filters)
            if weights[at]
        }
        effective, misfit = (
            effective_number(effective_share, count),
            float(np.median(misfits(found.residuals))),
        )
        return Draws(values, effective, has_converged, misfit, bands)


def log_weights(weights: Floats) -> Floats:
    """Give the likelihood's normalisation at each node, which changes as bands enter the ultraviolet."""
    return np.log(np.where(weights > 0, weights, 1)).sum(axis=1)


def misfits(residuals: Floats) -> Floats:
    """Give what stands for χ², where the errors have tails."""
    return (TAILS + 1) * np.log1p(residuals**2 / TAILS).sum(axis=1)


def sample_bands(posterior: PosteriorModel, data: BandData, count: int, rng: np.random.Generator) -> Draws:
    """Sample at the redshift of the model's decisions. Bands that have no weight cost nothing."""
    is_used = data.weights[0] > 0
    filters = {
        band: curve
        for (band, curve), used in zip(data.observation.filters.items(), is_used, strict=True)
        if used
    }
    data = BandData(
        FilterSet(data.observation.sightline, filters), data.flux[is_used], data.weights[:, is_used].copy()
    )
    tables = tables_at(posterior.model.setup, tuple(filters.values()), data.observation.sightline)
    bands = BandPosterior(posterior, data, tables)
    mode = bands.climbed(bands.best_of_prior(tables.first_node), bands.bounds())
    thinned = bands.sampled(mode, bands.bounds(), count, rng)
    return bands.draws(thinned.points, thinned.share, thinned.has_converged, rng)
