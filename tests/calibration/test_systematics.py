"""--systematics real: the mocks' faults, the library term, and the columns that they add."""

import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.polynomial import legendre

import popfit
from helpers import assert_one_line
from popfit.calibration.intervals import KINDS, Calibration
from popfit.calibration.library_term import Difference, library_term, measure_difference
from popfit.calibration.realism import emission_lines, flux_error, real_tile
from popfit.calibration.settings import Systematics
from popfit.graphs.atlas import make_galaxies, synthesiser
from popfit.graphs.training_mocks import _own_pixels
from popfit.models.settings import FitSettings
from popfit.readers.libraries import LibraryRef
from popfit.readers.library_terms import find_library_term, shipped_differences
from popfit.readers.stored_calibration import LEARNT, names_in
from popfit.schema.fits import PROPERTIES
from popfit.stages import calibrate
from popfit.synthesis.settings import AtlasSettings

pytestmark = pytest.mark.slow

QUICK = {"wavelength_range": (3800, 5400), "methods": "gaspex"}
AGE, A_V = PROPERTIES.index("log_age_light"), PROPERTIES.index("a_v")


def test_flux_errors_have_the_stated_rms():
    wavelength, sizes = np.linspace(4000, 7000, 400), Systematics(0.1, 0.03, 0.01)
    logs = np.log([flux_error(wavelength, sizes, 0, index) for index in range(3000)])
    terms = legendre.legfit(np.linspace(-1, 1, 400), logs.T, 10)
    power = np.square(terms).mean(axis=1) / (2 * np.arange(11) + 1)
    np.testing.assert_allclose(np.sqrt([*power[:2], power[2:].sum()]), [0.1, 0.03, 0.01], rtol=0.1)


def test_with_every_size_at_zero_the_galaxies_are_the_atlas():
    library, atlas = LibraryRef.find(None), AtlasSettings(wavelength_range=(4700, 6700))
    none = Systematics(dust_spread=0, line_strength=0, other_histories=0)
    plain = real_tile(synthesiser(library, atlas), atlas, none, 0)
    made = make_galaxies(library, atlas, range(len(plain["flux"])))
    ratio = plain["flux"] / made["flux"]  # the dust is steeper, about the same V band
    np.testing.assert_allclose(ratio[:, atlas.wavelength.searchsorted(5500)], 1, atol=1e-3)
    assert np.median(ratio[:, 0]) < 1 < np.median(ratio[:, -1])
    assert not emission_lines(plain, atlas.wavelength).any()

    real = real_tile(synthesiser(library, atlas), atlas, replace(none, other_histories=0.3), 0)
    changed = ~np.isclose(real["log_age_mass_true"], made["log_age_mass_true"])
    assert changed.mean() == pytest.approx(0.3, abs=0.1)


def test_the_mocks_lines_are_case_b_behind_their_dust():
    wavelength = np.arange(4700.0, 6700.0, 0.5)
    galaxy = {"h_alpha": 2.0, "tau_v": 1.0, "dust_slope": 0.7, "sigma_v_true": 60.0}
    [lines] = emission_lines({name: np.array([value]) for name, value in galaxy.items()}, wavelength)
    for centre, flux in ((6562.8, 2.0), (4861.3, 2.0 / 2.86)):
        found = 0.5 * lines[np.abs(wavelength - centre) < 7].sum()
        assert found == pytest.approx(flux * np.exp(-((centre / 5500) ** -0.7)), rel=0.01)


def test_a_difference_is_measured_for_each_kind_of_galaxy():
    rng = np.random.default_rng(0)
    own = {name: np.ones(9000) for name in PROPERTIES}
    own["log_age_light"], own["log_z_light"] = np.repeat(KINDS, 1000, axis=0).T
    offsets = np.linspace(-0.4, 0.4, 9)
    shift = np.repeat(offsets, 1000) + rng.normal(0, 0.05, 9000)
    found = measure_difference(own, own | {"a_v": own["a_v"] + shift, "mass_formed": 10**shift})
    for column in (A_V, PROPERTIES.index("mass_formed")):
        np.testing.assert_allclose(found.median[:, column], offsets, atol=0.01)
        np.testing.assert_allclose(found.scatter[:, column], 0.05, rtol=0.1)
    assert not found.scatter[:, AGE].any()


def test_the_term_treats_the_libraries_alike():
    differences = [Difference(np.full((1, 1), median), np.full((1, 1), 0.4)) for median in (0.3, 0.6)]
    np.testing.assert_allclose(np.ravel(library_term(differences)), [0.3, 0.5])
    np.testing.assert_allclose(np.ravel(library_term(differences, False)), [0, 0.34**0.5], atol=1e-4)
    assert len(shipped_differences()) == 4


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("systematics")
    runpy.run_path(str(Path(__file__).parents[2] / "workflows" / "example_spectra.py"))["main"](
        folder / "spectra"
    )
    popfit.fit(folder / "spectra", folder / "raw.zarr", **QUICK)
    return folder


