"""How far the draws of a chain can be trusted."""

import numpy as np

from popfit.support.numerics.arrays import Floats


def effective_size(draws: Floats) -> Floats:
    """Give the number of independent draws that each column is worth, and at most its length.

    It is that of Vehtari et al. (2021), from the ranks of the chain's two halves, so a chain that drifts
    is worth little. A column that never changes is worth nothing.
    """
    half = len(draws) // 2
    ranks = draws[: 2 * half].argsort(axis=0, kind="stable").argsort(axis=0).reshape(2, half, -1)
    means = ranks.mean(axis=1, keepdims=True)
    power = np.abs(np.fft.rfft(ranks - means, 2 * half, axis=1)) ** 2
    covariance = np.fft.irfft(power, axis=1)[:, :half].mean(axis=0) / half
    correlation = 1 - (covariance[0] - covariance) / (covariance[0] + means[:, 0].var(axis=0, ddof=1))
    pairs = correlation[: half - half % 2].reshape(half // 2, 2, -1).sum(axis=1)
    time = 2 * np.minimum.accumulate(pairs.clip(0), axis=0).sum(axis=0) - 1
    return len(draws) / np.maximum(time, 1) * (np.ptp(draws, axis=0) > 0)
