"""Running the chains on until the draws that are kept of them are independent enough."""

import math
from typing import Any, NamedTuple

import numpy as np

from popfit.models.posterior_model import PosteriorModel
from popfit.sampling.diagnostics import effective_size, have_met
from popfit.sampling.galaxy_kernels import A_V, LOG_MASS, MEAN_LN_AGE
from popfit.sampling.hamiltonian import CHAINS, Sampler, evaluate
from popfit.sampling.mode import Mode
from popfit.support.numerics.arrays import Floats

FEWEST = 200  # draws, below which their correlation cannot be judged
# The effective number of the draws that are kept, as a share of their own number.
WANTED_SHARE = 0.52
LEAST_SHARE = 0.2  # even chains that never move are worth about half of this
# The share is a mean over so many sets of draws, each thinned as far as the one that is kept.
_INTERLEAVED = 3
_DISCARDED = 0.2  # of each chain, beside its warm-up, since a slow chain is slow to forget its start
_MOST_THINNING = 60


class Watched(NamedTuple):
    """The places of what must converge, among a density's outputs and in its points."""

    outputs: list[int]
    entries: list[int]

    @classmethod
    def of(cls, posterior: PosteriorModel, *entries: int) -> "Watched":
        has_ages = posterior.look_back.size > 1 and not posterior.prior_of("rate_step").is_fixed
        has_dust = not posterior.prior_of("a_v").is_fixed
        return cls([LOG_MASS, *[MEAN_LN_AGE] * has_ages], [*[A_V] * has_dust, *entries])


class Thinned(NamedTuple):
    points: Floats  # neighbours are of different chains
    share: float  # for whatever has converged least, and of at least FEWEST draws
    has_converged: bool
    chains: Floats  # draw × dimension × chain, before they were thinned


def _evenly(chains: Floats, each: int) -> Floats:
    """Take so many draws of each chain, the last first."""
    picked = np.arange(each, 0, -1) * len(chains) // max(each, 1) - 1
    return chains[picked].transpose(0, 2, 1).reshape(-1, chains.shape[1])


def thinned_chains(
    density: Any,
    mode: Mode,
    bounds: tuple[Floats, Floats],
    watched: Watched,
    count: int,
    rng: np.random.Generator,
    wanted_share: float = WANTED_SHARE,
) -> Thinned:
    each = math.ceil(max(count, FEWEST) / CHAINS)
    sampler = Sampler(density, mode.point, mode.covariance, bounds, rng)
    sampler.warm_up()
    whole = sampler.draw(_INTERLEAVED * each)
    while True:
        chains = whole[min(int(_DISCARDED * len(whole)), len(whole) - _INTERLEAVED * each) :]
        points = _evenly(chains, _INTERLEAVED * each)
        series = np.hstack(
            [evaluate(density, points).outputs[:, watched.outputs], points[:, watched.entries]]
        )
        share = float(effective_size(series.reshape(each, _INTERLEAVED * CHAINS, -1)).min()) / len(points)
        room = _MOST_THINNING * each - len(whole)
        has_converged = share >= LEAST_SHARE and have_met(series.reshape(-1, CHAINS, series.shape[1]))
        if (has_converged and share >= wanted_share) or room <= 0:
            kept = _evenly(chains, math.ceil(count / CHAINS))[:count]
            return Thinned(kept.astype(float).clip(*bounds), share, has_converged, chains)
        growth = min(max(wanted_share / max(share, 0.01) - 1, 0.25), 1.5)
        whole = np.concatenate([whole, sampler.draw(min(math.ceil(growth * len(whole)), room))])
