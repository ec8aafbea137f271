"""What a fit of mocks refuses or says, and its graph when it is not computed."""

import dask
import numpy as np
import pytest
from dask.utils import key_split

import popfit
from helpers import FEW, FEW_FLAGS

QUICK = ("--methods", "gaspex", "--sigma", 150, *FEW_FLAGS)
ONE = ("--galaxies", 1, "--realisations", 1, "--snr", 20)


def test_mocks_say_when_the_atlas_is_shorter_than_their_range(cli, small_atlas, tmp_path):
    code, _, said = cli("mocks", small_atlas, tmp_path / "m.zarr", *ONE, "--wavelength-range", "2824,5470")
    assert code == 0
    assert "the mocks cover 3300–5470 Å; for 2824–5470 Å, make the atlas with" in said
    assert "cover" not in cli("mocks", small_atlas, tmp_path / "usual.zarr", *ONE)[2]


def test_each_step_says_where_its_default_cuts_wider_spectra(cli, tmp_path):
    atlas, mocks, wide = tmp_path / "a.zarr", tmp_path / "m.zarr", ("--wavelength-range", "2824,5470")
    cli("atlas", atlas, "--size", 1, *wide)
    assert "the mocks cover 3300–5470 Å; the default" in cli("mocks", atlas, tmp_path / "cut.zarr", *ONE)[2]
    assert "cover" not in cli("mocks", atlas, mocks, *ONE, *wide)[2]
    said = cli("fit", mocks, "-o", tmp_path / "f.zarr", *QUICK)[2]
    assert "the spectra cover 2824–5470 Å, and 3300–5470 Å is fitted" in said
    assert popfit.open(tmp_path / "f.zarr")["n_outside"].values.item() == 3300 - 2824
    assert "cover" not in cli("fit", mocks, "-o", tmp_path / "g.zarr", *QUICK, *wide)[2]
    assert popfit.open(tmp_path / "g.zarr")["n_outside"].values.item() == 0


def test_a_range_beyond_the_mocks_or_the_library_is_named(small_mocks, data, stelib, caplog):
    popfit.fit(popfit.open(small_mocks), wavelength_range=(4000, 9000), compute=False)
    assert "the spectra cover 3300–8000 Å, and 4000–8000 Å is fitted" in caplog.text
    popfit.fit(small_mocks, library=data / "bc03-stelib", wavelength_range=(10, 5000), compute=False)
    assert f"so only {stelib.wavelength[0]:g}–5000 Å is used" in caplog.text


@pytest.mark.parametrize("option", [("--resolving-power", 1000), ("--fwhm", 6), ("--disperser", "muse")])
def test_a_resolution_is_refused_for_spectra_that_were_never_blurred(cli, small_mocks, tmp_path, option):
    code, _, said = cli("fit", small_mocks, "-o", tmp_path / "f.zarr", *option)
    assert (code, said.count("\n")) == (2, 1)
    assert f"{option[0]} does not blur them" in said


def test_mocks_that_the_user_has_changed_may_have_a_resolution(small_mocks, caplog):
    mocks = popfit.open(small_mocks).isel(galaxy=[0]).compute()
    with pytest.raises(popfit.UsageError, match="does not blur them"):
        popfit.fit(mocks, resolving_power=1000, compute=False)
    blurred = mocks.assign(flux=mocks["flux"].rolling(wavelength=5, center=True, min_periods=1).mean())
    popfit.fit(blurred, resolving_power=1000, ebv=0.1, compute=False)
    assert "unless they have that resolution" in caplog.text
    assert "--ebv corrects them as if" in caplog.text


def test_residuals_refuses_fits_that_all_failed_and_counts_those_that_did(cli, small_mocks, tmp_path, caplog):
    cli("fit", small_mocks, "-o", tmp_path / "f.zarr", *QUICK, "--wavelength-range", "8500,9000")
    code, printed, said = cli("residuals", tmp_path / "f.zarr", "-o", tmp_path / "r.zarr")
    assert (code, printed, said.count("\n")) == (1, "", 1)
    assert "f.zarr: no fit succeeded" in said
    assert not (tmp_path / "r.zarr").exists()
    mocks = popfit.open(small_mocks).isel(galaxy=[0, 1], snr=[0]).compute()
    mocks["flux"][0, 0, 0] = np.nan
    found = popfit.residuals(popfit.fit(mocks, methods="gaspex", sigma=150, **FEW))
    assert "1 of the 4 fits by gaspex failed" in caplog.text
    assert (found["n_fits"] == 3).all()


def test_an_update_keeps_the_residuals(small_mocks, tmp_path):
    mocks, path = popfit.open(small_mocks).isel(galaxy=[3, 0], snr=[1]), tmp_path / "f.zarr"
    options = {"methods": "gaspex", "sigma": 150, "chunk_size": 1, **FEW}
    before = popfit.fit(mocks, path, **options).compute()
    next((path / "a_v").glob("c.1*")).unlink()
    after = popfit.fit(mocks, path, update=True, **options)
    np.testing.assert_array_equal(after["a_v_residual"], before["a_v"] - before["a_v_true"])


def test_the_lazy_graph_nests_the_scans_and_gives_the_fits(small_mocks, client):
    mocks = popfit.open(small_mocks).isel(galaxy=[5], snr=0)
    options = {"methods": "gaspex,dynbas2", "scan": "grid", "wavelength_range": (3900, 4400), **FEW}
    lazy = popfit.fit(mocks, compute=False, **options)
    assert dask.is_dask_collection(lazy)
    graph = dict(lazy.__dask_graph__())
    needs = {}
    for key in graph:
        needs.setdefault(key_split(key), set()).update(map(key_split, dask.core.get_dependencies(graph, key)))
    assert needs["lowest_sigma"] == {"scan_sigma"}
    assert needs["scan_dust"] == {"lowest_sigma"}
    assert needs["lowest_dust"] == {"lowest_sigma", "scan_dust"}
    assert needs["fit_spectra"] == {"lowest_dust"}
    expected = popfit.fit(mocks, scheduler=client, **options)
    for found in (lazy.compute(), client.compute(lazy).result()):
        assert found.equals(expected)


def test_a_lazy_fit_writes_nothing_and_is_for_python_alone(cli, small_mocks, tmp_path):
    with pytest.raises(popfit.UsageError, match="compute=False writes nothing"):
        popfit.fit(small_mocks, tmp_path / "f.zarr", compute=False)
    assert "--compute" not in cli("fit", "--help")[1]
