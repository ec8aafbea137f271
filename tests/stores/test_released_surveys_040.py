"""surveys-0.4.0.tar.xz holds what release_surveys_040.py wrote with popfit 0.4.0."""

import shutil

import numpy as np
import pytest
import xarray as xr

import popfit
import release_surveys_040 as release
from release_runs import assert_open_whole

ARCHIVE = "surveys-0.4.0.tar.xz"


def test_every_store_opens_whole(released, pinned):
    assert len(pinned["stores"]) == 4
    assert_open_whole(released, pinned["stores"])


def test_the_stored_draws_predict_the_same_magnitudes(finished, pinned):
    assert finished["photometry_use"].values.ravel().tolist() == ["joint", "alone", "", "alone"]
    np.testing.assert_allclose(release.predicted(finished), pinned["predicted"], atol=1e-3, equal_nan=False)


def test_the_methods_tell_how_each_redshift_was_had(finished):
    text = popfit.methods(finished)["text"]
    for words in ("that had none was found", "of spectra were checked", "its prior held the mass"):
        assert words in text
    assert "The Na D lines were masked" in text
    assert "except for a_v (uniform: low 0, high 3)" in text


def test_a_survey_that_was_cut_off_is_continued(released, finished, tmp_path, client):
    folder = shutil.copytree(released / "in-fits", tmp_path / "run")
    begun = popfit.open(folder, unfinished=True).load()
    assert begun["done"].values.tolist() == [True, True, False, False]
    continued = popfit.survey(release.CATALOGUE, folder, scheduler=client, **release.OPTIONS).load()
    xr.testing.assert_equal(continued.isel(spectrum=[0, 1]), begun.isel(spectrum=[0, 1]))
    # Another processor rounds otherwise, and so takes other draws.
    for name in ("log_age_light", "a_v"):
        assert (continued[f"{name}_corrected"] > finished[f"{name}_low95"]).all()
        assert (continued[f"{name}_corrected"] < finished[f"{name}_high95"]).all()
    assert continued["redshift"][2].item() == pytest.approx(0.05, abs=1e-3)
