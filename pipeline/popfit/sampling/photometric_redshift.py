"""The posterior of a galaxy whose redshift only its bands can tell.

A sum over galaxies of the prior finds every mode in redshift. A chain then samples each mode that matters,
and the draws are shared among those by their probabilities.
"""

import math
from copy import copy
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import logsumexp, softmax

from popfit.models.distributions import Prior
from popfit.models.posterior_model import PosteriorModel
from popfit.sampling.band_kernels import BIRTH_RATE, BURST, LOG_MASS_STEP, STRETCH
from popfit.sampling.band_posterior import BandData, BandPosterior, log_weights, prior_deviates
from popfit.sampling.band_tables import FLUX_UNIT, LOG_MASSES, NODES, parts_of, tables_everywhere
from popfit.sampling.galaxy_kernels import LEVEL
from popfit.sampling.mode import FINE, ROUGH, Mode
from popfit.sampling.posterior import Draws
from popfit.sampling.scan_kernels import scan
from popfit.sampling.thinning import FEWEST, LEAST_SHARE, WANTED_SHARE
from popfit.support.numerics.arrays import Floats, Indices

SCANNED = np.arange(1, NODES.size - 1, 4)  # the nodes of the sum
SCAN_STEP = NODES[SCANNED[1]] - NODES[SCANNED[0]]
_LIBRARY_SIZE = 2048
_SPARSENESS = (
    0.07  # an error that each band gains in the sum, since no galaxy of the library is quite like it
)
_WELL_SAMPLED = 100.0  # galaxies that share the sum, above which it weighs the modes well enough
_MOST_MODES = 4
_FAINTEST_PEAK = 9.0  # in ln, below the highest
_LEAST_DIP = 1.0  # in ln, between two modes
_LEAST_WEIGHT = 0.02
_SLIGHT_WEIGHT = 0.1  # of modes whose draws hardly move the 68% intervals
_LEAST_ERROR = 0.007  # in ln(1 + z), which Ilbert et al. (2009) reached for bright galaxies in 30 bands
_NARROW = 0.02  # in ln(1 + z): a prior that leaves room for no second mode


class RedshiftModes(NamedTuple):
    """The heaviest comes first."""

    weights: Floats
    redshifts: Floats  # the median of each
    density: Floats  # P(z), between the nodes
    interval: Floats  # the 16th and the 84th percentile


class Scan(NamedTuple):
    log_density: Floats  # by ln(1 + z)
    effective: Floats
    best: Indices


def blurred(data: BandData) -> Floats:
    """Give the weights of the sums."""
    weights = data.weights[SCANNED]
    return weights / np.hypot(1, _SPARSENESS * data.flux * weights)


def mean_transmission(data: BandData, of_parts: Floats) -> Floats:
    band = parts_of(tuple(data.observation.filters.values())).band
    return np.bincount(band, of_parts) / np.bincount(band)


class _Same:
    """Lets a cache tell galaxies of one model from those of another."""

    def __init__(self, bands: BandPosterior) -> None:
        self.bands = bands
        self.key = id(bands.tables), tuple(bands.priors)

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and self.key == other.key


@lru_cache(maxsize=5)
def _library(model: _Same) -> tuple[Floats, Floats]:
    """Give node × band × galaxy of the prior, for one solar mass and with no Milky Way; and their weights."""
    bands = copy(model.bands)
    bands.density = bands.density._replace(transmission=np.ones_like(bands.density.transmission))
    points = prior_deviates(_LIBRARY_SIZE, bands.low.size).clip(bands.low, bands.high)
    library = np.empty((SCANNED.size, bands.density.flux.size, _LIBRARY_SIZE), np.float32)
    birth_rates = np.empty((SCANNED.size, _LIBRARY_SIZE))
    for at, stretch in enumerate(NODES[SCANNED]):
        points[:, STRETCH] = stretch + 1e-6  # in single precision it is still past the node
        found = bands.evaluate(points)
        library[at], birth_rates[at] = (found.model * (found.model > 1e-25)).T, found.scalars[:, BIRTH_RATE]
    return library, -2 * np.log1p((birth_rates / BURST) ** 2)


