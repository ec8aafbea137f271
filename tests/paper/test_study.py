import shutil
import warnings

import numpy as np
import pytest
import xarray as xr
import zarr

import popfit
from helpers import FEW_SIGMAS, assert_one_line, assert_same_store, read_csv

pytestmark = pytest.mark.slow

SMALL = {"atlas_size": 20, "galaxies": 4, "realisations": 2, "snr": "20,30", "seed": 7, "report": False}
SMALL |= {"priors": FEW_SIGMAS}
STORES = ("atlas", "mocks", "fits", "residuals")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    popfit.study(folder, workers=2, **SMALL)
    return folder


@pytest.fixture
def priors(tmp_path):
    (tmp_path / "priors.toml").write_text(f"sigma_v = {FEW_SIGMAS['sigma_v']}")
    return "--priors", tmp_path / "priors.toml"


def test_results_depend_on_neither_workers_nor_chunks(study, tmp_path, client):
    popfit.study(tmp_path, scheduler=client, chunk_size=3, **SMALL)
    for name in STORES:
        assert_same_store(study / f"{name}.zarr", tmp_path / f"{name}.zarr")
    assert (study / "table1.csv").read_text() == (tmp_path / "table1.csv").read_text()


@pytest.mark.parametrize("name", STORES)
def test_bare_xarray_reads_each_store_without_a_warning(study, name):
    with warnings.catch_warnings(action="error"):
        dataset = xr.open_zarr(study / f"{name}.zarr").load()
    assert dataset["done"].all()
    assert {
        "format_version",
        "settings",
        "seed",
        "library_checksum",
        "popfit_version",
        "imf",
    } <= dataset.attrs.keys()
    assert all(v.attrs["units"] and v.attrs["description"] for v in dataset.variables.values())


def test_table_1_holds_the_percentiles_of_the_fits(study):
    fits, rows = popfit.open(study / "fits.zarr").load(), read_csv(study / "table1.csv")
    assert list(rows[0])[:7] == ["quantity", "method", "snr", "median", "p16", "p84", "precision"]
    assert len(rows) == 6 * fits.sizes["method"] * 2
    for row in rows:
        cell = fits.sel({"method": row["method"], "snr": float(row["snr"])})
        name = "mass_formed" if row["quantity"] == "mass" else row["quantity"]
        delta = (cell[name] - cell[f"{name}_true"]) / (
            cell[f"{name}_true"] if name in ("mass_formed", "sigma_v") else 1
        )
        expected = np.percentile(delta, [50, 16, 84])
        np.testing.assert_allclose(
            [float(row[key]) for key in ("median", "p16", "p84")], expected, atol=1e-12
        )
        assert float(row["median_low"]) <= float(row["median_high"])


def test_the_shared_scan_equals_a_fit_of_one_spectrum(study):
    where = {"galaxy": 2, "snr": 1, "realisation": 1}
    mock, shared = (popfit.open(study / f"{name}.zarr").isel(where).load() for name in ("mocks", "fits"))
    methods = ["gaspex", "dynbas2", "dynbas3", "tgaspex"]
    alone = popfit.fit(mock[["flux", "error"]], methods=methods, scan="grid", mask="none", clip=0)
    for name in ("chi2", "mass_formed", "log_age_light", "a_v", "sigma_v"):
        np.testing.assert_allclose(alone[name].squeeze(), shared[name].sel({"method": methods}), rtol=1e-4)


def test_a_damaged_mock_does_not_stop_the_shared_scan(study, tmp_path, client):
    shutil.copytree(study / "mocks.zarr", tmp_path / "mocks.zarr")
    flux = zarr.open_array(tmp_path / "mocks.zarr" / "flux")
    flux[0, 0, 0], flux[1, 0, 0, 100:110] = np.nan, np.nan
    fits = popfit.fit(tmp_path / "mocks.zarr", methods="gaspex", scan="grid", sigma=100, scheduler=client)
    assert int((fits["status"] != "ok").sum()) == 1
    assert int(fits["n_pixels"][1, 0, 0, 0]) == 4691


def test_the_commands_chain_to_the_studys_result(study, tmp_path, cli, on_worker, priors):
    atlas, mocks, fits = (tmp_path / f"{name}.zarr" for name in STORES[:3])
    assert cli("atlas", atlas, "--size", 20, "--seed", 7, *priors)[0] == 0
    assert cli("mocks", atlas, mocks, "--galaxies", 4, "--realisations", 2, "--seed", 7)[0] == 0
    assert cli("fit", mocks, "-o", fits, "--scan", "grid", "--methods", "gaspex", *on_worker)[0] == 0
    code, out, _ = cli("residuals", fits, "--table", tmp_path / "t.csv", *on_worker)
    assert code == 0
    assert "+0.108" in out  # the paper's first cell stands beside ours
    assert read_csv(tmp_path / "t.csv") == [
        row for row in read_csv(study / "table1.csv") if row["method"] == "gaspex"
    ]


@pytest.mark.parametrize(
    ("arguments", "word"),
    [
        (["--galaxies", "0"], "--galaxies"),
        (["--galaxies", "many"], "--galaxies"),
        (["--atlas-size", "10", "--galaxies", "11"], "--galaxies"),
        (["--atlas-size", "1e3"], "--atlas-size"),
        (["--snr", "20,-1"], "--snr"),
        (["--snr", "nan"], "--snr"),
        (["--methods", "tgaspx"], "tgaspex"),
        (["--seed", "-1"], "--seed"),
        (["--workers", "0"], "--workers"),
        (["--workers", "1", "--scheduler", "tcp://127.0.0.1:1"], "only one"),
        (["--no-such-flag"], "--no-such-flag"),
    ],
)
def test_an_impossible_option_gets_one_line(cli, tmp_path, arguments, word):
    assert_one_line(cli("study", tmp_path / "study", *arguments), 2, word)
    assert not (tmp_path / "study").exists()


def test_an_existing_study_is_kept(study, cli, priors):
    before = {path: path.stat().st_mtime_ns for path in study.rglob("*") if path.is_file()}
    sizes = ("--atlas-size", 20, "--galaxies", 4, "--realisations", 2, *priors)
    assert_one_line(cli("study", study, *sizes, "--seed", 8), 1, "seed was 7 and is now 8", "--overwrite")
    assert_one_line(cli("study", study, *sizes, "--seed", 7, "--methods", "gaspex"), 1, "methods")
    assert before == {path: path.stat().st_mtime_ns for path in study.rglob("*") if path.is_file()}


def test_table_1_is_printed_in_the_papers_shape(study, cli):
    lines = cli("residuals", study / "fits.zarr")[1].splitlines()
    headings = [line.split()[2:] for line in lines if line.startswith("SNRr")]
    assert headings == [
        [snr, "gaspex", "dynbas2", "dynbas3", "tgaspex", "starlight-like"] for snr in ("20", "30")
    ]
    rows = [row for row in read_csv(study / "table1.csv") if (row["quantity"], row["snr"]) == ("a_v", "30.0")]
    expected = [f"{float(row['median']):+.3f} / {float(row['precision']):.3f}" for row in rows]
    assert [line for line in lines if line.startswith("a_v")][1].split("  ")[-5:] == expected