@pytest.fixture(scope="module")
def real(run, client, brief_learning):
    return popfit.calibrate(
        run / "cal.zarr", like=run / "raw.zarr", size=200, systematics="real", scheduler=client
    )


def test_mocks_borrow_the_errors_and_masks_of_real_spectra(data, tmp_path):
    spectrum = data / "spectra" / "spec-0266-51602-0001.fits"
    fits = popfit.fit(spectrum, tmp_path / "raw.zarr", **QUICK)
    [pixels] = _own_pixels(str(tmp_path / "raw.zarr"), [0]).values()
    seen = popfit.model_spectrum(fits).isel(method=0).sel(wavelength=pixels.wavelength)
    np.testing.assert_allclose(pixels.error, seen["error"])
    assert not seen["used"].values[pixels.bad].any()
    assert 40 < np.median(pixels.resolution_kms) < 80


def test_noise_and_systematics_add_up_to_the_interval(run, real):
    fits = popfit.fit(run / "spectra", calibration=run / "cal.zarr", **QUICK).squeeze("method")
    half = np.log10(fits["mass_formed_high68"] / fits["mass_formed_low68"]) / 2
    parts = np.hypot(fits["mass_formed_error_noise"], fits["mass_formed_error_systematic"])
    np.testing.assert_allclose(half, parts, rtol=0.1)
    assert (fits["sigma_v_error_systematic"] > 0).all()
    assert (fits["log_age_mass_high95"] <= np.log10(13.8e9) + 1e-9).all()


def test_datasets_serve_as_like_and_as_calibration(run, real, monkeypatch):
    raw = popfit.open(run / "raw.zarr")
    again = popfit.calibrate(run / "cal.zarr", like=raw, size=200, systematics="real")
    assert again.attrs["run_id"] == real.attrs["run_id"]
    spectrum = raw["source"].values[0]
    by_path, by_dataset = (popfit.fit(spectrum, calibration=one, **QUICK) for one in (run / "cal.zarr", real))
    assert by_dataset.equals(by_path)
    with pytest.raises(popfit.PopfitError, match="not the calibration that its store holds"):
        popfit.fit(spectrum, calibration=real.assign(residual_scale=2 * real["residual_scale"]), **QUICK)

    calls = []
    monkeypatch.setattr(calibrate, "write_calibration", lambda *arguments: calls.append(arguments))
    popfit.calibrate(run / "cal.zarr", like=raw.isel(spectrum=2, method=0), size=200, systematics="real")
    [(_, _, _, training, _, _, lent)] = calls
    assert set(training.spectra) == {0}
    assert training.run != raw.attrs["fingerprint"]
    np.testing.assert_array_equal(
        _own_pixels(lent, [0])[0].error, _own_pixels(run / "raw.zarr", [2])[2].error
    )


def test_the_whole_galaxy_s_mass_is_less_certain_than_the_aperture_s(real):
    calibration = Calibration(
        {name: real[name].values[0] for name in LEARNT}, names_in(real.encoding["source"])
    )
    fit = real["features"].values[:5, 0], real["fitted"].values[:5, 0]
    found = calibration.intervals(*fit, np.full(5, 4.0))
    np.testing.assert_allclose(found["mass_stellar_total_corrected"], 4 * found["mass_stellar_corrected"])
    whole, part = (
        np.log10(found[f"{name}_high68"] / found[f"{name}_corrected"])
        for name in ("mass_stellar_total", "mass_stellar")
    )
    np.testing.assert_allclose(whole, np.hypot(part, 0.1))


def test_a_user_s_own_term_comes_from_a_second_library(run, data, cli):
    files = sorted((data / "sdss" / "spectra").iterdir())[:16]
    own = popfit.fit(files, **QUICK)
    other = popfit.fit(files[::-1], run / "other.zarr", library=data / "bc03-stelib", **QUICK)
    term = find_library_term(run / "other.zarr", LibraryRef.find(None), FitSettings(), own)
    opened = find_library_term(popfit.open(run / "other.zarr"), LibraryRef.find(None), FitSettings(), own)
    np.testing.assert_array_equal(opened, term)
    change = other["a_v"].values[::-1] - own["a_v"].values
    assert term.offset[0][A_V] == pytest.approx(np.median(change) / 2, abs=1e-4)

    command = "calibrate", "-o", run / "no.zarr", "--like", run / "raw.zarr", "--library-term"
    assert_one_line(cli(*command, run / "other.zarr"), 2, "need --systematics real")
    assert_one_line(cli(*command, run / "other.zarr", "--systematics", "real"), 1, "at least 15")
    assert_one_line(cli(*command, run / "raw.zarr", "--systematics", "real"), 1, "the same library")
