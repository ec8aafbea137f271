"""Calibrations that take their set-up from an earlier run."""

import numpy as np
import pytest
import xarray as xr

import popfit

pytestmark = pytest.mark.usefixtures("brief_learning")
QUICK = {"methods": "gaspex", "wavelength_range": (3800, 6000)}


def test_fits_on_the_grid_can_be_calibrated(small_mocks, tmp_path, client):
    settings = QUICK | {"scan": "grid", "sigma": 200, "scheduler": client}
    raw = popfit.fit(small_mocks, tmp_path / "raw.zarr", **settings)
    popfit.calibrate(tmp_path / "cal.zarr", like=tmp_path / "raw.zarr", size=200, scheduler=client)
    fits = popfit.fit(small_mocks, tmp_path / "fits.zarr", calibration=tmp_path / "cal.zarr", **settings)
    xr.testing.assert_equal(fits["a_v"], raw["a_v"])
    assert ((fits["a_v_low95"] <= fits["a_v_true"]) & (fits["a_v_true"] <= fits["a_v_high95"])).mean() > 0.7


def test_like_takes_the_set_up_of_a_run(data, tmp_path, cli, on_worker):
    spectrum, settings = data / "spectra" / "spec-0266-51602-0001.fits", QUICK | {"dust": "calzetti"}
    popfit.fit(spectrum, tmp_path / "raw.zarr", **settings)
    made = ("-o", tmp_path / "cal.zarr", "--like", tmp_path / "raw.zarr", "--size", 200, *on_worker)
    code, out, _ = cli("calibrate", *made)
    assert (code, "lower limits" in out) == (0, True)
    fits = popfit.fit(spectrum, calibration=tmp_path / "cal.zarr", **settings)
    assert not any(word in fits["outside_calibration"].item() for word in ("snr", "wavelength", "resolution"))
    assert 10 < np.log10(fits["mass_formed_corrected"].item()) < 11
    assert popfit.report(tmp_path / "cal.zarr")["figure"].values.tolist() == ["coverage"]
