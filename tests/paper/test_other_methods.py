"""Users' functions and other codes' tables as rows of Table 1."""

import logging
import sys

import numpy as np
import pandas as pd
import pytest

import popfit
from helpers import assert_one_line, plain_nnls
from popfit.models.resampling import Resampler, pixel_bounds, source_edges
from popfit.schema.methods import GASPEX_AGES_YR


@pytest.fixture(scope="module")
def fits(small_mocks, tmp_path_factory):
    path = tmp_path_factory.mktemp("fits") / "fits.zarr"
    popfit.fit(small_mocks, path, methods="gaspex", sigma=200, av=0.4)
    return path


@pytest.fixture(scope="module")
def truth(small_mocks, tmp_path_factory):
    folder = tmp_path_factory.mktemp("exported")
    popfit.export(small_mocks, folder)
    return pd.read_csv(folder / "truth.csv")


def test_scipys_nnls_on_gaspexs_basis_gives_gaspexs_row(small_mocks):
    """It searches the paper's grid of A_V by brute force."""
    library = popfit.library().sel(metallicity=[0.2, 0.4, 1, 2.5], age=list(GASPEX_AGES_YR), method="nearest")
    spectra = library["ssp_flux"].stack(template=("metallicity", "age")).T
    wavelength = popfit.open(small_mocks)["wavelength"].values
    basis = Resampler(source_edges(spectra["wavelength"].values), *pixel_bounds(wavelength), 200.0).rows(
        np.ascontiguousarray(spectra.values)
    )
    log_age = np.log10(spectra["age"].values)

    def nnls(mock):
        design, data = basis / mock["error"].values, (mock["flux"] / mock["error"]).values
        depths = 0.05 * np.arange(71)
        found = [plain_nnls(design * np.exp(-tau * (wavelength / 5500) ** -0.7), data) for tau in depths]
        best = np.argmin([chi2 for _, chi2 in found])
        masses = found[best][0]
        return {
            "mass_formed": masses.sum(),
            "log_age_mass": masses @ log_age / masses.sum(),
            "a_v": 1.0857 * depths[best],
        }

    mocks = popfit.open(small_mocks).isel(galaxy=[0, 2, 4], snr=[0], realisation=[0])
    both = popfit.fit(mocks, methods={"gaspex": None, "scipy": nnls}, scan="grid", sigma=200)
    assert 'also fitted with our function "scipy"' in popfit.methods(both)["text"]
    table = popfit.residuals(both).sel(quantity=["mass", "log_age_mass", "a_v"])
    for name in ("median", "precision"):
        np.testing.assert_allclose(*(table[name].sel(fitter=one) for one in ("scipy", "gaspex")), atol=2e-3)


@pytest.mark.parametrize(
    ("wrong", "words"),
    [
        (lambda: 1 / 0, "raised ZeroDivisionError"),
        (lambda: exit(3), "raised SystemExit"),
        (lambda: 4.0, "not a dict"),
        (lambda: {"mass_form": 1}, "did you mean 'mass_formed'"),
        (lambda: {"a_v": [1, 2]}, "not one number"),
        (lambda: {"a_v": np.nan}, "no finite"),
    ],
)
def test_a_function_that_goes_wrong_fails_only_that_mock(small_mocks, wrong, words):
    mocks = popfit.open(small_mocks).isel(galaxy=[0, 1], snr=[0], realisation=[0])
    marked = float(mocks["flux"][1, 0, 0, 0])

    def mine(mock):
        first = float(mock["flux"][0])
        mock["flux"][:] = 0
        return wrong() if first == marked else {"a_v": 0.5}

    status = popfit.fit(
        mocks, methods=[mine, {"next": lambda mock: {"a_v": mock["flux"].sum() / mock["flux"].sum()}}]
    )["status"].values.reshape(2, 2)
    assert words in status[1, 0]
    assert [status[0, 0], *status[:, 1]] == ["ok"] * 3


def test_an_edited_function_does_not_continue_the_old_ones_store(small_mocks, tmp_path):
    mocks = popfit.open(small_mocks).isel(galaxy=[0], snr=[0])
    for _ in range(2):
        popfit.fit(mocks, tmp_path / "f.zarr", methods={"mine": lambda mock: {"a_v": 1}})
    assert 'They were fitted with our function "mine"' in popfit.methods(tmp_path / "f.zarr")["text"]
    with pytest.raises(popfit.PopfitError, match="functions"):
        popfit.fit(mocks, tmp_path / "f.zarr", methods={"mine": lambda mock: {"a_v": 2}})