def _at_tabled_masses(prior: Prior) -> Floats:
    """Give ln of the prior, over that at its median. It is widened, or a narrow one could miss every node."""
    median = np.array(prior.summary[0])
    nearer = np.clip(median, LOG_MASSES - LOG_MASS_STEP, LOG_MASSES + LOG_MASS_STEP)
    return (prior.log_shape(nearer) - prior.log_shape(median)).clip(-1e3)


def _scanned(bands: BandPosterior, data: BandData, redshift: Prior) -> Scan:
    density, redshifts = bands.density, np.expm1(NODES[SCANNED])
    passed = mean_transmission(data, density.transmission)
    weights = blurred(data)
    of_mass = _at_tabled_masses(bands.posterior.prior_of("log_mass"))
    counts = density.counts_power * (density.counts[SCANNED] + 2 * np.log(redshifts)[:, None]) + of_mass
    starts = LOG_MASSES[0] + math.log10(FLUX_UNIT) - 2 * np.log10(redshifts)
    axes = np.column_stack([starts, np.full(starts.size, LOG_MASS_STEP)])
    library, log_shares = _library(_Same(bands))
    log_means, effective, best = scan(
        library, density.counts_power * log_shares, data.flux / passed, weights * passed, counts, axes
    )
    # A range between two nodes of the sum takes the nearest.
    inside = redshifts.clip(redshift.low, redshift.high)
    is_near = np.abs(np.log1p(inside) - NODES[SCANNED]) < 0.75 * SCAN_STEP
    prior = np.where(is_near, redshift.log_shape(inside) + NODES[SCANNED], -np.inf)
    return Scan(log_means + log_weights(weights) + prior, effective, best)


def _basins(log_density: Floats) -> list[slice]:
    """Part the redshifts at the dips between the highest peaks."""
    from scipy.signal import find_peaks  # slow to import, and spectra have no need of it

    smooth = np.log(gaussian_filter1d(softmax(log_density), 1.0, mode="nearest") + 1e-30)
    peaks = find_peaks(np.r_[-100, smooth, -100], smooth.max() - _FAINTEST_PEAK, prominence=_LEAST_DIP)[0] - 1
    peaks = np.sort(peaks[np.argsort(-smooth[peaks])[:_MOST_MODES]])
    dips = [first + int(smooth[first:last].argmin()) for first, last in pairwise(peaks.tolist())]
    return [slice(*ends) for ends in pairwise([0, *dips, smooth.size])]


def _laplace(mode: Mode, bounds: tuple[Floats, Floats]) -> float:
    is_free = bounds[1] > bounds[0]
    return mode.log_density + np.linalg.slogdet(mode.covariance[np.ix_(is_free, is_free)])[1] / 2


def _modes(bands: BandPosterior, found: Scan) -> list[tuple[float, Mode, tuple[Floats, Floats]]]:
    """Give each with its probability and its bounds."""
    edges = np.r_[-np.inf, NODES[SCANNED[1:]] - SCAN_STEP / 2, np.inf]
    shares = softmax(found.log_density)
    is_well_sampled = 1 / (shares**2 / found.effective.clip(1)).sum() > _WELL_SAMPLED
    modes, basins = [], _basins(found.log_density)
    for basin in basins:
        bounds = bands.bounds((edges[basin.start], edges[basin.stop]))
        if bounds[1][STRETCH] <= bounds[0][STRETCH] or (
            is_well_sampled and shares[basin].sum() < _LEAST_WEIGHT
        ):
            continue
        peak = basin.start + int(found.log_density[basin].argmax())
        start = prior_deviates(_LIBRARY_SIZE, bands.low.size)[found.best[peak]].copy()
        start[LEVEL], start[STRETCH] = 0.0, NODES[SCANNED[peak]]
        mode = bands.climbed(start, bounds, ROUGH if is_well_sampled or len(basins) == 1 else FINE)
        modes.append(
            (logsumexp(found.log_density[basin]) if is_well_sampled else _laplace(mode, bounds), mode, bounds)
        )
    weights = softmax([one[0] for one in modes])
    kept = [at for at in np.argsort(-weights) if weights[at] >= _LEAST_WEIGHT]
    return [(weights[at] / weights[kept].sum(), *modes[at][1:]) for at in kept]


