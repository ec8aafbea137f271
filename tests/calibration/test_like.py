"""Calibrations that take their set-up from an earlier run."""

import numpy as np
import pytest

import popfit

pytestmark = pytest.mark.slow


def test_like_takes_the_set_up_of_a_run(data, tmp_path, cli, on_worker, brief_learning):
    spectrum = data / "spectra" / "spec-0266-51602-0001.fits"
    settings = {"methods": "gaspex", "wavelength_range": (3800, 6000), "dust": "calzetti"}
    popfit.fit(spectrum, tmp_path / "raw.zarr", **settings)
    made = ("-o", tmp_path / "cal.zarr", "--like", tmp_path / "raw.zarr", "--size", 200, *on_worker)
    code, out, _ = cli("calibrate", *made)
    assert (code, "lower limits" in out) == (0, True)
    fits = popfit.fit(spectrum, calibration=tmp_path / "cal.zarr", **settings)
    assert not any(word in fits["outside_calibration"].item() for word in ("snr", "wavelength", "resolution"))
    assert 10 < np.log10(fits["mass_formed_corrected"].item()) < 11
    assert popfit.report(tmp_path / "cal.zarr")["figure"].values.tolist() == ["coverage"]
