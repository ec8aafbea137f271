"""format1.tar.xz holds what release_runs.py wrote with popfit 0.1.0 (commit 5d0754d)."""

import json
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import popfit
import release_runs
from helpers import assert_one_line, read_csv
from popfit.stores.store import annotate
from popfit.stores.tables import TableTarget
from toy_library import write_toy_library

FINISHED = ("atlas", "mocks", "fits", "residuals", "basis", "calibration", "files", "default-fits")
NUMBERS = (
    "chi2",
    "mass_formed",
    "mass_stellar",
    "log_age_mass",
    "log_age_light",
    "log_z_mass",
    "a_v",
    "sigma_v",
)


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    folder = tmp_path_factory.mktemp("format1")
    with tarfile.open(Path(__file__).with_name("format1.tar.xz")) as archive:
        archive.extractall(folder, filter="data")
    write_toy_library(folder / "toy")
    return folder


def assert_same_numbers(now, then, names=NUMBERS):
    """To what another processor's rounding, and the descent's stopping rule, allow."""
    for name in (*names, "n_pixels"):
        np.testing.assert_allclose(now[name], then[name], rtol=1e-5, atol=1e-4, err_msg=name)
    assert (now["status"].values == then["status"].values).all()


@pytest.mark.parametrize("name", [*FINISHED, "unfinished"])
@pytest.mark.filterwarnings("ignore:Failed to open Zarr store with consolidated")
def test_a_released_store_opens_whole(released, name):
    expected = json.loads((released / "contents.json").read_text())[f"{name}.zarr"]
    found = release_runs.summary(popfit.open(released / f"{name}.zarr", unfinished=name == "unfinished"))
    assert found.keys() - {"fitter"} == expected.keys()
    for variable, (shape, content) in expected.items():
        content = content if isinstance(content, str) else pytest.approx(content, rel=1e-12)
        assert found[variable] == [shape, content], variable


def test_the_table_of_a_released_store_says_which_rows_are_trusted(released, tmp_path):
    fits = popfit.open(released / "fits.zarr").load()
    TableTarget(tmp_path / "table.csv", False).write_fits(fits)
    expected = popfit.trusted(fits).values.ravel().tolist()
    assert any(expected)
    assert [row["trusted"] == "True" for row in read_csv(tmp_path / "table.csv")] == expected


@pytest.mark.parametrize(("version", "code"), [(f"{popfit.__version__}.dev0", 0), ("99.0.0", 1)])
def test_only_a_later_releases_run_is_not_resumed(released, tmp_path, cli, version, code):
    path = shutil.copytree(released / "unfinished.zarr", tmp_path / "unfinished.zarr")
    annotate(str(path), popfit_version=version)
    command = ["fit", released / "mocks.zarr", "--methods", "dynbas2,tgaspex", "--library", released / "toy"]
    found, _, messages = cli(*command, "-o", path)
    assert (found, f"begun by popfit {version}" in messages) == (code, True)
    if code == 0:
        assert f"with popfit {version} and {popfit.__version__}," in popfit.methods(path)["text"]


def test_a_released_run_is_resumed(released, tmp_path, cli):
    path = shutil.copytree(released / "unfinished.zarr", tmp_path / "unfinished.zarr")
    before = popfit.open(path, unfinished=True).load()
    assert before["done"].values.tolist() == [True, True, False, False]
    command = ["fit", released / "mocks.zarr", "--methods", "dynbas2,tgaspex", "--library", released / "toy"]
    assert_one_line(cli(*command, "-o", path, "--dust", "ccm"), 1, "dust was")
    code, _, messages = cli(*command, "-o", path)
    assert (code, "begun by popfit 0.1.0" in messages) == (0, True)
    assert cli(*command, "-o", tmp_path / "fresh.zarr")[0] == 0
    resumed = popfit.open(path).load()
    xr.testing.assert_equal(resumed[list(before)].isel(galaxy=[0, 1]), before.isel(galaxy=[0, 1]))
    assert_same_numbers(resumed, popfit.open(tmp_path / "fresh.zarr"))


