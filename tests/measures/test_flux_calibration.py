from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial.legendre import legvander

from any_galaxy import mock_at, survey_row
from popfit.measures.flux_calibration import colour_change, largest_step

WAVE = np.geomspace(3700, 9000, 3000)


@given(st.integers(0, 99), st.floats(0.2, 0.8), st.sampled_from([-0.25, -0.12, 0.12, 0.25]))
def test_a_step_is_measured_wherever_it_is(seed, place, size):
    rng = np.random.default_rng(seed)
    smooth = legvander(np.linspace(-1, 1, WAVE.size), 4) @ rng.normal(0, 0.02, 5)
    residual = 20 * (smooth + size * (np.arange(WAVE.size) > place * WAVE.size)) + rng.normal(size=WAVE.size)
    step = largest_step(WAVE, residual, np.full(WAVE.size, 20.0))
    assert step.size == pytest.approx(size, rel=0.1, abs=0.04) and step.snr > 6


def test_noise_and_the_dust_bump_are_no_step():
    wavelength = np.geomspace(1300, 12000, 600)
    bump = -0.3 / (1 + (2 * (wavelength - 2175) / 350) ** 2)
    noise = np.random.default_rng(1).normal(size=600)
    assert largest_step(wavelength, 20 * bump + noise, np.full(600, 20.0)).snr < 4.5


def test_a_colour_change_is_a_weighted_power_law():
    pivots, ratios, snrs = np.array([[1, 2, 3, 5], [0.3, 0.26, 0.2, 0.18], [20, 5, 10, 30.0]])
    (slope, _), covariance = np.polyfit(np.log(pivots), np.log(ratios), 1, w=snrs, cov="unscaled")
    expected = slope * np.log(5), abs(slope) / covariance[0, 0] ** 0.5
    assert colour_change(pivots, ratios, snrs) == pytest.approx(expected)


@pytest.mark.parametrize("factor", [0.7, 1.0, 1.25])
@pytest.mark.parametrize(
    ("index", "snr", "join", "gap"), [(0, 8, 5800, 0), (1, 60, 6800, 0), (0, 8, 5800, 400)]
)
def test_arms_that_disagree_are_flagged(index, snr, join, gap, factor):
    galaxy = mock_at(0.1, index, snr).galaxy
    [spectrum] = galaxy.spectra
    scale = np.where(spectrum.wavelength < join, factor, 1)
    scale = np.where(np.abs(spectrum.wavelength - join) < gap / 2, np.nan, scale)
    stepped = replace(spectrum, flux=spectrum.flux * scale, error=spectrum.error * scale)
    row = survey_row(replace(galaxy, spectra=(stepped,)))
    assert ("flux_step" in row["flags"]) == (factor != 1)
