from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate, stats

import popfit
from helpers import assert_same_store
from popfit.models.photometry import band_weights
from popfit.models.resampling import Resampler, pixel_bounds, source_edges
from popfit.readers.libraries import LibraryRef
from popfit.readers.libraries.galaxev import read_model
from popfit.synthesis.history import HISTORIES, age_bin_edges, ssag_history
from popfit.synthesis.priors import draw_parameters, priors_from
from popfit.synthesis.sample import COLOUR_BINS, nearest_unused, target_colours
from popfit.synthesis.settings import Priors
from popfit.synthesis.spectra import Synthesiser

SIGNIFICANCE = 1e-3


@pytest.fixture(scope="module")
def drawn():
    return draw_parameters(Priors(), 0, 0, 100_000)


@pytest.mark.parametrize(
    ("name", "distribution"),
    [
        ("t_form", stats.uniform(1.5, 12.2)),
        ("gamma", stats.uniform(0, 1)),
        ("burst_duration", stats.uniform(0.03, 0.27)),
        ("burst_amplitude", stats.loguniform(0.03, 4)),
        ("tau_cut", stats.loguniform(0.01, 1)),
        ("tau_v", stats.truncnorm(-1.2 / 0.985, 4.8 / 0.985, 1.2, 0.985)),
        ("mu", stats.truncnorm(-0.3 / 0.365, 1.7 / 0.365, 0.3, 0.365)),
        ("sigma_v_true", stats.uniform(50, 350)),
    ],
)
def test_parameters_follow_their_priors(drawn, name, distribution):
    assert stats.kstest(drawn[name][np.isfinite(drawn[name])], distribution.cdf).pvalue > SIGNIFICANCE


def test_shares(drawn):
    truncated = np.isfinite(drawn["t_cut"])
    shares = [
        (drawn["burst_age"] < 2, 0.15),
        (truncated, 0.30),
        (drawn["t_cut"][truncated] < 2, 0.10),
        (drawn["metallicity_true"] < 0.2, 0.05),
    ]
    for members, share in shares:
        assert stats.binomtest(int(members.sum()), members.size, share).pvalue > SIGNIFICANCE


def test_metallicities_and_event_times_are_uniform_within_their_ranges(drawn):
    z, t_form = drawn["metallicity_true"], drawn["t_form"]
    samples = [(z[z < 0.2] - 0.05) / 0.15, (z[z >= 0.2] - 0.2) / 2.3]
    for time in (drawn["burst_age"], drawn["t_cut"]):
        assert not (time > t_form).any()
        samples += [(time / np.minimum(t_form, 2))[time < 2], ((time - 2) / (t_form - 2))[time > 2]]
    for sample in samples:
        assert stats.kstest(sample, "uniform").pvalue > SIGNIFICANCE


def test_a_galaxy_depends_on_the_seed_and_its_index_alone(drawn):
    for name, values in draw_parameters(Priors(), 0, 1237, 1240).items():
        np.testing.assert_array_equal(values, drawn[name][1237:1240])
    assert draw_parameters(Priors(), 1, 0, 1)["t_form"] != drawn["t_form"][0]


def test_histories_match_quadrature(library):
    parameters = draw_parameters(Priors(), 5, 0, 12)
    edges = np.minimum(age_bin_edges(library.ages), 30)
    for row, history in enumerate(ssag_history(parameters, library.ages)):
        p = {name: values[row] for name, values in parameters.items()}
        cut = np.nan_to_num(p["t_cut"])

        def rate(t, p=p, cut=cut):
            fading = np.exp(-(cut - t) / p["tau_cut"]) if t < cut else 1
            return np.exp(-p["gamma"] * (p["t_form"] - max(t, cut))) * fading if t < p["t_form"] else 0

        bins = list(pairwise(edges))
        mass = np.array(
            [integrate.quad(rate, a, b, points=np.clip([cut, p["t_form"]], a, b))[0] for a, b in bins]
        )
        end = p["burst_age"] - p["burst_duration"]
        overlap = np.array([max(min(b, p["burst_age"]) - max(a, end), 0) for a, b in bins])
        mass += p["burst_amplitude"] * mass.sum() * overlap / p["burst_duration"]
        np.testing.assert_allclose(history, mass / mass.sum(), atol=1e-9)


def test_other_histories_are_what_they_say(library):
    parameters = draw_parameters(Priors(), 5, 0, 50)
    edges = age_bin_edges(library.ages)
    mean_age = HISTORIES["burst"](parameters, library.ages) @ library.ages / 1e9
    np.testing.assert_allclose(
        mean_age, parameters["burst_age"] - parameters["burst_duration"] / 2, atol=0.16
    )
    rate = HISTORIES["rising"](parameters, library.ages)[:, :-1] / np.diff(edges)[:-1]
    assert (np.diff(rate, axis=1) <= 1e-9).all()


