"""Star formation histories that fit into the universe at any redshift: smooth, bursty, young or quenched."""

import numpy as np

from popfit.support.numerics.arrays import Floats

_STEPS = 600  # of look-back time, even in its logarithm
_EARLIEST_YR = 1e5
_SHARE_STARTING_LATE = (0.1, 0.35)  # today, and in the first Gyr
_SHARE_WITH_BURST = 0.3
_SHARE_QUENCHED = 0.25
_WANDER_DEX = 0.3  # at most, over each half decade of time, as in the continuity prior of Leja et al. (2019)


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _smooth_rate(elapsed: Floats, rng: np.random.Generator) -> Floats:
    """Draw a delayed exponential or a double power law, of the share of its life that has elapsed."""
    if rng.random() < 0.5:
        return elapsed * np.exp(-elapsed / log_uniform(rng, 0.04, 3))
    since_peak = np.log(elapsed / log_uniform(rng, 0.12, 1.6))
    return np.exp(-np.logaddexp(log_uniform(rng, 1, 20) * since_peak, -log_uniform(rng, 0.5, 8) * since_peak))


def draw_history(universe_yr: float, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Return edges of look-back time, and the share of the mass formed between each two."""
    starts_late = rng.random() < np.interp(np.log10(universe_yr), (9, 10), _SHARE_STARTING_LATE[::-1])
    life = universe_yr * (log_uniform(rng, 0.01, 0.7) if starts_late else rng.uniform(0.7, 0.98))
    edges = np.r_[0, np.geomspace(_EARLIEST_YR, life, _STEPS)]
    age = (edges[1:] + edges[:-1]) / 2
    rate = _smooth_rate(1 - age / life, rng)
    nodes = np.arange(6.5, 10.6, 0.5)
    walk = np.cumsum(rng.normal(0, _WANDER_DEX * rng.random(), nodes.size))
    rate *= 10 ** np.interp(np.log10(age), nodes, walk)
    if rng.random() < _SHARE_QUENCHED and not starts_late:
        since = life * log_uniform(rng, 0.03, 0.8)
        rate *= np.exp(-np.maximum(since - age, 0) / (since * log_uniform(rng, 0.03, 0.5)))
    mass = rate * np.diff(edges)
    mass /= mass.sum()
    if rng.random() < _SHARE_WITH_BURST:
        begun = log_uniform(rng, min(4e6, life / 4), min(2e9, life / 2))
        during = np.diff(np.clip(edges, begun * max(rng.uniform(-0.5, 0.8), 0), begun))
        share = log_uniform(rng, 0.003, 0.5)
        mass = (1 - share) * mass + share * during / during.sum()
    return edges, mass
