"""What popfit export writes is read by other libraries, and fitted by popfit, as the store is."""

import json

import numpy as np
import pytest
import xarray as xr
from astropy import units
from astropy.table import Table

import popfit
from helpers import FEW, assert_one_line, read_csv, write_text

QUICK = {"methods": "tgaspex,dynbas2", **FEW}


@pytest.fixture(scope="module")
def mocks(small_atlas, tmp_path_factory):
    path = tmp_path_factory.mktemp("export") / "mocks.zarr"
    popfit.mocks(small_atlas, path, galaxies=2, realisations=2, wavelength_range=(3700, 5200))
    return path


@pytest.fixture(scope="module")
def fits(mocks):
    popfit.fit(mocks, path := mocks.with_name("fits.zarr"), **QUICK)
    return path


@pytest.fixture(scope="module")
def folder(mocks):
    popfit.export(mocks, path := mocks.with_name("files"))
    return path


def assert_same_in_netcdf(path, dataset):
    with xr.open_dataset(path, engine="h5netcdf") as read:
        assert (read.coords.keys(), read.data_vars.keys()) == (
            dataset.coords.keys(),
            dataset.data_vars.keys(),
        )
        for name, variable in dataset.variables.items():
            np.testing.assert_equal(read[name].values.tolist(), variable.values.tolist())
            assert (read[name].dims, read[name].attrs) == (variable.dims, variable.attrs)
            assert variable.dtype.kind in "OUT" or read[name].dtype == variable.dtype
        attrs = dict(read.attrs)
    attrs |= {name: json.loads(attrs[name]) for name in attrs.pop("json_attributes").split()}
    assert attrs == dataset.attrs


@pytest.mark.parametrize("kind", ["mocks", "fits"])
def test_a_store_comes_back_from_netcdf_with_its_attributes(request, cli, tmp_path, kind):
    store = request.getfixturevalue(kind)
    assert cli("export", store, tmp_path / "out.nc")[:2] == (0, f"Exported: {tmp_path / 'out.nc'}\n")
    assert_same_in_netcdf(tmp_path / "out.nc", popfit.open(store))
    assert [path.name for path in tmp_path.iterdir()] == ["out.nc"]


def test_a_selection_keeps_its_shape_in_netcdf_and_its_own_attributes(fits, tmp_path):
    chosen = popfit.open(fits).sel(fitter="dynbas2", snr=30)
    popfit.export(chosen, tmp_path / "out.nc")
    assert isinstance(chosen.attrs["settings"], dict)
    assert_same_in_netcdf(tmp_path / "out.nc", chosen)


def test_a_fit_that_was_read_from_netcdf_gives_the_same_surface(fits, tmp_path):
    fit = popfit.export(popfit.open(fits).isel(galaxy=0, snr=0, realisation=0), tmp_path / "out.nc")
    read = xr.load_dataset(tmp_path / "out.nc")
    np.testing.assert_array_equal(*(popfit.chi2_surface(one, a_v=1, sigma_v=90) for one in (fit, read)))
    np.testing.assert_array_equal(*(popfit.model_spectrum(one)["model"] for one in (fit, read)))


def test_the_files_and_the_truth_are_those_of_the_mocks(mocks, folder):
    store = popfit.open(mocks).load()
    catalogue, truth = read_csv(folder / "catalogue.csv"), read_csv(folder / "truth.csv")
    assert len({row["name"] for row in catalogue}) == 8
    for listed, row in zip(catalogue, truth, strict=True):
        one = store.sel(galaxy=int(row["galaxy"]), snr=float(row["snr"]), realisation=int(row["realisation"]))
        table = Table.read(folder / listed["path"])
        assert (listed["name"], table["flux"].unit) == (row["name"], units.solLum / units.AA)
        for column in ("wavelength", "flux", "error"):
            np.testing.assert_array_equal(table[column], one[column])
        for name in ("mass_stellar", "log_age_light", "log_z_mass", "a_v", "sigma_v"):
            assert float(row[name]) == one[f"{name}_true"]
        assert float(row["burst_age"]) == one["burst_age"]


