"""Spikes are found, and no light that passed through the instrument is taken for one."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from helpers import C
from injection import SHARES, fit
from popfit.measures.spikes import find_spikes

WAVE = 5400 + np.arange(80.0)
ONES = np.ones(WAVE.size)


def spikes_in(excess, sigma_pixels):
    return np.flatnonzero(find_spikes(WAVE, excess, ONES, sigma_pixels * C / WAVE)).tolist()


@given(
    st.floats(0.3, 4), st.lists(st.tuples(st.floats(5430, 5450), st.floats(0, 1e5)), min_size=1, max_size=3)
)
def test_lines_as_wide_as_the_instrument_are_never_spikes(sigma, lines):
    assert spikes_in(sum(flux * norm.pdf(WAVE, centre, sigma) for centre, flux in lines), sigma) == []


@given(st.integers(1, 2), st.floats(40, 1e4), st.sampled_from([-1, 1]), st.floats(1, 3))
def test_short_runs_are_spikes(length, height, sign, sigma):
    excess = np.zeros(WAVE.size)
    excess[40 : 40 + length] = sign * height
    assert spikes_in(excess, sigma) == list(range(40, 40 + length))


@pytest.mark.parametrize("at", [4856, 5013, 6558, 6566, 6574])
def test_a_spike_beside_or_on_a_line_leaves_its_flux(stars, at):
    result = fit(stars, SHARES, h_alpha=5e6, more=1e7 * (stars[0] == at))
    assert float(result["flux_h_alpha"]) == pytest.approx(5e-16, rel=0.05, abs=0)
    assert float(result["velocity_gas"]) == pytest.approx(40, abs=10)


def test_a_masked_peak_costs_only_precision(stars):
    whole, masked = (fit(stars, SHARES, bad=np.abs(stars[0] - 6563.5) < reach) for reach in (0, 1))
    assert float(masked["flux_h_alpha"]) == pytest.approx(5e-15, rel=0.02, abs=0)
    assert masked["flux_h_alpha_error"] > 1.2 * whole["flux_h_alpha_error"]


def test_gas_without_stars_is_still_measured(stars):
    result = fit((stars[0], np.full(stars[0].size, -1e4)), SHARES)
    assert (result["status"].item(), result["bpt_class"].item()) == ("ok", "star-forming")
    assert "no_continuum" in result["flags"].item()
    assert all(np.isnan(result[name]) for name in ("mass_formed", "a_v", "ew_h_alpha"))
