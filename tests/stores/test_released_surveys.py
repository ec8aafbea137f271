"""surveys-0.2.0.tar.xz holds what release_surveys.py wrote with popfit 0.2.0 (commit d951182)."""

import shutil

import numpy as np
import pytest
import xarray as xr

import popfit
import release_surveys as release
from release_runs import summary

pytestmark = pytest.mark.slow

STELLAR = ("chi2", "mass_formed", "log_age_mass", "log_z_light", "a_v", "sigma_v", "mass_stellar_total")
INTERVALS = ("mass_stellar_corrected", "log_age_light_low68", "a_v_high95", "mass_stellar_total_low68")
ARCHIVE = "surveys-0.2.0.tar.xz"


def assert_as_released(now, released, names):
    then = popfit.open(released / "finished")
    for name in names:
        np.testing.assert_allclose(now[name], then[name], rtol=1e-5, atol=1e-4, err_msg=name)


def test_every_released_call_keeps_its_parameters_and_defaults(pinned):
    calls = release.public_calls()
    for name, parameters in pinned["calls"].items():
        positional = [key for key, (kind, *_) in parameters.items() if kind == "POSITIONAL_OR_KEYWORD"]
        assert list(calls[name])[: len(positional)] == positional
        for key, (kind, *default) in parameters.items():
            assert calls[name][key][0] == kind
            assert name == "survey" or calls[name][key][1:] == default, (name, key)
        assert all(len(calls[name][key]) == 2 for key in calls[name].keys() - parameters.keys())


def test_fit_and_calibrate_keep_their_defaults(pinned, tmp_path, client):
    def within(now, then):
        return {key: within(now[key], then[key]) for key in then} if isinstance(then, dict) else now

    assert within(release.default_settings(tmp_path, client), pinned["defaults"]) == pinned["defaults"]


@pytest.mark.filterwarnings("ignore:Failed to open Zarr store with consolidated")
def test_every_store_opens_whole(released, pinned):
    assert len(pinned["stores"]) == 6
    for name, expected in pinned["stores"].items():
        found = summary(popfit.open(released / name, unfinished=True).drop_vars("fitter", errors="ignore"))
        assert found == {
            variable: [shape, content if isinstance(content, str) else pytest.approx(content, rel=1e-12)]
            for variable, (shape, content) in expected.items()
        }


def test_a_finished_survey_is_left_as_it_is(released, tmp_path, client):
    folder = shutil.copytree(released / "finished", tmp_path / "finished")
    again = popfit.survey(release.CATALOGUE, folder, scheduler=client, report=False, **release.OPTIONS)
    xr.testing.assert_equal(again.load(), popfit.open(released / "finished").load())


@pytest.mark.usefixtures("brief_learning")
@pytest.mark.parametrize("name", ["in-fits", "in-calibration"])
def test_an_unfinished_survey_is_continued_with_its_own_model(released, tmp_path, client, name):
    folder = shutil.copytree(released / name, tmp_path / name)
    continued = popfit.survey(release.CATALOGUE, folder, scheduler=client, report=False, **release.OPTIONS)
    assert_as_released(continued, released, STELLAR)
    assert (continued["a_v_low68"] <= continued["a_v_high68"]).all()
    now, then = (popfit.open(path / "calibration.zarr") for path in (folder, released / "finished"))
    for variable in ("true", "fitted", "features"):
        np.testing.assert_allclose(np.median(np.abs(now[variable] - then[variable]).values), 0, atol=1e-5)


def test_a_released_calibration_is_applied_with_its_own_model(released, tmp_path):
    options = {name: value for name, value in release.OPTIONS.items() if name != "calibration_size"}
    calibration = released / "finished" / "calibration.zarr"
    now = popfit.survey(release.CATALOGUE, tmp_path, calibration=calibration, report=False, **options)
    assert_as_released(now, released, (*STELLAR, *INTERVALS))
