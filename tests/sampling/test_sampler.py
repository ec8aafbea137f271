"""The sampler and its diagnostics, on distributions whose answers are known."""

import math
from typing import NamedTuple

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from popfit.models.distributions import Prior
from popfit.sampling import hamiltonian_kernels, model_error_kernels
from popfit.sampling.diagnostics import effective_size, have_met
from popfit.sampling.hamiltonian import Sampler, evaluate
from popfit.sampling.mode import Mode
from popfit.sampling.prior_kernels import log_prior, prior_forms
from popfit.sampling.thinning import Watched, thinned_chains
from popfit.support.numerics.compiled import implementing
from popfit.support.numerics.lanes import new_lanes, spread, where


class Known(NamedTuple):
    """A prior for each entry of ``matrix @ x``, after x[1] is bent about x[0]. Past ``edge`` it is NaN."""

    priors: np.ndarray
    matrix: np.ndarray
    bend: float
    edge: float
    ridge: float  # the height of a barrier at x[0] = 0
    outputs: np.ndarray


@implementing(hamiltonian_kernels.log_density, Known)
def known_density(density, point, gradient):
    found = -density.ridge * math.exp(-point[0] * point[0])
    for k in range(point.size):
        gradient[k] = -2 * point[0] * found * (k == 0)
    for i, row in enumerate(density.matrix):
        value = spread(-row[1] * density.bend * point[0] * point[0])
        for k in range(point.size):
            value += row[k] * point[k]
        own, slope = log_prior(density.priors[i], value)
        found += own
        gradient[0] -= 2 * slope * row[1] * density.bend * point[0]
        for k in range(point.size):
            gradient[k] += slope * row[k]
    return where(point[0] < density.edge, found, math.nan)


@pytest.fixture(scope="module", autouse=True)
def uncached_kernels():
    """The cache that other processes read must not name a class of this module."""
    with pytest.MonkeyPatch.context() as patch:
        for name in ("run_chains", "evaluate"):
            function = getattr(hamiltonian_kernels, name).py_func
            patch.setattr(hamiltonian_kernels, name, numba.njit(function, error_model="numpy"))
        yield


def known(priors, matrix=None, bend=0.0, edge=math.inf, ridge=0.0):
    matrix = np.eye(len(priors)) if matrix is None else matrix
    return Known(prior_forms(priors), np.ascontiguousarray(matrix), bend, edge, ridge, new_lanes(0))


def sampled(priors, start, **options):
    """Give dimension × draw × chain."""
    bounds = tuple(np.array([(prior.low, prior.high) for prior in priors], float).T)
    start, rng = np.array(start, float), np.random.default_rng(1)
    sampler = Sampler(known(priors, **options), start, np.eye(start.size), bounds, rng)
    sampler.warm_up()
    return sampler.draw(600).transpose(1, 0, 2).astype(float)


def assert_follows(values, distribution):
    """The test assumes independent draws, so the chains are thinned by twice their correlation time."""
    step = int(np.ceil(2 * values.size / effective_size(values[..., None])[0]))
    assert step < 20 and stats.kstest(values[::step].ravel(), distribution.cdf).pvalue > 0.003


def test_a_gaussian_with_very_unequal_and_tilted_axes():
    whitening = np.linalg.inv(stats.ortho_group.rvs(6, random_state=0) * np.geomspace(0.1, 5, 6))
    draws = sampled([Prior("normal")] * 6, np.zeros(6), matrix=whitening)
    for reduced in np.tensordot(whitening, draws, 1):
        assert_follows(reduced, stats.norm())


def test_long_tails_and_walls():
    truths = {
        Prior("student", dof=4): stats.t(4),
        Prior("exponential", 0, mean=1): stats.expon(),
        Prior("normal", 0.5, 2): stats.truncnorm(0.5, 2),
        Prior("uniform", 0, 1): stats.uniform(),
        Prior("log-uniform", 0.3, 2): stats.loguniform(0.3, 2),
    }
    draws = sampled([*truths, Prior.fixed(7)], [0, 1, 1, 0.5, 1, 7])
    for values, truth in zip(draws, truths.values(), strict=False):
        assert_follows(values, truth)
    assert (draws[-1] == 7).all()


def test_a_curved_ridge():
    first, second = sampled([Prior("normal"), Prior("normal", sigma=0.4)], [0, 0], bend=0.5)
    assert_follows(first, stats.norm())
    assert_follows(second - first**2 / 2, stats.norm(0, 0.4))


