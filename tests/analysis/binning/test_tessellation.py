"""Adaptive bins are compact, reach their S/N, and lose no part of a galaxy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from popfit.analysis.binning.tessellation import adaptive_bins


def snr_of(bins, signal, noise, correlation=0.0):
    members = [bins == number for number in range(bins.max() + 1)]
    return np.array(
        [signal[m].sum() / np.linalg.norm(noise[m]) / (1 + correlation * np.log10(m.sum())) for m in members]
    )


@pytest.mark.parametrize("correlation", [0, 1.6])
def test_the_bins_of_a_disc(correlation):
    y, x = np.indices((90, 90)) - 44.5
    signal = 60 * np.exp(-np.hypot(x, 1.3 * y) / 12) * (1 + 0.4 * np.cos(2 * np.arctan2(y, x)))
    noise = np.sqrt(1 + signal / 50)
    bins = adaptive_bins(signal, noise, signal > 0.5, 20, correlation)
    np.testing.assert_array_equal(bins >= 0, signal > 0.5)
    snr, areas = snr_of(bins, signal, noise, correlation), np.bincount(bins[bins >= 0])
    assert (areas[bins[signal >= 20 * noise]] == 1).all()
    assert np.mean(snr >= 16) >= 0.95
    assert np.median(snr[areas > 4]) == pytest.approx(20, rel=0.2)
    # A disc's rms radius is √(area / 2π).
    spread = [
        np.sqrt((x[bins == n].var() + y[bins == n].var()) * 2 * np.pi / areas[n])
        for n in np.flatnonzero(areas > 9)
    ]
    assert np.median(spread) < 1.1
    assert max(spread) < 2


@given(st.integers(0, 10**6), st.integers(1, 14), st.integers(1, 14), st.floats(0.5, 12), st.floats(0, 0.7))
def test_any_field_is_divided_soundly(seed, rows, columns, target, holes):
    rng = np.random.default_rng(seed)
    signal, noise = rng.lognormal(0, 1, (2, rows, columns))
    usable = rng.random(signal.shape) > holes
    bins = adaptive_bins(signal, noise, usable, target)
    assert (bins[~usable] == -1).all()
    np.testing.assert_array_equal(np.unique(bins[bins >= 0]), np.arange(bins.max() + 1))
    regions, count = ndimage.label(usable, np.ones((3, 3)))
    snr = snr_of(bins, signal, noise)
    for region in (regions == n + 1 for n in range(count)):
        if (own := bins[region]).max() >= 0:
            assert own.min() >= 0
            assert not np.isin(bins[~region], own).any()
            assert snr[own].max() >= 0.8 * target * (1 - 1e-9)
        else:
            assert (signal < target * noise)[region].all()
