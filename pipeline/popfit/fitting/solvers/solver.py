"""NNLS and DynBaS on one set of normal equations."""

from typing import NamedTuple

import numpy as np

from popfit.fitting.solvers.dynbas_kernels import solve_subset
from popfit.fitting.solvers.gram_kernels import Gram
from popfit.fitting.solvers.nnls_kernels import new_workspace
from popfit.fitting.solvers.search_kernels import new_search
from popfit.support.numerics.arrays import Floats, Indices


class Subset(NamedTuple):
    chosen: Indices
    values: Floats
    chi2: float


class Solver:
    """Solves a series of related problems, each from the last one's NNLS solution."""

    def __init__(self, templates: int) -> None:
        self._work = new_workspace(templates)
        self._search = new_search(templates)
        self._count = 0
        self.bound = 0.0  # the latest NNLS χ², which no subset can beat

    def nnls(self, gram: Gram, overlap: Floats, power: float) -> Subset:
        self.dynbas(gram, overlap, power, 1, 0.0)
        work = self._work
        count = self._count
        return Subset(work.active[:count].copy(), work.values[:count].copy(), self.bound)

    def dynbas(self, gram: Gram, overlap: Floats, power: float, most: int, limit: float = np.inf) -> Subset:
        """Find the best ``most`` templates or fewer.

        The subset is empty if none has χ² below ``limit``.
        """
        search = self._search
        self._count, self.bound, size, chi2 = solve_subset(
            gram, overlap, power, self._work, self._count, most, limit, search
        )
        return Subset(search.best[:size].copy(), search.best_values[:size].copy(), min(chi2, power))
