"""Monte Carlo and calibrated errors."""

import warnings

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm
from sklearn.linear_model import QuantileRegressor
from sklearn.neural_network import MLPRegressor

import popfit
from helpers import FEW, FEW_FLAGS, assert_one_line, read_csv, write_text
from popfit.calibration.coverage import coverage
from popfit.calibration.features import FEATURES
from popfit.calibration.intervals import Calibration, Names
from popfit.calibration.learning import learn, quantile_regression
from popfit.calibration.networks import HIDDEN_LAYERS, evaluate
from popfit.schema.fits import PROPERTIES

pytestmark = pytest.mark.slow

ENDS = ("low95", "low68", "corrected", "high68", "high95")
QUICK = {"methods": "gaspex", "wavelength_range": (3800, 6000)}
QUICK_FLAGS = ("--methods", "gaspex", "--wavelength-range", "3800,6000")


def test_monte_carlo_errors_match_the_closed_form_for_one_template(mock):
    one = {
        "age_range": (0.99e9, 1.02e9),
        "metallicities": 1,
        "av": 0,
        "sigma": 100,
        "mask": "none",
        "clip": 0,
    }
    fits = popfit.fit(
        mock, methods="tgaspex", errors="montecarlo", draws=400, save_model=True, **one
    ).squeeze()
    assert fits["n_components"] == 1
    expected = fits["mass_formed"] / np.sqrt(((fits["model"] / fits["rest_error"]) ** 2).sum())
    assert (fits["mass_formed_p84"] - fits["mass_formed_p16"]) / 2 / expected == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("scan", ["refine", "grid"])
def test_monte_carlo_errors_follow_the_seed_and_leave_the_fit(mock, scan):
    options = FEW | {"scan": scan, "methods": "dynbas2,starlight-like", "sigma": 150}
    raw = popfit.fit(mock, **options)
    first, again, other = (
        popfit.fit(mock, errors="montecarlo", draws=6, seed=s, **options) for s in (1, 1, 2)
    )
    xr.testing.assert_equal(first, again)
    xr.testing.assert_equal(first[list(raw.data_vars)], raw)
    assert (first["mass_formed_p16"] != other["mass_formed_p16"]).all()
    assert all((first[f"{name}_p16"] <= first[f"{name}_p84"]).all() for name in {*PROPERTIES} - {"sigma_v"})
    assert first["sigma_v_p16"].isnull().all()  # it was fixed


def test_monte_carlo_errors_do_not_depend_on_the_chunks(small_mocks, client):
    options = FEW | {
        "methods": "gaspex",
        "errors": "montecarlo",
        "draws": 5,
        "scheduler": client,
        "sigma": 100,
    }
    xr.testing.assert_equal(*(popfit.fit(small_mocks, chunk_size=size, **options) for size in (1, 4)))


@given(seed=st.integers(0, 10**6), share=st.floats(0.02, 0.98))
def test_quantile_regression_reaches_scikit_learns_loss(seed, share):
    rng = np.random.default_rng(seed)
    terms, values = np.c_[np.ones(50), rng.normal(size=(50, 2))], rng.normal(size=50)
    theirs = QuantileRegressor(quantile=share, alpha=0, fit_intercept=False).fit(terms, values).coef_
    left = [values - terms @ weights for weights in (quantile_regression(terms, values, share), theirs)]
    ours, reference = (np.maximum(share * each, (share - 1) * each).sum() for each in left)
    assert ours == pytest.approx(reference)


def test_stored_weights_predict_as_scikit_learn_does():
    rng = np.random.default_rng(0)
    inputs = rng.normal(size=(30, 7))
    with warnings.catch_warnings(action="ignore"):
        network = MLPRegressor(hidden_layer_sizes=HIDDEN_LAYERS, max_iter=3, random_state=0)
        network.fit(inputs, rng.normal(size=(30, 3)))
    layers = zip(network.coefs_, network.intercepts_, strict=True)
    weights = np.concatenate([part.ravel() for layer in layers for part in layer])
    np.testing.assert_allclose(evaluate(weights[None], inputs, 3)[0], network.predict(inputs))


def test_learning_finds_a_known_bias_and_scatter():
    rng = np.random.default_rng(0)
    names = Names(tuple(FEATURES), PROPERTIES)
    features = rng.uniform(-2, 2, (5000, len(names.features)))
    bias, scatter = 0.2 * features[:, [5]], 0.1 * 1.5 ** features[:, [0]]
    true = np.full((5000, len(PROPERTIES)), 10.0)
    fitted = true + bias + scatter * rng.standard_normal(true.shape)
    calibration = Calibration(learn(features[:3000], fitted[:3000], true[:3000], names, 0), names)
    ends = calibration.intervals(features[3000:], fitted[3000:])
    for end, share in zip(ENDS, (0.025, 0.16, 0.5, 0.84, 0.975), strict=True):
        assert np.mean(ends[f"a_v_{end}"] > 10) == pytest.approx(share, abs=0.04)
    width = (ends["a_v_high68"] - ends["a_v_low68"]) / (2 * norm.ppf(0.84) * scatter[3000:, 0])
    for side in (features[3000:, 0] < -1, features[3000:, 0] > 1):
        assert np.median(width[side]) == pytest.approx(1, abs=0.25)
    first = dict(zip(names.features, features[0], strict=True))
    assert calibration.outside(first) == []
    assert calibration.outside(first | {"log_snr_per_angstrom": 3}) == ["log_snr_per_angstrom"]


