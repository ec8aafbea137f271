"""Tests the posterior against its own priors and against another sampler, for docs/validation.md.

python benchmarks/sampler.py [ranks] [metropolis]
"""

import sys
from typing import Any

import numpy as np
from scipy import stats

from popfit.models.distributions import Prior
from popfit.models.posterior_model import OF_DUST, OF_GAS, OF_STARS
from popfit.sampling.compression import compress
from popfit.sampling.linear_model import LinearModel
from popfit.sampling.posterior import sample_posterior
from real_data import LABELS, markdown, workers
from simulated import BANDS, PlainLikelihood, properties, simulated_case

GALAXIES = 300
RANKED = LABELS | {"sigma_v": "σ", "sfr_100": "`sfr_100`"}
COMPARED = (
    (0, 0.1, ()),
    (1, 0.1, BANDS),
    (2, 1.0, ()),
    (3, 3.0, ()),
    (4, 0.5, BANDS),
)  # seed, redshift, bands
WALKERS = 20
STEPS = 6000
PERCENTILES = (16, 50, 84)


def _ranks_of(seed: int) -> list[float]:
    problem, posterior, best, truth = simulated_case(seed)
    draws = properties(
        posterior, sample_posterior(problem, posterior, best, 200, np.random.default_rng(seed)).values
    )
    return [np.mean(draws[name] < truth[name]) if name in draws else np.nan for name in RANKED]


def ranks() -> str:
    found = np.array(workers().gather(workers().map(_ranks_of, range(GALAXIES)))).T
    found = [own[np.isfinite(own)] for own in found]
    rows = [
        [
            "Inside 68% / 95%",
            *(
                " / ".join(f"{100 * np.mean(np.abs(own - 0.5) <= half):.0f}" for half in (0.34, 0.475))
                for own in found
            ),
        ],
        ["p of uniform ranks", *(f"{stats.kstest(own, 'uniform').pvalue:.2f}" for own in found)],
    ]
    return markdown(["", *RANKED.values()], rows)


def _frozen(prior: Prior) -> Any:
    """SciPy's own form of a prior, without its cuts."""
    if prior.distribution in ("normal", "student"):
        return stats.t(prior.dof if prior.distribution == "student" else np.inf, prior.mean, prior.sigma)
    return stats.expon(scale=prior.mean) if prior.distribution == "exponential" else stats.uniform(-1e6, 2e6)


def _metropolis(seed: int, redshift: float, bands: tuple) -> list[str]:
    """Run random-walk chains. They start from popfit's draws, and the first half of each is dropped."""
    case = simulated_case(seed, redshift, pixels=500, snr=10, bands=bands)
    problem, posterior, best, _ = case
    rng = np.random.default_rng(seed)
    ours = sample_posterior(problem, posterior, best, 2000, rng).values
    linear = LinearModel(problem, posterior, best)
    errors = compress(linear).errors
    likelihood = PlainLikelihood(case, errors.size, errors.noise)

    priors = {
        name: [posterior.prior_of(name)] for name in ("log_mass", *OF_STARS, *OF_DUST, *OF_GAS, "flux_scale")
    }
    priors["old_h_alpha"] = [
        priors["old_h_alpha"][0].scaled(posterior.model.sources["nebular_lines"].widening(linear.amounts))
    ]
    priors |= {"rate_step": posterior.step_priors} | {
        one.name: posterior.priors_of(one) for one in posterior.of_effects
    }
    each = [prior for own in priors.values() for prior in own]
    frozen = list(map(_frozen, each))
    low, high = np.array([(prior.low, prior.high) for prior in each]).T
    ends = np.cumsum([len(own) for own in priors.values()])[:-1]

    def named(points: np.ndarray) -> dict[str, np.ndarray]:
        parts = zip(priors, np.split(points, ends, axis=1), strict=True)
        return {name: own if ours[name].ndim > 1 else own[:, 0] for name, own in parts}

    def log_density(points: np.ndarray) -> np.ndarray:
        found = np.full(len(points), -np.inf)
        if (inside := ((points >= low) & (points <= high)).all(axis=1)).any():
            log_prior = sum(
                prior.logpdf(column) for prior, column in zip(frozen, points[inside].T, strict=True)
            )
            found[inside] = log_prior - likelihood.chi2(named(points[inside])) / 2
        return found

    table = np.column_stack([ours[name] for name in priors])
    steps = np.linalg.cholesky(np.cov(table.T)) / np.sqrt(table.shape[1])
    points = table[:: len(table) // WALKERS].copy()
    density = log_density(points)
    kept, accepted = [], 0
    for step in range(STEPS):
        proposed = points + rng.uniform(0.3, 1.5, (WALKERS, 1)) * rng.standard_normal(points.shape) @ steps.T
        new = log_density(proposed)
        moves = np.log(rng.random(WALKERS)) < new - density
        points[moves], density[moves] = proposed[moves], new[moves]
        accepted += moves.sum()
        kept += [points.copy()] * (step >= STEPS // 2 and step % 10 == 0)
    theirs = named(np.vstack(kept))
    theirs["z_interpolation"] = posterior.prior_of("z_interpolation").quantile(rng.random(len(theirs["a_v"])))
    found = [properties(posterior, values) for values in (ours, theirs)]
    apart = (
        np.abs(np.subtract(*(np.percentile(own[name], PERCENTILES) for own in found))).max()
        for name in LABELS
    )
    label = f"z = {redshift:g}" + ", with bands" * bool(bands)
    return [label, *(f"{value:.3f}" for value in apart), f"{accepted / WALKERS:,.0f}"]


def metropolis() -> str:
    rows = workers().gather([workers().submit(_metropolis, *case) for case in COMPARED])
    return markdown(["Galaxy", *LABELS.values(), "Moves of each chain"], rows)


PARTS = {part.__name__: part for part in (ranks, metropolis)}

if __name__ == "__main__":
    print(*(PARTS[name]() for name in sys.argv[1:] or PARTS), sep="\n\n")
