"""surveys-0.3.0.tar.xz holds what release_surveys_030.py wrote with popfit 0.3.0 (commit b901c27)."""

import re
import shutil

import numpy as np
import pytest
import xarray as xr

import popfit
import release_surveys_030 as release
from release_runs import assert_open_whole

FITTED = (
    *("chi2", "mass_formed", "mass_stellar_total", "log_age_mass", "log_z_light", "a_v", "sigma_v", "sfr_10"),
    *("flux_h_alpha", "nebular_velocity", "band_scale", "agn_fraction", "fwhm_broad"),
)
INTERVALS = ("mass_stellar_corrected", "log_age_light_low68", "a_v_high95", "mass_stellar_total_low68")
CLOSE = {"rtol": 1e-4, "atol": 1e-4}
ARCHIVE = "surveys-0.3.0.tar.xz"


@pytest.fixture
def survey(released, tmp_path, client):
    """Runs survey in a copy of a released folder."""

    def run(name, catalogue=release.CATALOGUE, **options):
        if not (tmp_path / name).exists():
            shutil.copytree(released / name, tmp_path / name)
        return popfit.survey(catalogue, tmp_path / name, scheduler=client, **release.OPTIONS | options).load()

    return run


def assert_as_released(now, then, names):
    for name in names:
        np.testing.assert_allclose(now[name], then[name], **CLOSE, err_msg=name)


def assert_rebuilt_as_released(one, pinned):
    spectrum = popfit.model_spectrum(one.squeeze("method"))
    expected = pinned["spectra"][one["name"].item()]
    for name, values in expected.items():
        near = 1e-4 * np.median(expected["flux"]) * (name != "used")
        np.testing.assert_allclose(spectrum[name][:: release.EVERY], values, 1e-4, near, err_msg=name)


def assert_updated(survey, name, released, finished, pinned):
    """Old rows keep their numbers and their models, beside a new one that has 0.3.0's too."""
    calibration = released / "finished" / "calibration.zarr"
    updated = survey(name, release.LONGER_CATALOGUE, update=True, calibration=calibration)
    assert_as_released(updated.isel(spectrum=slice(-1)), finished, (*FITTED, *INTERVALS))
    assert_as_released(updated.isel(spectrum=-1, method=0), pinned["added"], (*FITTED, *INTERVALS))
    for row in range(finished.sizes["spectrum"]):
        assert_rebuilt_as_released(updated.isel(spectrum=row), pinned)


def test_the_galaxies_take_every_part_of_the_model(finished):
    joint, nucleus, plain, prism = (finished.isel(spectrum=row, method=0) for row in range(4))
    assert joint["photometry_use"] == "joint" != plain["photometry_use"]
    assert "broad_lines" in nucleus["flags"].item()
    assert "sigma_v_assumed" in prism["flags"].item()
    assert plain["nebular_lines"].sum() > 0


@pytest.mark.filterwarnings("ignore:Failed to open Zarr store with consolidated")
def test_every_store_opens_whole(released, pinned):
    assert len(pinned["stores"]) == 6
    assert_open_whole(released, pinned["stores"])


@pytest.mark.parametrize("row", range(4))
def test_each_row_is_rebuilt_and_drawn(finished, pinned, row):
    one = finished.isel(spectrum=row)
    assert_rebuilt_as_released(one, pinned)
    drawn = [line.get_ydata() for axes in popfit.plot_fit(one).get_axes() for line in axes.lines]
    assert any(len(values) > 50 and np.isfinite(values).any() for values in drawn)


def test_a_finished_survey_is_left_as_it_is_and_then_updated(survey, released, finished, pinned):
    xr.testing.assert_equal(survey("finished", calibration_size=release.MOCKS), finished)
    assert_updated(survey, "finished", released, finished, pinned)


def test_a_survey_cut_off_in_its_fits_is_continued_and_updated(survey, released, finished, pinned):
    continued = survey("in-fits", calibration=released / "finished" / "calibration.zarr")
    assert_as_released(continued, finished, (*FITTED, *INTERVALS))
    # Metal-poor gas now has a calibration of its own.
    now, then = (one["flags"].values.ravel().tolist() for one in (continued, finished))
    assert [re.sub(r"\|log_oh_extrapolated", "", one) for one in now] == [
        re.sub(r"\|log_oh_extrapolated", "", one) for one in then
    ]
    assert_updated(survey, "in-fits", released, finished, pinned)


@pytest.mark.usefixtures("brief_learning")
def test_a_survey_cut_off_in_its_calibration_is_continued_and_updated(
    survey, released, finished, pinned, tmp_path
):
    continued = survey("in-calibration", calibration_size=release.MOCKS)
    assert_as_released(continued, finished, FITTED)
    assert (continued["a_v_low68"] <= continued["a_v_high68"]).all()
    paths = tmp_path / "in-calibration", released / "in-calibration", released / "finished"
    now, begun, then = (popfit.open(path / "calibration.zarr", unfinished=True) for path in paths)
    assert now.attrs["run_id"] == begun.attrs["run_id"]
    made_now = {"mock": slice(release.MOCKS // 2, None)}
    np.testing.assert_allclose(now["true"][made_now], then["true"][made_now], rtol=1e-6)
    for name in ("fitted", "features"):  # rounding may send a faint mock's fit to another minimum
        is_same = np.isclose(now[name][made_now], then[name][made_now], **CLOSE).all(axis=(1, 2))
        assert is_same.mean() >= 0.95, name
    assert_updated(survey, "in-calibration", released, finished, pinned)