def test_coverage_counts_the_truths_inside():
    ends = {"true": [1, 1, 1, 1], "p16": [0, 2, 0, np.nan], "p84": [2, 3, 0.5, np.nan]}
    columns = {f"{name}_{end}": ("galaxy", values) for name in PROPERTIES for end, values in ends.items()}
    fits = xr.Dataset(columns | {"u_r": ("galaxy", [1, 1, 2, 2])}).expand_dims("method")
    shares = coverage(fits, {"all": fits["u_r"] > 0}).sel(property="a_v").squeeze()
    np.testing.assert_allclose(shares, [1 / 3, 1 / 2, 0, np.nan])


@pytest.fixture(scope="module")
def calibration(tmp_path_factory, client):
    path = tmp_path_factory.mktemp("calibration") / "cal.zarr"
    popfit.calibrate(path, size=700, snr="10,40", scheduler=client, **QUICK)
    return path


def test_a_calibration_covers_other_galaxies_and_leaves_the_raw_fit(
    calibration, small_atlas, tmp_path, client
):
    popfit.mocks(small_atlas, tmp_path / "mocks.zarr", galaxies=200, realisations=1, snr=20)
    raw = popfit.fit(tmp_path / "mocks.zarr", scheduler=client, **QUICK)
    fits = popfit.fit(tmp_path / "mocks.zarr", calibration=calibration, scheduler=client, **QUICK)
    xr.testing.assert_equal(fits[[*PROPERTIES, "chi2"]], raw[[*PROPERTIES, "chi2"]])
    for name in PROPERTIES:
        low95, low68, middle, high68, high95 = ends = [fits[f"{name}_{end}"] for end in ENDS]
        assert (np.diff(ends, axis=0) >= 0).all()
        true = fits[f"{name}_true"]
        # Three times the noise of 600 training mocks and 200 tests. benchmarks/intervals.py is stricter.
        assert float(((low68 <= true) & (true <= high68)).mean()) == pytest.approx(0.68, abs=0.12)
        assert float(((low95 <= true) & (true <= high95)).mean()) > 0.88
        assert float((middle > true).mean()) == pytest.approx(0.5, abs=0.13)
    assert np.mean(fits["outside_calibration"].values != "") < 0.05


def test_a_calibration_is_plain_data(calibration):
    with warnings.catch_warnings(action="error"):
        stored = xr.open_zarr(calibration).load()
    assert {variable.dtype.kind for variable in stored.data_vars.values()} == {"f", "b"}
    assert stored["coverage"].sel(group="all").notnull().all()


def test_intervals_scale_with_the_flux_and_reach_the_table(calibration, mock, tmp_path, cli):
    wavelength, flux, error = mock
    for name, scale in (("a.txt", 1), ("b.txt", 1e20)):
        write_text(tmp_path / name, wavelength, scale * flux, scale * error)
    outputs = ("-o", tmp_path / "f.zarr", "--table", tmp_path / "f.csv")
    code, out, _ = cli("fit", *tmp_path.glob("?.txt"), *outputs, "--calibration", calibration, *QUICK_FLAGS)
    assert (code, "calibrated 68%" in out) == (0, True)
    first, second = sorted(read_csv(tmp_path / "f.csv"), key=lambda row: row["name"])
    assert float(second["mass_formed_low68"]) == pytest.approx(1e20 * float(first["mass_formed_low68"]), 1e-4)
    assert float(second["a_v_high95"]) == pytest.approx(float(first["a_v_high95"]), abs=1e-4)
    assert "outside_calibration" not in first["flags"]


def test_a_spectrum_outside_the_calibration_is_flagged(calibration, mock):
    wavelength, flux, error = mock
    red = wavelength > 4800
    for spectrum, reason in (
        ((wavelength, flux, 20 * error), "log_snr_per_angstrom"),
        ((wavelength[red], flux[red], error[red]), "log_wavelength_min"),
    ):
        fits = popfit.fit(spectrum, calibration=calibration, **QUICK)
        assert "outside_calibration" in fits["flags"].item()
        assert reason in fits["outside_calibration"].item()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (("--methods", "tgaspex"), "--methods gaspex"),
        (("--dust", "ccm"), "--dust cf00"),
        (("--scan", "grid"), "--scan refine"),
        (("--av", "0.5"), "without --av"),
        (("--clip", "5"), "--clip 0 or 3"),
        (("--wavelength-range", "4000,5000"), "--wavelength-range 3800,6000"),
        (FEW_FLAGS, "without --age-range"),
        (("--library", "bc03-stelib"), "library"),
    ],
)
def test_a_calibration_for_other_settings_is_refused(calibration, data, tmp_path, cli, change, words):
    change = [data / word if word == "bc03-stelib" else word for word in change]
    start = ("fit", data / "dynbas", "-o", tmp_path / "f.zarr", "--calibration", calibration, *QUICK_FLAGS)
    assert_one_line(cli(*start, *change), 1, "cal.zarr", words)
    assert not (tmp_path / "f.zarr").exists()


def test_fits_on_the_grid_can_be_calibrated(small_mocks, tmp_path, client):
    settings = QUICK | {"scan": "grid", "sigma": 200, "scheduler": client}
    raw = popfit.fit(small_mocks, tmp_path / "raw.zarr", **settings)
    popfit.calibrate(tmp_path / "cal.zarr", like=tmp_path / "raw.zarr", size=200, scheduler=client)
    fits = popfit.fit(small_mocks, tmp_path / "fits.zarr", calibration=tmp_path / "cal.zarr", **settings)
    xr.testing.assert_equal(fits["a_v"], raw["a_v"])
    assert ((fits["a_v_low95"] <= fits["a_v_true"]) & (fits["a_v_true"] <= fits["a_v_high95"])).mean() > 0.7