def test_exported_mocks_give_the_fits_of_the_store(fits, folder, tmp_path):
    of_files = popfit.fit(folder / "catalogue.csv", tmp_path / "f.zarr", **QUICK).load()
    of_store = popfit.open(fits).load()
    assert of_files.attrs["settings"] == of_store.attrs["settings"]
    assert of_files["name"].values.tolist() == [row["name"] for row in read_csv(folder / "truth.csv")]
    for name in ("status", "flags", "n_pixels", "chi2", "coefficients", "a_v", "sigma_v", "mass_stellar"):
        np.testing.assert_array_equal(of_files[name].values.ravel(), of_store[name].values.ravel(), name)


def test_a_broken_file_changes_no_default_but_an_observed_one_does(folder, mock, tmp_path, caplog):
    first = min((folder / "spectra").iterdir())
    (tmp_path / "broken.fits").write_bytes(b"")
    options = {"methods": "gaspex", "sigma": 100}
    assert popfit.fit([tmp_path / "broken.fits", first], **options).attrs["settings"]["mask"] == []
    assert popfit.fit([first, write_text(tmp_path / "s.txt", *mock)], **options).attrs["settings"]["mask"]
    assert "defaults for observed spectra" in caplog.text


def test_an_export_warns_of_a_mask_that_it_leaves_out(mocks, tmp_path, caplog):
    dataset = popfit.open(mocks)
    popfit.export(dataset, tmp_path / "plain")
    assert "but not" not in caplog.text
    popfit.export(dataset.assign(mask=dataset["wavelength"] < 4000), tmp_path / "masked")
    assert "but not mask" in caplog.text


def test_one_galaxy_of_an_atlas_keeps_its_number(small_atlas, tmp_path):
    galaxy = popfit.open(small_atlas).sel(galaxy=623)
    popfit.export(galaxy, tmp_path)
    [row] = read_csv(tmp_path / "truth.csv")
    assert (row["name"], float(row["a_v"])) == ("galaxy000623", float(galaxy["a_v_true"]))
    table = Table.read(tmp_path / "spectra" / "galaxy000623.fits")
    assert table.colnames == ["wavelength", "flux"]
    np.testing.assert_array_equal(table["flux"], galaxy["flux"])


def test_overwrite_removes_the_earlier_export_and_nothing_else(mocks, cli, tmp_path):
    popfit.export(mocks, tmp_path)
    (tmp_path / "spectra" / "mine.fits").write_text("mine")
    assert_one_line(cli("export", mocks, tmp_path), 1, "catalogue.csv", "--overwrite")
    popfit.export(popfit.open(mocks).sel(snr=30, realisation=1), tmp_path, overwrite=True)
    listed = {row["path"] for row in read_csv(tmp_path / "catalogue.csv")}
    assert len(listed) == 2
    assert {f"spectra/{path.name}" for path in (tmp_path / "spectra").iterdir()} == listed | {
        "spectra/mine.fits"
    }


def test_what_cannot_be_exported_is_refused_in_one_line(mocks, fits, cli, tmp_path):
    (tmp_path / "mine.nc").write_text("mine")
    assert_one_line(cli("export", mocks, tmp_path / "mine.nc"), 1, "mine.nc", "--overwrite")
    assert_one_line(cli("export", fits, tmp_path / "files"), 2, "holds fits", ".nc")
    assert_one_line(cli("export", mocks, tmp_path / "all.fits"), 2, "all.fits", ".nc")
    assert_one_line(cli("export", mocks, mocks), 2, "mocks.zarr")
    assert_one_line(cli("export", mocks, mocks / "inside"), 2, "within the store")
    assert_one_line(cli("export", tmp_path / "none.zarr", tmp_path / "out.nc"), 1, "no such store")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("mine.nc", "mine")]
