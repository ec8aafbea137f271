"""Calibrations that are reused: from the user's cache, and those that come with popfit."""

import runpy
import shutil
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import popfit
from popfit.calibration.intervals import Names
from popfit.calibration.reuse import covers
from popfit.graphs.reused_calibration import KEPT_MOCKS, recipe_of
from popfit.graphs.training_mocks import fit_training_mocks
from popfit.models.constants import FWHM_PER_SIGMA, SPEED_OF_LIGHT_KMS
from popfit.models.library import Library, sampled_fwhm
from popfit.stores import kept_calibrations
from popfit.stores.kept_calibrations import SHIPPED, read_kept
from popfit.stores.settings import as_json

WORKFLOW = runpy.run_path(str(Path(__file__).parents[2] / "workflows" / "shipped_calibrations.py"))
QUICK = {"calibration_size": 200, "wavelength_range": (3900, 5200), "report": False, "lines": False}
REMEDY = "run python workflows/shipped_calibrations.py"


def resolution_as_shipped(library, wavelength):
    """They were made while the default library was taken to have 3 Å FWHM below 3540 Å, not 1 Å."""
    in_miles = (library.wavelength >= 3540) & (library.wavelength <= 7350)
    fwhm = sampled_fwhm(library.wavelength, np.where(in_miles, 2.5, 3.0))
    return (
        np.interp(wavelength, library.wavelength, fwhm) * (SPEED_OF_LIGHT_KMS / FWHM_PER_SIGMA) / wavelength
    )


@pytest.mark.parametrize("name", WORKFLOW["SURVEYS"])
def test_a_shipped_calibration_is_that_of_todays_model(name, monkeypatch):
    monkeypatch.setattr(Library, "resolution_kms", resolution_as_shipped)
    kept = read_kept(SHIPPED / f"{name}.npz")
    job, training = WORKFLOW["job_and_training"](name)
    assert kept.recipe == recipe_of(job, training), REMEDY
    now = fit_training_mocks(job, training, Names.of(job.settings), "", range(KEPT_MOCKS))
    np.testing.assert_allclose(now["true"], kept.arrays["true"], rtol=1e-4, atol=1e-20, err_msg=REMEDY)
    # Another processor may take a few fits along another path.
    is_same = np.isclose(now["features"], kept.arrays["features"], atol=0.005).all(axis=(1, 2))
    assert is_same.mean() >= 0.8, REMEDY


def test_other_spectra_are_not_covered():
    _, made = WORKFLOW["job_and_training"]("sdss")
    assert covers(as_json(made), made)
    for change in (
        {"redshifts": tuple(z + 1 for z in made.redshifts)},
        {"snrs": (300.0,) * len(made.snrs)},
        {"instruments": tuple(one._replace(resolution_kms=300.0) for one in made.instruments)},
        {"instruments": tuple(one._replace(high=5000.0) for one in made.instruments)},
        {"bands": ((("fuv", 0.1), ("g", 0.02)),) * len(made.bands)},
    ):
        assert not covers(as_json(made), replace(made, **change)), list(change)


@pytest.fixture(scope="module")
def spectrum(data):
    return data / "spectra" / "spec-0266-51602-0001.fits"


def test_an_sdss_file_takes_the_shipped_one_and_says_so(spectrum, tmp_path, cli):
    code, out, _ = cli("survey", spectrum, tmp_path, "--no-report")
    assert (code, "popfit's own for SDSS" in out) == (0, True)
    fit = popfit.open(tmp_path).squeeze().load()
    assert 0.1 < np.log10(fit["mass_formed_high68"] / fit["mass_formed_low68"]) < 0.6
    assert "outside_calibration" not in fit["flags"].item()
    written = popfit.open(tmp_path / "calibration.zarr").attrs["run_id"]
    assert cli("survey", spectrum, tmp_path, "--no-report")[0] == 0
    assert popfit.open(tmp_path / "calibration.zarr").attrs["run_id"] == written
    assert cli("status", tmp_path, "--verify")[0] == 0


@pytest.mark.slow
@pytest.mark.usefixtures("brief_learning")
def test_the_cache_serves_the_next_run_and_does_no_harm(spectrum, tmp_path, monkeypatch, client):
    cache = tmp_path / "cache"
    monkeypatch.setattr(kept_calibrations, "users_folder", lambda: cache)

    def survey(name, **options):
        fits = popfit.survey(spectrum, tmp_path / name, scheduler=client, **QUICK | options)
        return fits["a_v_low68"].values.item(), popfit.open(tmp_path / name / "calibration.zarr").attrs.get(
            "reused"
        )

    end, origin = survey("first")
    assert origin is None
    assert survey("second") == (end, f"the one made for {tmp_path / 'first'}")
    [file] = cache.iterdir()
    contents = bytearray(file.read_bytes())
    contents[len(contents) // 2] ^= 1
    file.write_bytes(contents)
    assert survey("damaged") == (end, None)
    assert survey("second", calibration="fresh") == (end, None)
    assert survey("other-seed", seed=1)[1] is None
    shutil.rmtree(cache)
    cache.touch()  # which not even root can write into
    assert survey("unwritable") == (end, None)


def test_other_code_has_another_cache(monkeypatch, tmp_path):
    (tmp_path / "models").mkdir()
    monkeypatch.setattr(kept_calibrations, "_DECIDING", [SimpleNamespace(__path__=[tmp_path])])
    digests = set()
    for source in ("A = 1", "A = 2"):
        (tmp_path / "models" / "dust.py").write_text(source)
        digests.add(kept_calibrations._code_digest.__wrapped__())
    assert len(digests) == 2
