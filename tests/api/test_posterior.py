"""A survey's posterior, as its users meet it."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from astropy.table import Table

import popfit
from any_galaxy import as_arrays, mock_at
from helpers import assert_one_line
from popfit.graphs import fit_tasks
from popfit.models.cosmology import cosmology

FILES = ("spec-0355-51788-0532.fits", "spec-0378-52146-0183.fits", "spec-0596-52370-0523.fits")
QUICK = {"report": False, "wavelength_range": (3800, 5400), "lines": False}
ENDS = {"low95": 2.5, "low68": 16, "corrected": 50, "high68": 84, "high95": 97.5}


@pytest.fixture(scope="module")
def catalogue(data, tmp_path_factory):
    header, *rows = (data / "sdss" / "catalogue.csv").read_text().splitlines()
    chosen = [f"{data}/sdss/{row}" for row in rows if any(name in row for name in FILES)]
    path = tmp_path_factory.mktemp("posterior") / "galaxies.csv"
    path.write_text("\n".join([header, *chosen]))
    return path


@pytest.fixture(scope="module")
def run(catalogue):
    popfit.survey(catalogue, folder := catalogue.with_name("run"), **QUICK)
    return folder


@pytest.fixture(scope="module")
def fits(run):
    return popfit.open(run).load()


@pytest.fixture(scope="module")
def mock():
    arrays, options = as_arrays(mock_at(0.3, 0).galaxy)
    return lambda **more: popfit.survey(arrays, **options | {"lines": False} | more)


def test_what_is_quoted_is_the_draws_and_each_draw_is_a_galaxy(run):
    draws, table = popfit.posterior(run).load(), popfit.table(run)
    assert dict(draws.sizes) == {"spectrum": 3, "draw": 200} and draws["name"].values.tolist() == list(FILES)
    assert table.colnames == Table.read(run / "catalogue.fits").colnames
    assert table.colnames[:9] == [
        "name",
        "status",
        "trusted",
        "flags",
        "redshift",
        "redshift_low68",
        "redshift_high68",
        "object_class",
        "mass_stellar_total_corrected",
    ]
    for name in (name for name in draws if f"{name}_low95" in table.colnames and name != "agn_fraction"):
        for end, share in ENDS.items():
            np.testing.assert_allclose(
                table[f"{name}_{end}"], np.percentile(draws[name], share, axis=1), 1e-5, 1e-6
            )
    assert (draws["sfr_10"] <= 10.001 * draws["sfr_100"]).all()
    assert (draws["log_age_90"] < draws["log_age_50"]).all() and (draws["a_v"] >= 0).all()
    assert (draws["mass_stellar"] < draws["mass_formed"]).all()
    np.testing.assert_allclose(10.0 ** draws["log_ssfr"], draws["sfr_100"] / draws["mass_stellar"], 1e-4)
    age = cosmology("Planck18").age
    waited = age(table["redshift"].data[:, None]) - age(draws["redshift_50"].values)
    np.testing.assert_allclose(waited.to_value("yr"), 10.0 ** draws["log_age_50"], 1e-3)
    assert (table["effective_draws"] > 20).all() and (table["log_z_mass_error_systematic"] > 0.02).all()


def test_the_folder_has_its_three_stores_and_small_draws(run, fits, cli):
    intervals = xr.open_zarr(run / "intervals.zarr")
    np.testing.assert_array_equal(intervals["a_v_low68"], fits["a_v_low68"])
    assert popfit.priors(run / "calibration.zarr") == popfit.priors(run) == popfit.priors()
    chunks = (
        file for file in run.glob("fits.zarr/*_draws/**/*") if file.is_file() and file.suffix != ".json"
    )
    assert sum(file.stat().st_size for file in chunks) < 3 * 50_000
    assert cli("status", run, "--verify")[0] == 0


def test_draws_depend_on_the_seed_and_the_galaxy_alone(catalogue, fits, tmp_path, client):
    header, *rows = catalogue.read_text().splitlines()
    (tmp_path / "last.csv").write_text(f"{header}\n{rows[-1]}")
    alone = popfit.survey(tmp_path / "last.csv", scheduler=client, **QUICK)
    np.testing.assert_array_equal(alone["a_v_draws"][0], fits["a_v_draws"][-1])
    reseeded = popfit.survey(tmp_path / "last.csv", seed=1, **QUICK)
    assert (reseeded["a_v_draws"] != alone["a_v_draws"]).all()


def test_no_systematics_leaves_out_the_librarys_shift_and_nothing_else(catalogue, run, fits, tmp_path):
    plain = popfit.survey(
        catalogue, shutil.copytree(run, tmp_path / "run"), systematics="none", **QUICK
    ).load()
    np.testing.assert_allclose(fits["a_v_error_noise"], (plain["a_v_high68"] - plain["a_v_low68"]) / 2)
    assert (plain["a_v_error_systematic"] == 0).all()
    xr.testing.assert_equal(popfit.posterior(plain)["dust_slope"], popfit.posterior(fits)["dust_slope"])
    assert (
        popfit.table(tmp_path / "run")["a_v_low68"][0] == plain["a_v_low68"][0, 0] != fits["a_v_low68"][0, 0]
    )


def test_a_run_keeps_its_priors_and_lends_them(catalogue, tmp_path, monkeypatch):
    priors = {"a_v": {"distribution": "uniform", "low": 0.3, "high": 0.4}}
    first = popfit.survey(catalogue, tmp_path / "a", priors=priors, draws=30, **QUICK).load()
    assert first.sizes["draw"] == 30 and (abs(first["a_v_draws"] - 0.35) <= 0.0501).all()
    assert popfit.priors(first)["a_v"] == priors["a_v"]
    second = popfit.survey(catalogue, calibration=tmp_path / "a" / "calibration.zarr", **QUICK)
    np.testing.assert_array_equal(second["a_v_draws"], first["a_v_draws"])
    monkeypatch.setattr(fit_tasks, "fit_item", pytest.fail)
    xr.testing.assert_equal(popfit.survey(catalogue, tmp_path / "a", **QUICK).load(), first)
    with pytest.raises(popfit.PopfitError, match="exists, but"):
        popfit.survey(catalogue, tmp_path / "a", priors={}, **QUICK)


def test_another_seed_loses_no_row_of_a_file_that_has_gone(data, tmp_path):
    files = [shutil.copy(data / "sdss" / "spectra" / name, tmp_path) for name in FILES[:2]]
    (tmp_path / "list.csv").write_text("\n".join(["path", *FILES[:2]]))
    first = popfit.survey(tmp_path / "list.csv", tmp_path / "run", **QUICK).load()
    Path(files[0]).unlink()
    later = popfit.survey(tmp_path / "list.csv", tmp_path / "run", update=True, seed=1, **QUICK)
    np.testing.assert_array_equal(later["a_v_draws"], first["a_v_draws"])


def test_raw_values_gain_the_posterior_of_another_run(catalogue, run, fits, tmp_path):
    like = {"calibration": run / "calibration.zarr"}
    assert "a_v_low68" not in popfit.survey(catalogue, tmp_path, posterior=False, **QUICK | like)
    np.testing.assert_array_equal(
        popfit.survey(catalogue, tmp_path, **QUICK | like)["a_v_draws"], fits["a_v_draws"]
    )


def test_a_prior_on_the_mass_leaves_a_flux_without_a_scale_alone(mock):
    heavy = {"log_mass": {"distribution": "uniform", "low": 8, "high": 12}}
    runs = (mock(flux_unit="relative", distance=None, priors=priors)["a_v_draws"] for priors in (None, heavy))
    np.testing.assert_array_equal(*runs)


def test_a_run_without_a_posterior_stays_so(catalogue, tmp_path, cli):
    for options in ({"posterior": False}, {}):
        assert "a_v_low68" not in popfit.survey(catalogue, tmp_path, **QUICK | options)
    with pytest.raises(popfit.PopfitError, match="has no posterior"):
        popfit.posterior(tmp_path)
    assert_one_line(
        cli("plot", tmp_path, FILES[0], "--corner", "-o", tmp_path / "a.png"), 1, "has no posterior"
    )
    with pytest.raises(popfit.PopfitError, match="began without a posterior"):
        popfit.survey(catalogue, tmp_path, posterior=True, **QUICK)


@pytest.mark.slow
@pytest.mark.usefixtures("brief_learning")
def test_a_calibration_can_follow_a_posterior_without_another_fit(
    catalogue, run, fits, tmp_path, client, monkeypatch
):
    folder = shutil.copytree(run, tmp_path / "run")
    monkeypatch.setattr(fit_tasks, "fit_item", pytest.fail)
    for options in ({"calibration_size": 200}, {}):
        calibrated = popfit.survey(catalogue, folder, scheduler=client, **QUICK | options)
        assert "draw" not in calibrated.dims and (calibrated["a_v_high68"] != fits["a_v_high68"]).all()
    again = popfit.survey(catalogue, folder, posterior=True, **QUICK)
    np.testing.assert_array_equal(again["a_v_high68"], fits["a_v_high68"])


@pytest.mark.parametrize(
    ("options", "named"),
    [
        (["--posterior", "--methods", "dynbas3"], "no posterior for this model"),
        (["--posterior", "--calibration", "fresh"], "one or the other"),
        (["--no-posterior", "--library", "default", "--priors", "empty.toml"], "--no-posterior"),
        (["--draws", "30000"], "--draws"),
    ],
)
def test_options_that_contradict_each_other(catalogue, options, named, tmp_path, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "empty.toml").touch()
    code, _, message = cli("survey", catalogue, "out", *options)
    assert code == 2 and named in message and not (tmp_path / "out").exists()


def test_what_is_fixed_has_no_interval_and_monte_carlo_adds_its_own(mock):
    fixed = {"distribution": "fixed", "value": -0.4}
    one = mock(av=0.5, sigma=120, priors={"log_z": fixed}, errors="montecarlo", draws=5).squeeze()
    assert (one["a_v_corrected"], one["sigma_v_corrected"]) == (0.5, 120) and np.isnan(one["a_v_low68"])
    assert one["mass_formed_p16"] < one["mass_formed_p84"] and one.sizes["draw"] == 200
    assert (abs(one["parameter_draws"].sel(parameter="log_z") + 0.4) < 1e-3).all()


def test_a_prior_that_the_data_contradict_is_not_trusted(mock):
    assert "poor_posterior" not in mock()["flags"].item()
    young = {
        "rise": {"distribution": "fixed", "value": -10},
        "rate_step": {"distribution": "fixed", "value": 0},
    }
    wrong = mock(priors=young | {"a_v": {"distribution": "uniform", "low": 4, "high": 5}})
    assert "poor_posterior" in wrong["flags"].item() and not popfit.trusted(wrong)


def test_arrays_take_an_array_of_redshifts():
    galaxies = [as_arrays(mock_at(redshift, 1).galaxy) for redshift in (0.2, 0.9)]
    stacked = {name: np.array([arrays[name] for arrays, _ in galaxies]) for name in galaxies[0][0]}
    options = galaxies[1][1] | {"lines": False}
    both = popfit.survey(stacked, **options | {"redshift": np.array([0.2, 0.9])})
    np.testing.assert_array_equal(
        both["a_v_draws"][1], popfit.survey(galaxies[1][0], **options)["a_v_draws"][0]
    )
    assert popfit.plot_fit(both.isel(spectrum=0)).axes
    with pytest.raises(popfit.UsageError, match="shape"):
        popfit.survey(stacked, **options | {"redshift": [0.1, 0.2, 0.3]})


def test_predicted_magnitudes_scatter_about_the_measured_and_widen_beyond_them(run, fits):
    predicted = popfit.predict(fits.isel(spectrum=[0]), ["g", "ks"])
    measured = 23.9 - 2.5 * np.log10(fits["band_flux_g"][0].item())
    assert predicted["mag_g"].dims == ("spectrum", "draw")
    assert predicted["mag_g"].median() == pytest.approx(fits["model_mag_g"][0].item(), abs=0.03)
    assert abs(predicted["mag_g"].median() - measured) < 0.3
    assert predicted["mag_ks"].std() > 3 * predicted["mag_g"].std() > 0


def test_pooled_libraries_share_the_draws_in_the_first_ones_imf(catalogue, data, tmp_path, cli):
    libraries = "--library", "default", "--library", data / "emiles-padova"
    assert cli("survey", catalogue, tmp_path, *libraries, "--systematics", "none", "--no-report")[0] == 0
    pooled = popfit.open(tmp_path).load().squeeze("method")
    is_second = pooled["parameter_draws"].sel(parameter="library") == 1
    assert (is_second.sum("draw") == 100).all() and pooled.attrs["imf"] == "Kroupa"
    # E-MILES counts remnants and has Salpeter's IMF, which would raise these by 0.2 dex or more.
    surviving = np.log10(pooled["mass_stellar_draws"] / pooled["mass_formed_draws"])
    assert (
        abs(surviving.where(is_second).median("draw") - surviving.where(~is_second).median("draw")) < 0.04
    ).all()
    own = pooled["parameter_draws"].sel(parameter="log_mass")
    np.testing.assert_allclose(pooled["mass_formed_draws"] / 10.0**own, np.where(is_second, 0.67, 1), 1e-4)
    magnitudes = popfit.predict(pooled.isel(spectrum=0), "r")["mag_r"]
    assert np.ptp(magnitudes.values) < 0.1
    text = popfit.methods(tmp_path)["text"]
    assert 'in equal shares with those of "E-MILES' in text and "intervals include the differences" in text


def test_the_figures_show_the_quoted_values(run, fits, tmp_path, cli):
    one = fits.isel(spectrum=0)
    value = f"A_V = {one['a_v_corrected'].item():.2f}"
    figure = popfit.plot_fit(one, frame="observed", fnu=True)
    assert any(value in text.get_text() for axes in figure.axes for text in axes.texts)
    spectrum = next(axes for axes in figure.axes if "µJy" in axes.get_ylabel() and "f_" in axes.get_ylabel())
    wavelength, flux = next(line for line in spectrum.lines if line.get_label() == "data").get_data()
    scale = 10.0 ** int(spectrum.get_ylabel().split("{")[1].split("}")[0])
    in_g = np.nanmedian(flux[(wavelength > 4300) & (wavelength < 5200)]) * scale
    assert in_g == pytest.approx(one["band_flux_g"].item() * one["aperture_fraction"].item(), rel=0.4)
    assert any(value in axes.get_title() for axes in popfit.plot_fit(one, corner=True).axes)
    assert cli("plot", run, FILES[0], "--corner", "-o", tmp_path / "corner.pdf")[0] == 0


def test_arviz_reads_the_draws(fits):
    arviz = pytest.importorskip("arviz_stats")
    draws = popfit.posterior(fits)[["mass_formed", "log_age_mass", "a_v"]].expand_dims("chain")
    assert (arviz.ess(draws).to_dataarray().min("variable") > 0.5 * fits["effective_draws"].squeeze()).all()
