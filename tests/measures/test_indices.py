"""Indices of simple spectra, against closed forms."""

import numpy as np
import pytest

import popfit
from helpers import C
from injection import OPTIONS, SHARES, emission, fit
from popfit.measures.indices import measure_indices
from popfit.measures.lines import ModelledSpectrum
from popfit.schema.lines import LICK

WAVE = np.arange(3700.25, 5500, 0.5)
NAMES = ("dn4000", *LICK)


def indices(flux, velocity=0.0, usable=None):
    usable = np.ones(WAVE.size, bool) if usable is None else usable
    return measure_indices(
        ModelledSpectrum(WAVE, WAVE - 0.25, WAVE + 0.25, flux, flux / 50, usable, flux, 60 + 0 * WAVE),
        None,
        velocity,
    )


def test_dn4000_is_a_ratio_in_f_nu():
    assert indices(np.where(WAVE > 3975, 1.7, 1) / WAVE**2)["dn4000"] == pytest.approx(1.7)
    assert indices(1 + 0 * WAVE)["dn4000"] == pytest.approx(
        (4100**3 - 4000**3) / (3950**3 - 3850**3), rel=1e-6
    )


@pytest.mark.parametrize("name", LICK)
@pytest.mark.parametrize("velocity", [0, 400])
def test_a_lick_index_is_the_width_of_a_line_on_a_slope(name, velocity):
    rest = WAVE / (1 + velocity / C)
    line = 0.4 * np.exp(-0.5 * ((rest - np.mean(LICK[name][1])) / 2) ** 2)
    assert indices((rest - 3000) * (1 - line), velocity)[name] == pytest.approx(
        0.4 * 2 * np.sqrt(2 * np.pi), rel=1e-4
    )


def test_an_index_on_bad_pixels_is_left_out():
    found = indices(1 + 0 * WAVE, usable=np.abs(WAVE - 5175) > 6)
    assert [name for name in NAMES if name not in found] == ["lick_mgb"]


def test_lines_are_subtracted_and_the_errors_allow_for_that(stars, client):
    wavelength, flux = stars
    clean, noise = fit(stars, {}, noise=1.0), 4e4
    noisy = flux + emission(wavelength, {name: 3e7 * share for name, share in SHARES.items()})
    noisy = noisy + noise * np.random.default_rng(2).standard_normal((80, flux.size))
    fits = popfit.fit((wavelength, noisy, np.full(flux.size, noise)), scheduler=client, **OPTIONS)
    for name in NAMES:
        pulls = (fits[name] - clean[name].item()) / fits[f"{name}_error"]
        assert (abs(pulls.mean()) < 0.5, 0.75 < pulls.std() < 1.3) == (True, True), name