def test_fits_on_the_grid_and_their_residuals_are_the_releases(released, tmp_path, client):
    options = {"library": released / "toy", "scheduler": client, **release_runs.ON_GRID}
    now = popfit.fit(released / "mocks.zarr", tmp_path / "fits.zarr", **options)
    assert_same_numbers(now, popfit.open(released / "fits.zarr"))
    then = popfit.open(released / "residuals.zarr")
    np.testing.assert_allclose(popfit.residuals(released / "fits.zarr")["median"], then["median"], atol=1e-9)


def test_refined_fits_with_the_default_library_are_the_releases(released, tmp_path):
    assert_same_numbers(release_runs.fit_default_mocks(tmp_path), popfit.open(released / "default-fits.zarr"))


def test_a_released_calibration_gives_the_releases_intervals(released):
    options = {"calibration": released / "calibration.zarr", "library": released / "toy"}
    now = popfit.fit(released / "spectra", **options, **release_runs.TOY_FITS)
    intervals = ("mass_stellar_corrected", "log_age_light_low68", "a_v_high95")
    assert_same_numbers(now, popfit.open(released / "files.zarr"), (*NUMBERS, *intervals))


def test_a_released_fit_can_be_rebuilt_and_reported(released, tmp_path):
    fits = popfit.open(released / "files.zarr").isel(spectrum=1)
    fits["source"] = str(released / "spectra" / fits["name"].values.item())
    spectrum = popfit.model_spectrum(fits, library=released / "toy").squeeze("method")
    deviation = ((spectrum["flux"] - spectrum["model"]) / spectrum["error"]).where(spectrum["used"])
    assert float((deviation**2).sum()) == pytest.approx(fits["chi2"].values.item(), rel=1e-6)
    assert popfit.report(released / "calibration.zarr", tmp_path).sizes["figure"] == 1


def test_released_stores_are_verified_as_far_as_they_allow(released, tmp_path, cli):
    code, output, _ = cli("status", released, "--verify")
    assert (code, "has no checksums" in output) == (0, True)
    for name, chunk, size in (("files", "chi2", None), ("files", "a_v", 20), ("mocks", "flux", 400)):
        store = shutil.copytree(released / f"{name}.zarr", tmp_path / f"{chunk}.zarr")
        file = next(store.glob(f"{chunk}/c.*"))
        file.unlink() if size is None else file.write_bytes(file.read_bytes()[:size])
        code, output, _ = cli("status", store, "--verify")
        assert (code, f"{chunk}, rows 0 to" in output) == (1, True)


def test_a_released_store_is_updated(released, tmp_path, caplog):
    store = shutil.copytree(released / "files.zarr", tmp_path / "files.zarr")
    spectra, before = shutil.copytree(released / "spectra", tmp_path / "spectra"), popfit.open(store).load()
    shutil.copy(spectra / before["name"].values[1], spectra / f"z-{before['name'].values[1]}")
    options = {
        "calibration": released / "calibration.zarr",
        "library": released / "toy",
        **release_runs.TOY_FITS,
    }
    updated = popfit.fit(spectra, store, update=True, **options).load()
    assert "keeps rows from popfit 0.1.0" in caplog.text
    kept = [name for name in before if name != "source"]
    xr.testing.assert_equal(updated[kept].isel(spectrum=slice(-1)), before[kept])
    assert_same_numbers(updated, popfit.fit(spectra, **options))
    assert popfit.status(store, verify=True)["damage"].size == 0


@pytest.mark.parametrize("name", FINISHED)
def test_a_released_store_gains_the_labels_of_today(released, name):
    opened = popfit.open(released / f"{name}.zarr")
    assert opened.chunks is not None
    assert [name for name, one in opened.variables.items() if not one.attrs.get("long_name")] == []
    if "method" in opened.dims:
        last = opened["method"].values[-1]
        assert opened.sel(fitter=last)["method"] == last
    if "log_age_mass_true" in opened:
        assert "log10(age / yr)" in opened["log_age_mass_true"].attrs["description"]
