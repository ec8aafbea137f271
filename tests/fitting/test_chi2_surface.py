"""Each point of popfit.chi2_surface is the χ² of a fit at that A_V and σ."""

import numpy as np
import pytest

import popfit
from helpers import FEW, design_matrix, plain_nnls, write_text
from popfit.explore.rebuild import Rebuilt

SHORT = {"wavelength_range": (3800, 5200), **FEW}
PLAIN = {"mask": "none", "clip": 0, **SHORT}
AXES = {"a_v": [0.0, 0.4, 1.5], "sigma_v": [60.0, 250.0]}


@pytest.fixture(scope="module")
def spectrum(mock, tmp_path_factory):
    return write_text(tmp_path_factory.mktemp("surface") / "s.txt", *mock)


@pytest.mark.parametrize(
    ("options", "tolerance"),
    [
        ({"methods": "gaspex,tgaspex,dynbas1,dynbas3", "scan": "grid"}, 1e-8),
        ({"methods": "tgaspex,dynbas2,starlight-like", "dust": "ccm"}, 1e-8),
        ({"methods": "tgaspex,dynbas2,ssp", "polynomial": 4}, 1e-4),  # as far as a descent settles
        ({"methods": "tgaspex", "nebular": True, "history_prior": 3, "age_range": None}, 1e-8),
    ],
)
def test_it_agrees_with_fits_at_fixed_values(spectrum, options, tolerance):
    options = PLAIN | {"velocity": 20} | options
    surface = popfit.chi2_surface(popfit.fit(spectrum, **options), **AXES)
    assert surface.dims == ("method", "a_v", "sigma_v")
    for a_v, sigma in ((0.4, 250), (1.5, 60)):
        fixed = popfit.fit(spectrum, av=a_v, sigma=sigma, **options)["chi2"].squeeze("spectrum")
        np.testing.assert_allclose(surface.sel(a_v=a_v, sigma_v=sigma), fixed, tolerance)


def test_it_covers_the_papers_grid_and_is_lowest_at_the_fit(small_mocks, tmp_path):
    options = {"methods": "gaspex", "scan": "grid", "wavelength_range": (3900, 4400)}
    one = popfit.open(small_mocks).isel(galaxy=1, snr=1, realisation=0)
    popfit.export(one, tmp_path)
    fit = popfit.fit(tmp_path / "catalogue.csv", tmp_path / "f.zarr", **options).squeeze()
    surface = popfit.chi2_surface(tmp_path / "f.zarr").sel(fitter="gaspex")
    assert surface.sizes == {"a_v": 71, "sigma_v": 31}
    lowest = surface.isel(surface.argmin(...))
    for name, value in {"chi2": lowest, "a_v": lowest["a_v"], "sigma_v": lowest["sigma_v"]}.items():
        assert float(value) == pytest.approx(float(fit[name]), 1e-8)


def test_it_keeps_the_clipped_pixels_and_the_velocity_of_the_fit(mock, tmp_path):
    wavelength, flux, error = mock
    spiked = flux + 30 * error * (np.arange(flux.size) % 400 == 0)
    path = write_text(tmp_path / "s.txt", wavelength * 1.0003, spiked, error)
    fit = popfit.fit(path, methods="tgaspex", **SHORT).squeeze()
    surface = popfit.chi2_surface(fit, a_v=[float(fit["a_v"]), 5], sigma_v=float(fit["sigma_v"]))
    assert surface.dims == ("a_v", "sigma_v")
    assert float(surface[0, 0]) == pytest.approx(float(fit["chi2"]), 1e-8)
    rebuilt = Rebuilt(fit)
    problem = rebuilt.prepared.problem.without(rebuilt.fit(0).solution.clipped)
    templates = rebuilt.fit(0).model.stars.templates
    design = design_matrix(problem, templates, 5, float(fit["sigma_v"]), float(fit["velocity"]))
    assert fit["n_clipped"] >= 3
    assert float(surface[1, 0]) == pytest.approx(plain_nnls(design, problem.data)[1], 1e-6)


def test_a_spectrum_in_memory_needs_save_model(mock, spectrum):
    options = {"methods": "tgaspex", "redshift": 0.0005, "fwhm": 4, **SHORT}
    saved = popfit.chi2_surface(popfit.fit(mock, save_model=True, **options), **AXES)
    np.testing.assert_allclose(saved, popfit.chi2_surface(popfit.fit(spectrum, **options), **AXES), 1e-6)
    with pytest.raises(popfit.PopfitError, match="save_model=True"):
        popfit.chi2_surface(popfit.fit(mock, **options))


def test_mistakes_are_refused(spectrum, small_mocks):
    fits = popfit.fit([spectrum, spectrum], methods="gaspex", **PLAIN)
    with pytest.raises(popfit.UsageError, match="select one spectrum"):
        popfit.chi2_surface(fits)
    with pytest.raises(popfit.UsageError, match="between 0 and 1000"):
        popfit.chi2_surface(fits.isel(spectrum=0), sigma_v=[-5])
    with pytest.raises(popfit.PopfitError, match="holds mocks"):
        popfit.chi2_surface(small_mocks)
    with pytest.raises(popfit.PopfitError, match="is stored"):
        popfit.chi2_surface(fits.assign(chi2=2 * fits["chi2"]).isel(spectrum=0), **AXES)
