"""A run's spectra, reduced to what its figures draw. The result is small, however large the run."""

from typing import NamedTuple

import numpy as np

from popfit.support.numerics.arrays import Floats, Indices, Mask

MOST_POINTS = 3000
_IMAGE_BINS = 80
_FEWEST_BINS = 3
_MOST_BINS = 10
_MOST_FLAGS = 8


class Cloud(NamedTuple):
    """Points, or if there are too many, the edges of an image and its counts. Then a running median."""

    x: Floats
    y: Floats
    counts: Floats | None
    trend: Floats  # rows of x and y


class FlagShares(NamedTuple):
    centres: Floats
    shares: dict[str, Floats]


def _equal_bins(values: Floats) -> list[Indices]:
    """Split values into bins that hold about equal numbers, and return each bin's positions.

    Equal values share a bin.
    """
    if not values.size:
        return []
    count = int(np.clip(values.size**0.5 / 2, _FEWEST_BINS, _MOST_BINS))
    labels = np.searchsorted(np.quantile(values, np.arange(1, count) / count), values)
    return [members for label in range(count) if (members := np.flatnonzero(labels == label)).size]


def _image_edges(values: Floats) -> Floats:
    """Return bin edges that span nearly all the values.

    A few wild values must not squeeze the others into one cell.
    """
    return np.histogram_bin_edges(values[:0], _IMAGE_BINS, tuple(np.percentile(values, [0.05, 99.95])))


def cloud(x: Floats, y: Floats) -> Cloud:
    """Reduce points to a scatter or a 2-D histogram, with a running median."""
    finite = np.isfinite(x) & np.isfinite(y)
    x = x[finite]
    y = y[finite]
    trend = np.reshape(
        [(np.median(x[members]), np.median(y[members])) for members in _equal_bins(x)], (-1, 2)
    )
    if x.size <= MOST_POINTS:
        return Cloud(x, y, None, trend.T)
    across = _image_edges(x)
    up = _image_edges(y)
    counts = np.histogram2d(x.clip(across[0], across[-1]), y.clip(up[0], up[-1]), (across, up))[0]
    return Cloud(across, up, counts.T, trend.T)


def flag_shares(x: Floats, flagged: dict[str, Mask]) -> FlagShares:
    """In bins of ``x``, for the commonest of the flags that some spectra have and others lack."""
    finite = np.flatnonzero(np.isfinite(x))
    bins = [finite[members] for members in _equal_bins(x[finite])]
    telling = [flag for flag, has in flagged.items() if has.any() and not has.all()]
    common = sorted(telling, key=lambda flag: (-flagged[flag].sum(), flag))[:_MOST_FLAGS]
    return FlagShares(
        np.array([np.median(x[members]) for members in bins]),
        {flag: np.array([flagged[flag][members].mean() for members in bins]) for flag in common},
    )
