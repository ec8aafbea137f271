"""The posterior of bands alone against ``predict``, brute force, and the galaxies of its own priors."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from scipy.special import logsumexp

from popfit.models.distributions import Prior
from popfit.models.model import Model
from popfit.models.posterior_model import PosteriorModel
from popfit.models.simulate import simulate
from popfit.sampling import band_kernels
from popfit.sampling.band_posterior import BandPosterior, sample_bands
from popfit.sampling.band_tables import NODES, tables_at, tables_everywhere
from popfit.sampling.galaxy_kernels import LEVEL, LOG_MASS
from popfit.sampling.hamiltonian import evaluate
from popfit.sampling.photometric_redshift import RedshiftSearch
from popfit.sampling.scan_kernels import scan
from simulated import BANDS, INFRARED, properties, simulated_bands


def at_any_redshift(posterior, data):
    setup = posterior.model.setup
    setup = replace(setup, decisions=replace(setup.decisions, is_redshift_sampled=True))
    posterior = PosteriorModel(Model(setup, posterior.model.method), posterior.priors)
    return posterior, data._replace(weights=data.weights.repeat(NODES.size, axis=0))


@pytest.fixture(scope="module", params=[(0.3, BANDS, False), (0.05, INFRARED, False), (1.5, BANDS, True)])
def bands(request):
    redshift, names, is_free = request.param
    posterior, data, _ = simulated_bands(0, redshift, names)
    setup, curves = posterior.model.setup, tuple(data.observation.filters.values())
    if not is_free:
        return BandPosterior(posterior, data, tables_at(setup, curves, data.observation.sightline)), data
    posterior, data = at_any_redshift(posterior, data)
    tables = tables_everywhere(setup.grid, curves, False, "Planck18")
    return BandPosterior(posterior, data, tables, Prior("uniform", 0.5, 3), 1.0), data


def points_of(bands, count):
    rng = np.random.default_rng(1)
    points = rng.standard_normal((count, bands.low.size)).clip(bands.low, bands.high)
    points[:, LEVEL] *= 0.1
    points[:, band_kernels.STRETCH] = rng.uniform(
        bands.low[band_kernels.STRETCH], bands.high[band_kernels.STRETCH], count
    )
    return points


def test_the_gradient_is_that_of_the_density(bands):
    bands, _ = bands
    is_free = bands.high > bands.low
    sizes = np.where(np.arange(is_free.size) == band_kernels.STRETCH, 2e-4, 4e-3)[is_free]
    steps = sizes[:, None] * np.eye(is_free.size)[is_free]
    errors = []
    for point in points_of(bands, 5):
        above, below = (evaluate(bands.density, point + way * steps).log_density for way in (1, -1))
        differences = (above - below) / (2 * sizes)
        gradient = evaluate(bands.density, point[None]).gradient[0, is_free]
        errors.append(np.abs(gradient - differences) / (1 + np.abs(differences)))
    # The kernels are in single precision, and a step may cross a node of their tables.
    assert np.median(errors, axis=0).max() < 0.05


def test_the_kernels_give_the_bands_that_predict_does(bands):
    bands, data = bands
    points = points_of(bands, 20)
    values = bands.draws(points, 1, True, np.random.default_rng(0)).values | {
        "log_mass": bands.evaluate(points).scalars[:, LOG_MASS]
    }
    like = simulate(bands.posterior, np.random.default_rng(0)).solution
    predicted = np.array(
        [
            bands.posterior.model.predict(one, data.observation)
            for one in bands.posterior.solutions(values, like)
        ]
    )
    found = data.flux - bands.evaluate(points).residuals / data.weights[0]
    is_bright = predicted > 1e-3 * predicted.max(axis=1, keepdims=True)
    errors = np.abs(found[is_bright] / predicted[is_bright] - 1)
    # The worst are across the Lyman break, where a band's own error is at least 8%.
    assert np.median(errors) < 0.004 and np.percentile(errors, 95) < 0.04


def test_the_truths_of_the_prior_rank_uniformly():
    ranks = []
    for seed in range(40):
        posterior, data, truth = simulated_bands(seed, 0.5)
        draws = properties(posterior, sample_bands(posterior, data, 200, np.random.default_rng(seed)).values)
        ranks.append([np.mean(draws[name] < truth[name]) for name in ("mass_formed", "log_age_mass", "a_v")])
    assert min(stats.kstest(own, "uniform").pvalue for own in np.transpose(ranks)) > 0.003


@pytest.mark.parametrize(("failing", "has_converged"), [((2,), True), ((1, 2), False), ((0,), False)])
def test_modes_that_fail_count_by_their_summed_probability(monkeypatch, failing, has_converged):
    search = RedshiftSearch(*at_any_redshift(*simulated_bands(0, 1.5)[:2]), Prior("uniform", 0.5, 3), 1.0)
    _, mode, bounds = search._modes[0]
    search._modes = [(weight, mode, bounds) for weight in (0.86, 0.08, 0.06)]
    thinned = search._bands.sampled(mode, bounds, 200, np.random.default_rng(0))
    verdicts = iter(number not in failing for number in range(3))
    monkeypatch.setattr(search._bands, "sampled", lambda *_: thinned._replace(has_converged=next(verdicts)))
    assert search.sample(200, np.random.default_rng(0))[0].has_converged == has_converged


@given(st.integers(0, 2**16))
def test_the_scan_sums_the_likelihood_of_each_spectrum_at_its_best_amount(seed):
    rng = np.random.default_rng(seed)
    library = rng.uniform(0.8, 1.2, (2, 5, 30)).astype(np.float32)
    flux, weights = rng.normal(3, 0.1, 5), rng.uniform(5, 10, (2, 5)) * (rng.random(5) > 0.1)
    weights[:, 0] = 8
    counts, axes = np.tile(np.linspace(0, -3, 4), (2, 1)), np.tile([-1.0, 1.0], (2, 1))
    log_means, _, best = scan(library, np.zeros((2, 30)), flux, weights, counts, axes)
    for rows, weight, found, chosen in zip(library, weights, log_means, best, strict=True):
        terms = []
        for spectrum in rows.T * weight:
            amount = np.linalg.lstsq(spectrum[:, None], flux * weight)[0][0]
            fit = stats.t.logpdf(flux * weight - amount * spectrum, band_kernels.TAILS)
            # The width in dex of a Gaussian about that amount.
            width = integrate.trapezoid(
                np.exp(-0.5 * np.linspace(-1, 1, 2001) ** 2 * amount**2 * (spectrum @ spectrum)), dx=1e-3
            ) / np.log(10)
            prior = np.interp(np.log10(amount), np.arange(4) - 1, counts[0])
            terms.append((fit - stats.t.logpdf(0, band_kernels.TAILS)).sum() + np.log(width) + prior)
        assert found == pytest.approx(logsumexp(terms) - np.log(30), abs=0.01)
        assert terms[chosen] > max(terms) - 0.01
