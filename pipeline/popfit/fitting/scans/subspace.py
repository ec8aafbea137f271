"""DynBaS with continuous A_V, σ and velocity, without the full Gram matrix.

Projecting the templates on the span of a few of them and of the data gives a small problem
whose χ² never exceeds the true one, and equals it for subsets of those few. So when the small
problem has no subset that beats the best known, neither has the true one.
"""

import numpy as np

from popfit.fitting.scans.descent import Descent, State
from popfit.fitting.solvers.gram_kernels import factored_gram
from popfit.fitting.solvers.solver import Solver, Subset
from popfit.models.settings import GRID_AV_STEP
from popfit.numerics.arrays import Floats, Indices
from popfit.numerics.products import extend_orthonormal, gram_matrix, row_products

_SPANNING = 12
_ROUNDING = 1e-11  # of yᵀy
_POLISHED = 3  # subsets from the scan whose A_V is optimised before one is picked


class _Subspace:
    """Orthonormal axes at one point, and every template's coordinates along them."""

    def __init__(self, descent: Descent, state: State, members: Indices) -> None:
        self._descent = descent
        self.state = state
        size = len(descent.templates)
        self.axes = np.empty((0, descent.data.size))
        self.coordinates = np.empty((0, size))
        self.inside = np.zeros(size, bool)
        self.add(members, descent.data[None])

    def add(self, members: Indices, extra: Floats | None = None) -> None:
        state = self.state
        flux = self._descent.templates.flux
        new = np.unique(members[~self.inside[members]])
        self.inside[new] = True
        vectors = state.resampler.rows(flux, new, state.scale)
        axes = extend_orthonormal(self.axes, vectors if extra is None else np.concatenate([extra, vectors]))
        if len(axes):
            self.axes = np.concatenate([self.axes, axes])
            overlaps = state.resampler.overlaps(flux, axes, state.scale)
            self.coordinates = np.concatenate([self.coordinates, overlaps.T])


class SubspaceSearch:
    """DynBaS fits that start from the converged NNLS fit of the same templates."""

    def __init__(self, descent: Descent, nnls: State) -> None:
        self._descent = descent
        self._nnls = nnls
        size = len(descent.templates)
        self._solver = Solver(size)
        self._scratch = np.empty((size, size))
        self._spanning = descent.templates.spanning[:_SPANNING]
        self._space = _Subspace(descent, nnls, np.concatenate([nnls.active, self._spanning]))

    def fit(self, most: int) -> State:
        """A minimum in the continuous parameters, at which the components are the exact best ``most``."""
        descent = self._descent
        trials = [
            descent.at(np.array([a_v, *self._nnls.point[1:]]), chosen, self._nnls)
            for a_v, chosen in self._scan_dust(most)[:_POLISHED]
        ]
        if not trials:
            return self._nnls  # nothing correlates with the data, so this is empty too
        best = min(map(descent.polish, trials), key=lambda state: state.chi2)
        while (better := self._exact(best, most)) is not best:
            best = descent.polish(better)
        return best

    def _search(self, factor: Floats, overlap: Floats, most: int, limit: float) -> Subset:
        gram = factored_gram(factor, self._scratch)
        return self._solver.dynbas(gram, overlap, self._descent.power, most, limit)

    def _scan_dust(self, most: int) -> list[tuple[float, Indices]]:
        """Promising subsets, best first, from a walk along the A_V grid in both directions.

        Only dust changes, so the axes still describe the templates well, though no longer as a bound.
        """
        descent = self._descent
        space = self._space
        centre = space.state.point[0]
        low = descent.low[0]
        high = descent.high[0]
        nearest = round(centre / GRID_AV_STEP)
        found: dict[tuple[int, ...], tuple[float, float]] = {}
        best = np.inf
        for direction, step in ((1, nearest), (-1, nearest - 1)):
            previous = np.nan
            while (a_v := float(np.clip(step * GRID_AV_STEP, low, high))) != previous:
                axes = space.axes * descent.problem.transmission(a_v - centre)
                factor = np.linalg.cholesky(gram_matrix(axes)).T @ space.coordinates
                overlap = row_products(axes, descent.data[None])[:, 0] @ space.coordinates
                subset = self._search(factor, overlap, most, best + 1.0)
                if subset.chosen.size:
                    key = tuple(sorted(subset.chosen.tolist()))
                    found[key] = min(found.get(key, (np.inf, a_v)), (subset.chi2, a_v))
                    best = min(best, subset.chi2)
                if self._solver.bound > best or not found:
                    break
                previous = a_v
                step = step + direction
        ranked = sorted(found, key=lambda key: found[key])
        return [(found[key][1], np.array(key)) for key in ranked if found[key][0] < best + 1.0]

    def _exact(self, best: State, most: int) -> State:
        """The best subset at the point of ``best``; that same object if it is already the best."""
        descent = self._descent
        size = len(self._descent.templates)
        space = _Subspace(descent, best, np.concatenate([self._around(best.chosen, size), self._spanning]))
        while True:
            overlap = row_products(space.axes, descent.data[None])[:, 0] @ space.coordinates
            limit = best.chi2 - best.penalty - _ROUNDING * descent.power
            subset = self._search(space.coordinates, overlap, most, limit)
            if not subset.chosen.size:
                return best
            trial = descent.at(best.point, subset.chosen, best)
            best = trial if trial.chi2 < best.chi2 - _ROUNDING * descent.power else best
            if space.inside[subset.chosen].all():
                return best
            space.add(self._around(subset.chosen, size))

    @staticmethod
    def _around(chosen: Indices, size: int) -> Indices:
        return np.clip(chosen[:, None] + np.array([-1, 0, 1]), 0, size - 1).ravel()