class RedshiftSearch:
    """``counts_power`` is that of the numbers of galaxies, by which the prior ``redshift`` is multiplied."""

    def __init__(
        self, posterior: PosteriorModel, data: BandData, redshift: Prior, counts_power: float
    ) -> None:
        curves = tuple(data.observation.filters.values())
        cosmology = data.observation.sightline.cosmology
        tables = tables_everywhere(posterior.grid, curves, posterior.has_dust_emission, cosmology)
        self._bands = BandPosterior(posterior, data, tables, redshift, counts_power)
        self._data, self._redshift = data, redshift
        median, width = redshift.summary
        self._is_narrow = width < _NARROW * (1 + median)

    @cached_property
    def scanned(self) -> Scan:
        return _scanned(self._bands, self._data, self._redshift)

    @property
    def log_evidence(self) -> float:
        return (
            math.inf if self._is_narrow else float(logsumexp(self.scanned.log_density)) + math.log(SCAN_STEP)
        )

    @cached_property
    def _modes(self) -> list[tuple[float, Mode, tuple[Floats, Floats]]]:
        bands = self._bands
        if not self._is_narrow:
            return _modes(bands, self.scanned)
        start = bands.best_of_prior(math.log1p(self._redshift.summary[0]))
        return [(1.0, bands.climbed(start, bands.bounds()), bands.bounds())]

    @property
    def rough_redshift(self) -> float:
        return math.expm1(self._modes[0][1].point[STRETCH])

    def _blurred(self, stretch: Floats, rng: np.random.Generator) -> Floats:
        """Add what no number of bands averages away, since the models' breaks are all wrong alike."""
        error = np.minimum(_LEAST_ERROR, stretch / 10) * (not self._is_narrow)
        moved = stretch + error * rng.standard_normal(stretch.size)
        return moved.clip(self._bands.low[STRETCH], self._bands.high[STRETCH])

    def sample(self, count: int, rng: np.random.Generator) -> tuple[Draws, RedshiftModes]:
        weights = np.array([weight for weight, _, _ in self._modes])
        counts = np.diff(np.r_[0, weights.cumsum() * count].round().astype(int))
        kept, chains, shares, unconverged = [], [], [], 0.0
        for (weight, mode, bounds), own in zip(self._modes, counts.tolist(), strict=True):
            # A light mode gives few of the draws, so the FEWEST that are judged may be less independent.
            given = min(weight * max(count, FEWEST) / FEWEST, 1)
            thinned = self._bands.sampled(
                mode, bounds, own, rng, max(given * WANTED_SHARE, 1.2 * LEAST_SHARE)
            )
            kept.append(thinned.points)
            unconverged += weight * (not thinned.has_converged)
            chains.append(self._blurred(thinned.chains[:, STRETCH].ravel().astype(float), rng))
            shares.append(min(thinned.share / given, 1))
        points = rng.permutation(np.vstack(kept))
        draws = self._bands.draws(points, float(weights @ shares), unconverged < _SLIGHT_WEIGHT, rng)
        sharp = draws.values["redshift"]
        draws.values["redshift"] = np.expm1(self._blurred(np.log1p(sharp), rng))
        log_mass = draws.values["log_mass"] + 2 * np.log10(draws.values["redshift"] / sharp)
        of_mass = self._bands.posterior.prior_of("log_mass")
        draws.values["log_mass"] = log_mass.clip(of_mass.low, of_mass.high)
        stretches = np.concatenate(chains)
        each = np.concatenate(
            [np.full(chain.size, weight / chain.size) for chain, weight in zip(chains, weights, strict=True)]
        )
        probability = sum(weight * _histogram(chain) for chain, weight in zip(chains, weights, strict=True))
        modes = RedshiftModes(
            weights,
            np.expm1(list(map(np.median, chains))),
            probability / np.diff(np.expm1(NODES)),
            np.expm1(np.percentile(stretches, (16, 84), weights=each, method="inverted_cdf")),
        )
        return draws, modes


def _histogram(chain: Floats) -> Floats:
    """Smooth it by a quarter of its width, which hides most of the chain's noise."""
    width = np.subtract(*np.percentile(chain, (84, 16))) / 2 / (NODES[1] - NODES[0])
    return gaussian_filter1d(np.histogram(chain, NODES)[0] / chain.size, max(width / 4, 0.1), mode="reflect")