@pytest.mark.parametrize("methods", [{"tgaspex": len}, {"mine": 3}, {"": len}, {}])
def test_a_method_needs_a_name_of_its_own_and_a_function(small_mocks, methods):
    with pytest.raises(popfit.UsageError):
        popfit.fit(small_mocks, methods=methods)


def test_only_mocks_take_such_methods(mock):
    for command in (popfit.fit, popfit.survey):
        with pytest.raises(popfit.UsageError, match="works only in popfit study"):
            command(mock, methods="posterior")


@pytest.mark.parametrize("suffix", ["csv", "txt", "parquet"])
def test_masses_ten_per_cent_too_high_show_that_bias(fits, truth, tmp_path, suffix):
    table = truth.assign(
        mass_formed=1.1 * truth["mass_formed"], a_v_low68=0.0, a_v_high68=truth["a_v"].median()
    )
    table = table.sample(frac=1, random_state=0).dropna(axis=1)
    path = tmp_path / f"heavy.{suffix}"
    table.to_parquet(path) if suffix == "parquet" else table.to_csv(
        path, index=False, sep={"csv": ",", "txt": " "}[suffix]
    )
    row = popfit.residuals(fits, results=path).sel(fitter="heavy")
    np.testing.assert_allclose(row["median"].T, [[0.1, 0, 0, 0, 0, 0]] * 2, atol=1e-9)
    np.testing.assert_allclose(row["coverage68"].sel(quantity="a_v"), 0.5)


def test_what_a_table_lacks_or_has_too_much_of_is_said(fits, truth, tmp_path, caplog):
    table = truth[["name", "mass_formed", "a_v"]].rename(columns={"a_v": "av"})[1:].copy()
    table.loc[1, "name"], table.loc[2, "name"] = "nobody", f"spectra/{table.loc[2, 'name']}.fits"
    table.assign(mass_formed=0.0).to_csv(tmp_path / "some.csv", index=False)
    with caplog.at_level(logging.WARNING, "popfit"):
        row = popfit.residuals(fits, results=tmp_path / "some.csv").sel(fitter="some")
    for words in ("'nobody'", "a_v (is it av?)", "2 of the 24", truth["name"][0], "far from the truth"):
        assert words in caplog.text
    assert int(row["n_fits"].sum()) == 22


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("name,a_v\nx,1\n", "names none of these mocks"),
        ("name,weight\nNAME,1\n", "has none of the columns"),
        ("galaxy,a_v\n1,1\n", "the column name"),
        ("name,a_v\nNAME,1\nNAME,2\n", "several rows"),
        ("", "the column name"),
    ],
)
def test_a_table_that_cannot_be_used_gets_an_error(fits, truth, tmp_path, cli, text, words):
    (tmp_path / "bad.csv").write_text(text.replace("NAME", truth["name"][0]))
    code, _, messages = cli("residuals", fits, "--results", tmp_path / "bad.csv")
    assert code == 1
    assert "bad.csv" in messages.splitlines()[-1] and words in messages.splitlines()[-1]


def test_a_table_may_not_take_a_methods_name(fits, truth, tmp_path, cli):
    truth[["name", *["mass_formed", "log_age_mass", "log_age_light", "log_z_mass", "a_v", "sigma_v"]]].to_csv(
        tmp_path / "gaspex.csv", index=False
    )
    assert_one_line(cli("residuals", fits, "--results", tmp_path / "gaspex.csv"), 2, "two methods")


def test_a_survey_of_mocks_is_the_posterior_and_not_the_papers_method(small_mocks, cli, tmp_path):
    mocks = popfit.open(small_mocks).isel(galaxy=[0, 1], snr=[0], realisation=[0])
    run = popfit.survey(mocks, tmp_path, lines=False, report=False)
    row = popfit.residuals(run).sel(fitter="posterior", quantity="a_v")
    assert float(row["median"].squeeze()) == pytest.approx(
        float((run["a_v_corrected"] - run["a_v_true"]).compute().median())
    )
    printed = cli("residuals", tmp_path)[1]
    assert "posterior" in printed and "+0.101" not in printed


def test_a_function_that_no_worker_could_load_is_refused(small_mocks, monkeypatch):
    script = vars(sys.modules["__main__"])
    monkeypatch.setitem(script, "helper", None)
    exec("import functools\n@functools.cache\ndef helper(): return 1", script)
    helper = script["helper"]
    with pytest.raises(popfit.UsageError, match="uses helper, which must be moved"):
        popfit.fit(small_mocks, methods={"mine": lambda mock: {"a_v": helper()}})
