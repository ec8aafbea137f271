"""How far the draws of chains can be trusted."""

import numpy as np

from popfit.support.numerics.arrays import Floats


def effective_size(draws: Floats) -> Floats:
    """Give the number of independent draws that each quantity is worth, and at most their own number.

    ``draws`` is draw × chain × quantity. The measure is that of Vehtari et al. (2021), from the ranks in the
    halves of each chain, so chains that drift or disagree are worth little. One that never changes is worth
    nothing.
    """
    half, count = len(draws) // 2, draws.shape[2]
    pooled = draws[-2 * half :].transpose(2, 1, 0).reshape(count, -1)
    ranks = pooled.argsort(kind="stable").argsort().reshape(count, -1, half)
    means = ranks.mean(axis=2, keepdims=True)
    power = np.abs(np.fft.rfft(ranks - means, 2 * half)) ** 2
    covariance = np.fft.irfft(power.mean(axis=1))[:, :half] / np.arange(half, 0, -1)
    correlation = 1 - (covariance[:, :1] - covariance) / (covariance[:, :1] + means.var(axis=1, ddof=1))
    pairs = correlation[:, : half - half % 2].reshape(count, -1, 2).sum(axis=2)
    time = 2 * np.minimum.accumulate(pairs.clip(0), axis=1).sum(axis=1) - 1
    return draws[..., 0].size / np.maximum(time, 1) * (np.ptp(pooled, axis=1) > 0)


def have_met(draws: Floats) -> bool:
    """Tell whether every chain has reached the central 68% of all the draws, in every quantity.

    One or two that stay apart lower the effective size too little to be noticed by that.
    """
    low, high = np.percentile(draws, (16, 84), axis=(0, 1))
    return bool(((draws.max(axis=0) >= low) & (draws.min(axis=0) <= high)).all())
