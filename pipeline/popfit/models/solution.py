"""A point in a model: how much of each source, and the value of each parameter."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from popfit.models.parameters import Values
from popfit.support.numerics.arrays import Floats, Indices, Mask

NO_PIXELS: Indices = np.empty(0, np.int64)
STARS = "stars"  # the name of the source that every model has


class Mix(NamedTuple):
    """The columns of one source that are in use, and their amounts."""

    columns: Indices
    amounts: Floats

    @classmethod
    def from_dense(cls, amounts: Floats) -> "Mix":
        flat = np.ravel(amounts)
        columns = np.flatnonzero(flat > 0)
        return cls(columns, flat[columns])

    def where(self, kept: Mask) -> "Mix":
        return Mix(self.columns[kept], self.amounts[kept])

    def dense(self, size: int) -> Floats:
        amounts = np.zeros(size)
        amounts[self.columns] = self.amounts
        return amounts


class Solution(NamedTuple):
    mixes: Mapping[str, Mix]  # by source
    values: Values
    chi2: float  # of the pixels, without any prior
    clipped: Indices = NO_PIXELS  # among the fitted pixels of all the spectra, in turn
    converged: bool = True
    errors: tuple[tuple[str, float], ...] = ()  # formal, of the parameters that have any
    clipped_bands: tuple[str, ...] = ()
    n_pixels: int | None = None  # that χ² sums, where another program had pixels of its own

    @classmethod
    def of_stars(cls, cells: Indices, masses: Floats, chi2: float, **values: float) -> "Solution":
        """Make a solution of the paper's model."""
        return cls({STARS: Mix(cells, masses)}, values, chi2)

    @property
    def cells(self) -> Indices:
        """The stars' places in the flattened grid of metallicity × age."""
        return self.mixes[STARS].columns

    @property
    def masses(self) -> Floats:
        return self.mixes[STARS].amounts
