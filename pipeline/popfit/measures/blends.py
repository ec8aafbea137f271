"""Which emission lines have a flux of their own: doublets are tied, and so are lines too close to part."""

from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np

from popfit.models.constants import FWHM_PER_SIGMA, SPEED_OF_LIGHT_KMS
from popfit.schema.lines import ALL_LINES
from popfit.support.numerics.arrays import Floats

FITTED = (
    *(line for line in ALL_LINES if line.is_reported),
    *(line for line in ALL_LINES if line.is_neighbour),
)
NAMES = [line.name for line in FITTED]
CENTRES = np.array([line.wavelength for line in FITTED])
_FREE = np.array([n for n in CENTRES.argsort() if not FITTED[n].tie])
_RESOLVED = 0.7  # of the instrument's FWHM
_FAINT = 0.02  # of Hα, for a line with no typical strength
_STRENGTHS = np.array([max(FITTED[n].per_h_alpha, _FAINT) for n in _FREE])
_MOST_FOREIGN = 0.1  # the share of a blend that may typically be of other lines


def line_groups(instrument_kms: Floats) -> Floats:
    """Give each line's share of each free flux: group × line. ``instrument_kms`` is σ at each line.

    The closest groups merge first, and then count from their centroid, so a faint line bridges no gap.
    """
    least = _RESOLVED * FWHM_PER_SIGMA * instrument_kms[_FREE[1:]] / SPEED_OF_LIGHT_KMS
    begins_group = np.ones(least.size, bool)
    while begins_group.any():
        numbers = np.cumsum([0, *begins_group])
        centroids = np.bincount(numbers, _STRENGTHS * np.log(CENTRES[_FREE])) / np.bincount(
            numbers, _STRENGTHS
        )
        apart = np.diff(centroids) / least[begins_group]
        if not apart.min() <= 1:
            break
        begins_group[np.flatnonzero(begins_group)[apart.argmin()]] = False
    return _groups(tuple(begins_group.tolist()))


@lru_cache(maxsize=64)
def _groups(begins_group: tuple[bool, ...]) -> Floats:
    numbers = np.cumsum([0, *begins_group])
    shares = np.zeros((numbers[-1] + 1, CENTRES.size))
    shares[numbers, _FREE] = _STRENGTHS
    for weak, line in enumerate(FITTED):
        if line.tie:
            shares[:, weak] = shares[:, NAMES.index(line.tie[0])] / line.tie[1]
    return shares / shares.sum(axis=1, keepdims=True)


def is_apart(groups: Floats, names: Sequence[str]) -> bool:
    """Tell whether the summed flux of these lines is measured, and not merely a share of a wider blend."""
    own = _with_doublets(tuple(names))
    shares = groups @ own
    return bool(shares[shares > 0].min() >= 1 - _MOST_FOREIGN)


@cache
def _with_doublets(names: tuple[str, ...]) -> Floats:
    strong = [line.tie[0] if line.tie else line.name for line in FITTED]
    return np.isin(strong, [strong[NAMES.index(name)] for name in names]).astype(float)