@pytest.mark.parametrize(("name", "tau"), [("tau01", 0.1), ("tau1", 1.0)])
@pytest.mark.parametrize("age", [1, 2, 5, 13])
def test_synthesis_matches_csp_galaxev(data, name, tau, age):
    ssp = LibraryRef.find(data / "galaxev" / "bc2003_lr_m62_chab_ssp.ised").load()
    reference = read_model(data / "galaxev" / f"bc2003_lr_m62_chab_{name}_dust00.ised")
    column = np.abs(reference.ages - age * 1e9).argmin()
    t_form = reference.ages[column] / 1e9
    values = {"t_form": t_form, "gamma": 1 / tau, "t_cut": np.nan, "tau_cut": np.nan}
    values |= {"burst_age": 1, "burst_duration": 0.1, "burst_amplitude": 0}
    history = ssag_history({key: np.array([value], float) for key, value in values.items()}, ssp.ages)
    optical = (ssp.wavelength >= 3300) & (ssp.wavelength <= 8000)
    zero = np.zeros(1)
    flux = Synthesiser(ssp, ssp.wavelength[optical]).galaxies(history, np.ones(1), zero, zero, zero)["flux"][
        0
    ]
    np.testing.assert_allclose(flux * -np.expm1(-t_form / tau), reference.flux[column, optical], rtol=0.01)


def test_stored_galaxies_match_a_plain_synthesis(small_atlas, library):
    atlas = popfit.open(small_atlas).isel(galaxy=slice(495, 505)).load()
    r_band, v_band = (band_weights(library.wavelength, band) for band in "rV")
    for index in range(10):
        galaxy = atlas.isel(galaxy=index)
        z, tau_v, mu, sigma = (
            float(galaxy[name]) for name in ("metallicity_true", "tau_v", "mu", "sigma_v_true")
        )
        shares = [np.interp(np.log(z), np.log(library.metallicities), row) for row in np.eye(7)]
        stars = np.tensordot(shares, library.flux, 1) * galaxy["sfh"].values[:, None]
        depth = np.where(library.ages <= 1e7, tau_v, mu * tau_v)
        reddened = (stars * np.exp(-np.outer(depth, (library.wavelength / 5500) ** -0.7))).sum(axis=0)
        expected = Resampler(
            source_edges(library.wavelength), *pixel_bounds(atlas["wavelength"].values), sigma
        )
        np.testing.assert_allclose(galaxy["flux"], expected.one(reddened), rtol=1e-3)
        truth = {
            "a_v_true": -2.5 * np.log10(reddened @ v_band / (stars.sum(axis=0) @ v_band)),
            "log_age_light_true": np.average(np.log10(library.ages), weights=stars @ r_band),
            "log_age_mass_true": np.average(np.log10(library.ages), weights=galaxy["sfh"]),
            "log_z_mass_true": np.log10(z),
            "mass_formed_true": 1,
            "mass_stellar_true": shares @ library.surviving @ galaxy["sfh"].values,
        }
        assert {name: float(galaxy[name]) for name in truth} == pytest.approx(truth, abs=1e-5)
        assert float(galaxy["magnitude"].sel(band="r")) == pytest.approx(
            -2.5 * np.log10(reddened @ r_band), abs=1e-5
        )


def test_the_atlas_does_not_depend_on_its_chunks(small_atlas, tmp_path):
    popfit.atlas(tmp_path / "atlas.zarr", size=700, seed=3, chunk_size=300)
    assert_same_store(small_atlas, tmp_path / "atlas.zarr")


def test_the_sample_takes_the_nearest_unused_galaxy():
    colours, targets = np.random.default_rng(0).random((300, 2)), target_colours(280, 0)
    expected = []
    for target in targets:
        distance = np.linalg.norm((colours - target) / COLOUR_BINS, axis=1)
        distance[expected] = np.inf
        expected.append(distance.argmin())
    np.testing.assert_array_equal(nearest_unused(colours, targets), expected)


def test_target_colours_have_the_mixtures_mean():
    expected = np.array([0.5, 0.28, 0.22]) @ [[1.10, 0.42], [1.42, 0.63], [1.75, 0.77]]
    np.testing.assert_allclose(target_colours(100_000, 1).mean(axis=0), expected, atol=0.004)


def test_mocks_have_the_stated_noise(small_atlas, small_mocks):
    mocks = popfit.open(small_mocks).load()
    clean = (
        popfit.open(small_atlas)["flux"].sel(galaxy=mocks["galaxy"], wavelength=mocks["wavelength"]).load()
    )
    assert mocks["flux"].dims == ("galaxy", "snr", "realisation", "wavelength")
    assert (float(mocks["wavelength"][0]), float(mocks["wavelength"][-1])) == (3300, 8000)
    snr = (clean / mocks["error"]).sel(wavelength=slice(5450, 6950)).mean("wavelength")
    np.testing.assert_allclose(snr / mocks["snr"], 1, atol=0.01)
    deviates = ((mocks["flux"] - clean) / mocks["error"]).values.reshape(-1, 4701)
    assert stats.kstest(deviates.ravel(), "norm").pvalue > SIGNIFICANCE
    assert np.abs(np.corrcoef(deviates) - np.eye(len(deviates))).max() < 0.07


@pytest.mark.parametrize(
    "changes", [{"tau": 1}, {"mu": [2, 1]}, {"mu": 1}, {"truncated_share": 2}, {"tau_cut": [0, 1]}]
)
def test_impossible_priors_are_refused(changes):
    with pytest.raises(popfit.UsageError, match=next(iter(changes))):
        priors_from(changes)
