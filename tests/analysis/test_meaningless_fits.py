"""Data that cannot give a number do not give a trusted one."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import popfit
from any_galaxy import mock_at, problem_of, survey_row
from helpers import FEW, C
from popfit.analysis.noise import invalid_pixels
from popfit.fitting.fitter import fit_problem
from popfit.fitting.scans.descent import Descent
from popfit.measures.blends import CENTRES, is_apart, line_groups
from popfit.measures.line_results import ModelledSpectrum
from popfit.measures.lines import fit_lines
from popfit.models.galaxy import BandFlux
from popfit.models.photometry import observed_magnitude
from popfit.readers.catalogue import Entry
from popfit.readers.inputs import load_items
from popfit.readers.options import Overrides
from popfit.readers.spectra.file_masks import filled_gaps
from popfit.schema.flags import is_trusted
from popfit.schema.lines import BLENDS
from popfit.schema.methods import METHODS

PER_PIXEL = ("wavelength", "flux", "error", "bad", "resolution_kms")


@pytest.fixture(scope="module")
def sdss(data):
    path = next((data / "sdss").rglob("spec-0355-51788-0532.fits"))
    return load_items(Entry(str(path)), Overrides(), 0, 1)[0].galaxy


@pytest.fixture(scope="module")
def whole(sdss):
    return survey_row(sdss)


def with_arrays(galaxy, **arrays):
    [spectrum] = galaxy.spectra
    return replace(galaxy, spectra=(replace(spectrum, **arrays),))


def with_error_scaled(galaxy, pixels, factor):
    error = galaxy.spectra[0].error.copy()
    error[pixels] *= factor
    return with_arrays(galaxy, error=error)


def cut(galaxy, pixels):
    return with_arrays(galaxy, **{name: getattr(galaxy.spectra[0], name)[pixels] for name in PER_PIXEL})


@pytest.mark.parametrize("size", [35, 100, 1000])
def test_a_short_spectrum_is_not_trusted(sdss, whole, size):
    row = survey_row(cut(sdss, slice(1500, 1500 + size)))
    assert "short_range" in row["flags"] and not is_trusted(row["flags"])
    assert is_trusted(whole["flags"])


def with_own_bands(galaxy, factor=1.0):
    [spectrum] = galaxy.spectra
    magnitudes = {band: observed_magnitude(spectrum.wavelength, spectrum.flux, band) for band in "gri"}
    photometry = tuple(BandFlux(band, factor * 10 ** (-0.4 * value)) for band, value in magnitudes.items())
    return replace(galaxy, photometry=photometry)


def test_three_bands_do_not_make_up_for_a_short_spectrum(sdss):
    row = survey_row(cut(with_own_bands(sdss), slice(1500, 1600)))
    assert row["photometry_use"] == "joint" and "short_range" in row["flags"]


@pytest.mark.parametrize("power", [-1.2, 0, 1.2])
def test_a_tilt_against_the_bands_of_a_joint_fit_is_flagged(sdss, power):
    [spectrum] = sdss.spectra
    tilt = (spectrum.wavelength / 6200) ** power
    row = survey_row(
        with_arrays(with_own_bands(sdss), flux=spectrum.flux * tilt, error=spectrum.error * tilt)
    )
    assert ("slit_loss" in row["flags"]) == bool(power)


@pytest.mark.parametrize("factor", [1e-3, 1e-6, 1e-12])
@pytest.mark.parametrize("pixels", [slice(1500, 1501), slice(1500, 1510)])
def test_errors_that_are_far_too_small_cost_only_their_pixels(sdss, whole, pixels, factor):
    row = survey_row(with_error_scaled(sdss, pixels, factor))
    assert row["n_invalid"] == whole["n_invalid"] + pixels.stop - pixels.start
    assert row["sigma_v"] == pytest.approx(whole["sigma_v"], abs=2)
    assert row["a_v"] == pytest.approx(whole["a_v"], abs=0.02)


def test_honest_errors_that_vary_widely_are_kept():
    error = np.geomspace(1, 1e4, 500)
    error[100:103] *= 50
    error[300:400] = 1e10
    assert not invalid_pixels(np.ones(500), error).any()


def test_a_fit_that_rounding_stops_says_so():
    problem = problem_of(mock_at(0.1, 0).galaxy)
    weight = problem.weight.copy()
    weight[700] *= 1e7
    lopsided = replace(problem, spectra=(problem.spectra[0]._replace(weight=weight),))
    assert fit_problem(problem, [METHODS["tgaspex"]])["tgaspex"].converged
    assert not fit_problem(lopsided, [METHODS["tgaspex"]])["tgaspex"].converged


def test_a_fit_whose_steps_all_fail_says_so(monkeypatch):
    monkeypatch.setattr(Descent, "_move", lambda *arguments: None)
    assert "not_converged" in survey_row(mock_at(0.1, 0, snr=100).galaxy)["flags"]


@given(st.lists(st.sampled_from([0.0, -99.0, 1.0, 2.0]), max_size=12))
def test_a_gap_is_three_equal_values_that_are_not_positive(values):
    expected = np.zeros(len(values), bool)
    for start in range(len(values) - 2):
        expected[start : start + 3] |= values[start] == values[start + 1] == values[start + 2] <= 0
    assert filled_gaps(np.array(values)).tolist() == expected.tolist()


@pytest.mark.parametrize("filling", [0.0, -9999.0])
def test_a_filled_gap_is_as_one_of_nans(mock, filling):
    wavelength, flux, error = mock
    is_gap = np.abs(wavelength - 4860) < 200
    filled, empty = (
        popfit.fit((wavelength, np.where(is_gap, value, flux), error), methods="gaspex", **FEW)
        for value in (filling, np.nan)
    )
    assert filled["n_invalid"].item() == is_gap.sum()
    assert filled["mass_formed"].item() == empty["mass_formed"].item()


def test_what_the_user_fixed_has_no_percentiles(mock):
    options = {"methods": "gaspex", "errors": "montecarlo", "draws": 5}
    row = popfit.fit(mock, sigma=120, av=0.3, metallicities=[1.0], **options).squeeze()
    for name in ("sigma_v", "velocity", "a_v", "log_z_mass"):
        assert np.isnan(row[f"{name}_p16"]) and np.isnan(row[f"{name}_p84"])
    assert row["mass_formed_p16"] < row["mass_formed_p84"]


@pytest.mark.slow
def test_what_popfit_assumed_has_no_interval(data, tmp_path, client):
    options = {"report": False, "lines": False, "scheduler": client}
    nearby = popfit.survey(data / "spectra" / "spec-0266-51602-0001.fits", tmp_path / "sdss", **options)
    options |= {
        "redshift": 10.603,
        "disperser": "prism",
        "calibration": tmp_path / "sdss" / "calibration.zarr",
    }
    gn_z11 = data / "distant" / "spectra" / "003991_prism_clear_v5.1_1D.fits"
    distant = popfit.survey(gn_z11, tmp_path / "prism", **options)
    for end in ("corrected", "low68", "high95", "error_noise"):
        assert np.isnan(distant[f"sigma_v_{end}"]).all()
        assert np.isfinite(distant[f"a_v_{end}"]).all() and np.isfinite(nearby[f"sigma_v_{end}"]).all()


@pytest.mark.parametrize(("velocity", "is_at_bound"), [(400, False), (1150, True)])
def test_gas_at_the_end_of_its_range_is_flagged(velocity, is_at_bound):
    wavelength = np.arange(4500.0, 5300)
    centre = 5006.84 * (1 + velocity / C)
    ones = np.ones(wavelength.size)
    flux = ones + 3 * np.exp(-0.5 * ((wavelength - centre) / (300 / C * centre)) ** 2)
    edges = wavelength - 0.5, wavelength + 0.5
    fit = fit_lines(
        ModelledSpectrum(wavelength, *edges, flux, 0.05 * ones, ones > 0, ones, 60 * ones), 0, 100
    )
    assert fit.is_velocity_at_bound == is_at_bound


@pytest.mark.parametrize("power", [25, 30, 35, 42, 60, 100, 300])
def test_a_prism_always_gives_a_sum_with_h_alpha(power):
    groups = line_groups(np.full(CENTRES.size, C / 2.355 / power))
    assert is_apart(groups, BLENDS["h_alpha_nii" if power > 32 else "h_alpha_nii_sii"])


def test_the_strongest_line_of_jades_23286_has_a_flux(data):
    path = data / "distant" / "spectra" / "023286_prism_clear_v5.1_1D.fits"
    galaxy = load_items(Entry(str(path)), Overrides(redshift=1.781, disperser="prism"), 0, 1)[0].galaxy
    [spectrum] = galaxy.spectra
    rest = spectrum.wavelength / 2.781
    on_line = np.abs(rest - 6570) < 140
    continuum = np.median(spectrum.flux[np.abs(rest - 6570) < 500])
    summed = ((spectrum.flux - continuum) * np.gradient(spectrum.wavelength))[on_line].sum()
    assert survey_row(galaxy)["flux_h_alpha_nii"] == pytest.approx(summed, rel=0.25, abs=0)


@pytest.mark.parametrize(("factor", "flag"), [(1e3, "aperture_tiny"), (1 / 3.63, "aperture_exceeds_total")])
def test_bands_in_the_wrong_unit_are_not_trusted(sdss, factor, flag):
    rows = [survey_row(with_own_bands(sdss, scale)) for scale in (1, factor)]
    assert [flag in row["flags"] for row in rows] == [False, True]
    assert [is_trusted(row["flags"]) for row in rows] == [True, False]
