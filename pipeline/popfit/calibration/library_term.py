"""How far the libraries disagree, as an offset and a scatter for each property and kind of galaxy."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from popfit.calibration.intervals import KINDS, as_learnt, kind_weights
from popfit.schema.fits import PROPERTIES
from popfit.schema.quantities import QUANTITIES
from popfit.support.numerics.arrays import Floats

_FEWEST_OF_A_KIND = 15
_YOUNG_KINDS = np.array([(8.0, z) for z in np.unique(KINDS[:, 1])])
_PROXIES = dict.fromkeys(("sfr_10", "sfr_100"), "mass_formed") | {"mass_stellar_total": "mass_stellar"}
_PROXIES |= dict.fromkeys(("log_age_50", "log_age_90"), "log_age_mass")


class Difference(NamedTuple):
    """One library's fits less another's, by kind of galaxy and property."""

    median: Floats
    scatter: Floats


class LibraryTerm(NamedTuple):
    """What any of the libraries would give, less what this one does. Kind × property."""

    offset: tuple[tuple[float, ...], ...]
    scatter: tuple[tuple[float, ...], ...]

    @property
    def kinds(self) -> Floats:
        return KINDS if len(self.offset) == len(KINDS) else np.vstack([_YOUNG_KINDS, KINDS])

    def for_any_galaxy(self, properties: Sequence[str]) -> "LibraryTerm":
        """Extend it to further properties, and to galaxies younger than any it was measured on.

        Few libraries have young stars, so neither has an offset. A rate takes the scatter of the mass, and a
        time of assembly that of the mass-weighted age.
        """
        proxies = [PROPERTIES.index(name) for name in map(_PROXIES.get, properties, properties)]
        offset, scatter = (np.array(table)[:, proxies] for table in self)
        offset[:, [QUANTITIES[name].kind == "rate" for name in properties]] = 0
        young = len(_YOUNG_KINDS)
        return _rounded(np.vstack([0 * offset[:young], offset]), np.vstack([scatter[:young], scatter]))


def _rounded(offset: Floats, scatter: Floats) -> LibraryTerm:
    return LibraryTerm(*(tuple(map(tuple, array.round(4).tolist())) for array in (offset, scatter)))


def measure_difference(own: Mapping[Any, Any], other: Mapping[Any, Any]) -> Difference:
    """From the raw fits of the same spectra. A kind with few of them takes the figures of all."""
    ours, theirs = (
        as_learnt(np.column_stack([np.ravel(fits[name]) for name in PROPERTIES]), PROPERTIES)
        for fits in (own, other)
    )
    change = theirs - ours
    # What a library counts as stellar mass is a convention, not an error.
    change[:, PROPERTIES.index("mass_stellar")] = change[:, PROPERTIES.index("mass_formed")]
    both = np.isfinite(change[:, PROPERTIES.index("a_v")])
    kind = kind_weights(ours, PROPERTIES).argmax(axis=1)
    groups = (both & (kind == n) for n in range(len(KINDS)))
    rows = [change[group if group.sum() >= _FEWEST_OF_A_KIND else both] for group in groups]
    low, median, high = np.nan_to_num(
        np.stack([np.nanpercentile(row, [16, 50, 84], axis=0) for row in rows], axis=1)
    )
    return Difference(median, (high - low) / 2)


def library_term(differences: Iterable[Difference], is_own: bool = True) -> LibraryTerm:
    """Each library is as likely to be right as any other, the one of the fits among them.

    Unless that library ``is_own``, the one that the differences were taken from, it could lie anywhere
    among the others: the offset is then unknown, and the scatter is that between any two.
    """
    medians, scatters = (
        np.array([np.zeros_like(parts[0]), *parts]) for parts in zip(*differences, strict=True)
    )
    between = medians.var(axis=0, ddof=1)
    within = np.square(scatters[1:]).mean(axis=0)
    offset, variance = (
        (medians.mean(axis=0), between + within) if is_own else (0 * between, 2 * between + within)
    )
    return _rounded(offset, np.sqrt(variance))
