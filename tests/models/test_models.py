import numpy as np
import pytest
import speclite.filters
from astropy import units as u
from astropy.cosmology import FlatLambdaCDM, Planck18
from dust_extinction.parameter_averages import CCM89, F99
from hypothesis import given
from hypothesis import strategies as st
from specutils.utils.wcs_utils import vac_to_air

from helpers import plain_resample
from popfit.models import dust
from popfit.models.cosmology import luminosity_distance_mpc
from popfit.models.medium import air_to_vacuum, vacuum_to_air
from popfit.models.photometry import band_weights, magnitude
from popfit.models.resampling import Resampler, pixel_bounds, pixel_edges, source_edges


def uneven_spectrum(seed):
    rng = np.random.default_rng(seed)
    return 5000 + np.cumsum(rng.uniform(0.4, 2, 300)), rng.random(300), rng


@given(st.integers(0, 1000), st.floats(30, 600), st.floats(0.3, 4))
def test_resampling_matches_quadrature(seed, sigma, step):
    wavelength, flux, rng = uneven_spectrum(seed)
    lower, upper = pixel_bounds(4990 + step * np.arange(60))
    sigmas = sigma * rng.uniform(1, 1.2, 60)
    actual = Resampler(source_edges(wavelength), lower, upper, sigmas).one(flux)
    np.testing.assert_allclose(actual, plain_resample(wavelength, flux, lower, upper, sigmas), atol=3e-6)


@given(st.integers(0, 1000), st.integers(2, 500))
def test_resampling_conserves_flux(seed, pixels):
    wavelength, flux, _ = uneven_spectrum(seed)
    old = pixel_edges(wavelength)
    new = np.linspace(old[0], old[-1], pixels)
    resampled = Resampler(source_edges(wavelength), new[:-1], new[1:]).one(flux)
    assert resampled @ np.diff(new) == pytest.approx(flux @ np.diff(old), rel=1e-9)


def test_resampling_onto_the_same_pixels_changes_nothing():
    wavelength, flux, _ = uneven_spectrum(0)
    edges = pixel_edges(wavelength)
    np.testing.assert_allclose(
        Resampler(source_edges(wavelength), edges[:-1], edges[1:]).one(flux), flux, atol=1e-8
    )


@given(st.integers(0, 1000), st.integers(1, 70), st.floats(0, 400))
def test_every_form_of_the_operator_agrees(seed, count, sigma):
    wavelength, _, rng = uneven_spectrum(seed)
    resampler = Resampler(source_edges(wavelength), *pixel_bounds(np.linspace(5050, 5250, 83)), sigma)
    spectra, vectors, scale = (
        rng.random((count, 300)).astype(np.float32),
        rng.random((11, 83)),
        rng.random(83),
    )
    rows = np.array([resampler.one(spectrum) for spectrum in spectra])
    np.testing.assert_allclose(resampler.rows(spectra, scale=scale), rows * scale, rtol=1e-12)
    np.testing.assert_allclose(resampler.overlap(spectra, vectors[0]), rows @ vectors[0], rtol=1e-12)
    np.testing.assert_allclose(
        resampler.overlaps(spectra, vectors, scale), rows * scale @ vectors.T, rtol=1e-12
    )


def test_a_pixel_beside_a_gap_keeps_its_width():
    lower, upper = pixel_bounds(np.array([1.0, 2, 3, 4, 50, 51, 52]))
    np.testing.assert_allclose(upper - lower, 1)


@pytest.mark.parametrize(("band", "curve"), [("u", "sdss2010-u"), ("r", "sdss2010-r"), ("V", "bessell-V")])
def test_magnitudes_match_speclite(library, band, curve):
    flux = library.flux[4, 150].astype(float)
    at_10_pc = flux * 3.826e33 / (4 * np.pi * (10 * u.pc).to_value(u.cm) ** 2)
    expected = speclite.filters.load_filter(curve).get_ab_magnitude(at_10_pc, library.wavelength)
    assert magnitude(band_weights(library.wavelength, band) @ flux) == pytest.approx(expected, abs=2e-3)


def test_dust_laws():
    wavelength = np.array([3400.0, 4020, 5500, 8000])
    np.testing.assert_allclose(dust.cardelli(wavelength), CCM89(Rv=3.1)(wavelength * u.AA), rtol=1e-5)
    expected = F99(Rv=3.1).extinguish(wavelength * u.AA, Ebv=0.2)
    np.testing.assert_allclose(dust.milky_way_transmission(wavelength, 0.2), expected, rtol=1e-5)
    # Calzetti et al. (2000): k(V) = 4.05, and k(Hβ) − k(Hα) = 1.27.
    k = 4.05 * dust.calzetti(np.array([5500.0, 4861, 6563]))
    assert (k[0], k[1] - k[2]) == pytest.approx((4.05, 1.27), abs=0.01)


def test_air_and_vacuum():
    vacuum = np.linspace(3000, 10000, 20)
    np.testing.assert_allclose(vacuum_to_air(vacuum), vac_to_air(vacuum * u.AA).value, atol=3e-3)
    np.testing.assert_allclose(air_to_vacuum(vacuum_to_air(vacuum)), vacuum, atol=1e-6)


@given(st.floats(1e-5, 25))
def test_distances_are_astropys(redshift):
    for name, model in (("Planck18", Planck18), ("70,0.3", FlatLambdaCDM(70, 0.3))):
        expected = model.luminosity_distance(redshift).to_value("Mpc")
        assert luminosity_distance_mpc(name, redshift) == pytest.approx(expected, rel=1e-8)
