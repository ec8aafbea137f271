"""The compressed posterior against ``predict``, and against the galaxies of its own priors."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from popfit.models.distributions import Prior
from popfit.models.history import histories_properties, history_properties
from popfit.models.posterior_model import PosteriorModel
from popfit.sampling.compression import compress
from popfit.sampling.hamiltonian import evaluate
from popfit.sampling.library_shift import warped
from popfit.sampling.linear_model import LinearModel
from popfit.sampling.posterior import near_mode, sample_posterior
from popfit.sampling.spectrum_density import coordinates_of, density_of
from simulated import BANDS, INFRARED, PlainLikelihood, properties, simulated_case

EDGES = np.r_[0, np.geomspace(3e6, 1.2e10, 24)]


@pytest.fixture(
    scope="module", params=[(0, 0.1, ()), (1, 0.1, BANDS), (2, 0.1, INFRARED), (3, 3.0, ())], ids=str
)
def case(request):
    seed, redshift, bands = request.param
    return simulated_case(seed, redshift, pixels=500, bands=bands)


def test_the_gradient_is_that_of_the_density(case):
    linear = LinearModel(*case[:3])
    compressed = compress(linear)
    coordinates = coordinates_of(linear, compressed)
    density = density_of(linear, compressed, coordinates)
    mode = near_mode(linear, compressed, density, coordinates)
    # Each entry's width while the others are held, which keeps a step small and yet above the rounding.
    widths = np.linalg.inv(mode.covariance).diagonal() ** -0.5
    point = mode.point + 0.2 * widths
    above, below = (evaluate(density, point + np.diag(0.02 * way * widths)).log_density for way in (1, -1))
    found = evaluate(density, point[None])
    # At a track of metallicity the slope jumps, so it is only known to lie between those on each side.
    sides = np.array([above - found.log_density, found.log_density - below]) / 0.02
    gradient = found.gradient[0] * widths
    np.testing.assert_allclose(gradient, gradient.clip(sides.min(axis=0), sides.max(axis=0)), atol=0.02)
    assert np.median(np.ptp(sides, axis=0)) < 0.05


def test_the_draws_fit_the_data_through_predict_as_a_posteriors_should(case):
    """A parameter that the kernels took otherwise than ``predict`` does would scatter χ² far more."""
    values = sample_posterior(*case[:3], 200, np.random.default_rng(0)).values
    errors = compress(LinearModel(*case[:3])).errors
    chi2 = PlainLikelihood(case, errors.size, errors.noise).chi2(values)
    # With k parameters that the data fix, χ² lies k above its least, and scatters by √(2k).
    assert 2 < chi2.std() < np.sqrt(2 * 40)
    assert np.median(chi2) < compress(LinearModel(*case[:3])).best_chi2 + 60


def test_a_log_uniform_prior_over_many_decades_is_sampled_to_its_end():
    problem, posterior, best, _ = simulated_case(0, 0.1, pixels=500)

    def drawn(prior, count):
        own = PosteriorModel(posterior.model, {**posterior.priors, "dust_bump": prior})
        return sample_posterior(problem, own, best, count, np.random.default_rng(0)).values["dust_bump"]

    # These pixels hardly see the bump, so its posterior is its prior.
    assert stats.kstest(drawn(Prior("uniform", 0, 1), 200)[::2], "uniform").pvalue > 0.003
    found = drawn(Prior("log-uniform", 1e-20, 1), 200)[::2]
    assert stats.kstest(found, stats.loguniform(1e-20, 1).cdf).pvalue > 0.003


def test_the_truths_of_the_prior_rank_uniformly():
    ranks = []
    for seed in range(1000, 1030):
        problem, posterior, best, truth = simulated_case(seed, 1.0, pixels=400, snr=8)
        draws = properties(
            posterior, sample_posterior(problem, posterior, best, 200, np.random.default_rng(seed)).values
        )
        ranks.append(
            [
                np.mean(draws[name] < truth[name])
                for name in ("mass_formed", "log_age_mass", "log_z_mass", "a_v")
            ]
        )
    assert min(stats.kstest(own, "uniform").pvalue for own in np.transpose(ranks)) > 0.003


@given(st.integers(0, 2**16), st.floats(-4, 4), st.floats(-4, 4))
def test_a_warp_keeps_the_mass_and_the_youngest_stars_and_moves_the_others_one_way(seed, young, old):
    history = np.exp(np.random.default_rng(seed).normal(0, 3, (1, EDGES.size - 1)))
    moved = warped(history, EDGES, np.array([young]), np.array([old]))
    assert (moved >= 0).all() and moved.sum() == pytest.approx(history.sum())
    np.testing.assert_allclose(moved[0, :3], history[0, :3], rtol=1e-9)
    if young * old > 0:
        assert (np.sign(young) * (history - moved).cumsum() > -1e-9 * history.sum()).all()


@given(st.integers(0, 2**16))
def test_many_histories_have_the_properties_of_each(seed):
    histories = np.exp(np.random.default_rng(seed).normal(0, 3, (3, EDGES.size - 1)))
    together = histories_properties(histories, EDGES)
    for row, history in enumerate(histories):
        assert {name: own[row] for name, own in together.items()} == pytest.approx(
            history_properties(history, EDGES)
        )