def test_it_stays_out_of_where_the_density_is_not_a_number():
    assert_follows(sampled([Prior("normal")] * 2, [0, 0], edge=1.5)[0], stats.truncnorm(-np.inf, 1.5))


@given(st.integers(1, 40), st.integers(0, 2**16))
def test_each_prior_has_the_logarithm_that_it_declares(count, seed):
    priors = [
        Prior("student", mean=0.3, sigma=2, dof=3),
        Prior("normal", mean=1e-20, sigma=1e-20),
        Prior("exponential", 0, mean=0.5),
        Prior("log-uniform", 0.01, 5),
    ]
    points = np.random.default_rng(seed).uniform(0.1, 3, (count, 4)) * [1, 1e-20, 1, 1]
    found = evaluate(known(priors), points).log_density
    expected = sum(prior.log_shape(own) for prior, own in zip(priors, points.T, strict=True))
    np.testing.assert_allclose(found - found[0], expected - expected[0], atol=2e-5)


@pytest.mark.parametrize(("ridge", "has_met"), [(0.0, True), (60.0, False)])
def test_chains_that_part_at_a_barrier_have_not_converged(ridge, has_met):
    density = known([Prior("normal", sigma=2)] * 2, ridge=ridge)
    bounds, rng = (np.full(2, -20.0), np.full(2, 20.0)), np.random.default_rng(0)
    thinned = thinned_chains(density, Mode(np.zeros(2), np.eye(2), 0), bounds, Watched([], [0]), 300, rng)
    assert len(thinned.points) == 300 and thinned.has_converged == has_met


@pytest.mark.parametrize("memory", [0.0, 0.5, 0.9])
@pytest.mark.parametrize("shape", [(4000, 1), (250, 16)])
def test_the_effective_size_of_autoregressive_chains(memory, shape):
    noise = np.random.default_rng(0).standard_normal((shape[0] + 100, shape[1], 20))
    chains = signal.lfilter([1], [1, -memory], noise, axis=0)[100:]
    assert np.median(effective_size(chains)) == pytest.approx(4000 * (1 - memory) / (1 + memory), rel=0.15)


def test_the_effective_size_of_many_short_chains():
    chains = signal.lfilter([1], [1, -0.3], np.random.default_rng(0).standard_normal((33, 48, 50)), axis=0)
    assert np.median(effective_size(chains[20:])) == pytest.approx(13 * 48 * 0.7 / 1.3, rel=0.15)


def test_chains_that_drift_or_stick_or_disagree_are_worth_little():
    noise = np.random.default_rng(0).standard_normal((100, 2))
    chains = np.dstack(
        [noise + 4 * (np.arange(100)[:, None] > 50), np.ones((100, 2)), noise + np.array([0, 4])]
    )
    assert (effective_size(chains) < 5).all()


@pytest.mark.parametrize("strays", [0, 1, 2])
def test_a_chain_or_two_that_stay_apart_have_not_met_the_rest(strays):
    chains = np.random.default_rng(0).standard_normal((39, 16, 3))
    chains[:, :strays, 1] += 8
    assert have_met(chains) == (strays == 0)


@given(st.integers(1, 40), st.floats(0, 30), st.integers(0, 2**16))
def test_the_filter_equals_the_dense_covariance(size, strength, seed):
    rng = np.random.default_rng(seed)
    places = np.sort(rng.uniform(0, 5, size))
    heights = strength * rng.random(size) * (rng.random(size) > 0.2)
    memory = np.r_[0, np.exp(-np.diff(places))]
    covariance = np.eye(size) + np.outer(heights, heights) * np.exp(-np.abs(places - places[:, None]))
    columns = rng.standard_normal((size, 3))
    whitened = columns.copy()
    model_error_kernels.whiten(whitened, heights, memory)
    np.testing.assert_allclose(
        whitened.T @ whitened, columns.T @ np.linalg.solve(covariance, columns), atol=1e-8
    )
    [found] = model_error_kernels.log_likelihoods(columns[:, 0].copy(), heights / 2, memory, np.array([2.0]))
    expected = stats.multivariate_normal(cov=covariance).logpdf(columns[:, 0]) + size * np.log(2 * np.pi) / 2
    assert found == pytest.approx(expected, abs=1e-7)
