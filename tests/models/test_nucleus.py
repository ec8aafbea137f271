"""Active nuclei and Gauss-Hermite moments, on spectra whose parts are known."""

import numpy as np
import pytest
from scipy.special import eval_hermite, factorial
from scipy.stats import norm

import popfit
from any_galaxy import MODEL, as_arrays, mock_at
from popfit.models.constants import SPEED_OF_LIGHT_KMS as C
from popfit.models.medium import air_to_vacuum
from popfit.models.resampling import HermiteResampler, source_edges

REDSHIFT = 0.05


def with_nucleus(index, fraction, fwhm):
    """Give the fit of a mock with a power law and Balmer lines added, its truth, and the broad Hα."""
    mock = mock_at(REDSHIFT, index, snr=40.0)
    arrays, options = as_arrays(mock.galaxy)
    observed = arrays["wavelength"]
    pivot = 5100 * (1 + REDSHIFT)
    level = np.median(arrays["flux"][np.abs(observed - pivot) < 30]) * fraction / (1 - fraction)
    h_alpha = 300 * level
    added = level * (observed / pivot) ** -1.7
    for line, share in ((6562.8, 1), (4861.33, 0.32), (4340.47, 0.13)):
        centre = air_to_vacuum(np.array(line)) * (1 + REDSHIFT)
        added = added + share * h_alpha * norm(centre, centre * fwhm / 2.3548 / C).pdf(observed)
    spectrum = observed, arrays["flux"] + added, arrays["error"]
    options |= MODEL | {"resolving_power": float(arrays["R"].mean()), "polynomial": 12, "agn": "auto"}
    return popfit.fit(spectrum, **options).squeeze(), mock.truth, h_alpha


@pytest.mark.parametrize(("index", "fraction", "fwhm"), [(0, 0.3, 4000), (1, 0.4, 2000), (2, 0.8, 6000)])
def test_a_nucleus_is_found_and_measured(index, fraction, fwhm):
    fit, _, h_alpha = with_nucleus(index, fraction, fwhm)
    flags = fit["flags"].item().split("|")
    assert "broad_lines" in flags
    assert ("nucleus_dominates" in flags) == (fraction > 0.5)
    assert float(fit["agn_fraction"]) == pytest.approx(fraction, abs=0.15)
    assert float(fit["fwhm_broad"]) == pytest.approx(fwhm, rel=0.1)
    assert float(fit["flux_h_alpha_broad"]) == pytest.approx(h_alpha, rel=0.1, abs=0)
    luminosity = h_alpha * 4 * np.pi * (10 * 3.0857e18) ** 2
    virial = 6.57 + 0.47 * np.log10(luminosity / 1e42) + 2.06 * np.log10(fwhm / 1000)
    assert float(fit["log_mass_bh"]) == pytest.approx(virial, abs=0.12)
    assert "the relation of Reines, Greene & Geha (2013)" in popfit.methods(fit)["text"]


@pytest.mark.parametrize("index", range(3))
def test_a_quiet_galaxy_gets_none(index):
    fit, _, _ = with_nucleus(index, 0.0, 3000)
    assert fit["agn_fraction"] == 0
    assert "broad_lines" not in fit["flags"].item()


@pytest.mark.parametrize(("h3", "h4"), [(0, 0), (0.1, 0), (-0.05, 0.12)])
def test_a_sharp_line_takes_the_shape_of_the_series(h3, h4):
    edges = source_edges(np.arange(4900.05, 5100, 0.1))
    flux = np.zeros(2000)
    flux[1000] = 10
    lower = np.arange(4980, 5020, 0.2)
    found = HermiteResampler(edges, lower, lower + 0.2, np.full(lower.size, 200.0), 200.0, h3, h4).one(flux)
    y = C * np.log((lower + 0.1) / 5000.05) / 200
    series = 1 + sum(h * eval_hermite(n, y) / np.sqrt(factorial(n) * 2**n) for n, h in ((3, h3), (4, h4)))
    expected = norm.pdf(y) * series
    np.testing.assert_allclose(found, expected / (0.2 * expected.sum()), atol=0.01 * found.max())


def test_the_moments_of_a_muse_bin_are_ngists(data):
    fit = popfit.fit(
        data / "kinematics" / "spectra" / "muse_bin_13.txt",
        redshift=0.008764,
        library=data / "emiles-padova",
        methods="tgaspex",
        moments=4,
        polynomial=8,
        wavelength_range=(4800, 5500),
    ).squeeze()
    assert float(fit["sigma_v"]) == pytest.approx(74.8, abs=5)
    assert (float(fit["h3"]), float(fit["h4"])) == pytest.approx((0.079, 0.117), abs=0.03)
    assert 0.005 < fit["h3_error"] < 0.05
