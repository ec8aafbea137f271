"""DynBaS with continuous parameters, without the full Gram matrix.

Projecting the templates on the span of a few of them and of the data gives a small problem
whose χ² never exceeds the true one, and equals it for subsets of those few. So when the small
problem has no subset that beats the best known, neither has the true one. Any other source keeps
its amounts while a subset is chosen.
"""

import numpy as np

from popfit.fitting.scans.descent import Descent, State
from popfit.fitting.solvers.gram_kernels import factored_gram
from popfit.fitting.solvers.solver import Solver, Subset
from popfit.support.numerics.arrays import Floats, Indices
from popfit.support.numerics.products import extend_orthonormal, gram_matrix, row_products

_SPANNING = 12
_ROUNDING = 1e-11  # of yᵀy
_POLISHED = 3  # subsets from the walk whose parameters are optimised before one is picked


class _Subspace:
    """Orthonormal axes at one point, and every template's coordinates along them."""

    def __init__(self, state: State, n_templates: int, members: Indices) -> None:
        self.state = state
        self.data = state.data_for_templates
        self.power = float(self.data @ self.data)
        self.axes = np.empty((0, self.data.size))
        self.coordinates = np.empty((0, n_templates))
        self.inside = np.zeros(n_templates, bool)
        self.add(members, self.data[None])

    def add(self, members: Indices, extra: Floats | None = None) -> None:
        design = self.state.design
        new = np.unique(members[~self.inside[members]])
        self.inside[new] = True
        vectors = design.template_rows(new)
        axes = extend_orthonormal(self.axes, vectors if extra is None else np.concatenate([extra, vectors]))
        if len(axes):
            self.axes = np.concatenate([self.axes, axes])
            self.coordinates = np.concatenate([self.coordinates, design.template_overlaps(axes).T])


class SubspaceSearch:
    """DynBaS fits that start from the converged NNLS fit of the same templates."""

    def __init__(self, descent: Descent, nnls: State) -> None:
        self._descent = descent
        self._nnls = nnls
        self._size = len(descent.templates)
        self._solver = Solver(self._size)
        self._scratch = np.empty((self._size, self._size))
        self._spanning = descent.templates.spanning[:_SPANNING]
        self._space = _Subspace(nnls, self._size, np.concatenate([nnls.active, self._spanning]))

    def fit(self, most: int) -> State:
        """Find a minimum in the continuous parameters, where the components are the exact best ``most``."""
        descent = self._descent
        trials = [descent.at(point, chosen, self._nnls) for point, chosen in self._walk(most)[:_POLISHED]]
        if not trials:
            return self._nnls  # nothing correlates with the data, so this is empty too
        best = min(map(descent.polish, trials), key=lambda state: state.chi2)
        while (better := self._exact(best, most)) is not best:
            best = descent.polish(better)
        return best

    def _search(self, space: _Subspace, axes: Floats, factor: Floats, most: int, limit: float) -> Subset:
        overlap = row_products(axes, space.data[None])[:, 0] @ space.coordinates
        return self._solver.dynbas(factored_gram(factor, self._scratch), overlap, space.power, most, limit)

    def _walk(self, most: int) -> list[tuple[Floats, Indices]]:
        """List promising points and subsets, best first, from a walk both ways along a parameter's grid.

        Only a smooth factor changes, so the axes still describe the templates well, though not as a bound.
        """
        model = self._descent.model
        space = self._space
        design = space.state.design
        walked = next(parameter for parameter in model.parameters if parameter.grid_step)
        nearest = round(design.values[walked.name] / walked.grid_step)
        found: dict[tuple[int, ...], tuple[float, float]] = {}
        best = np.inf
        for direction, step in ((1, nearest), (-1, nearest - 1)):
            previous = np.nan
            while (value := float(np.clip(step * walked.grid_step, *walked.bounds))) != previous:
                axes = space.axes * design.template_change({**design.values, walked.name: value})
                factor = np.linalg.cholesky(gram_matrix(axes)).T @ space.coordinates
                subset = self._search(space, axes, factor, most, best + 1.0)
                if subset.chosen.size:
                    key = tuple(sorted(subset.chosen.tolist()))
                    found[key] = min(found.get(key, (np.inf, value)), (subset.chi2, value))
                    best = min(best, subset.chi2)
                if self._solver.bound > best or not found:
                    break
                previous = value
                step += direction
        ranked = [key for key in sorted(found, key=lambda key: found[key]) if found[key][0] < best + 1.0]
        point_of = self._descent.space.point
        return [(point_of({**design.values, walked.name: found[key][1]}), np.array(key)) for key in ranked]

    def _exact(self, best: State, most: int) -> State:
        """Find the best subset at the point of ``best``; that same object if it is already the best."""
        rounding = _ROUNDING * self._descent.power
        space = _Subspace(best, self._size, np.concatenate([self._around(best.chosen), self._spanning]))
        while True:
            subset = self._search(
                space, space.axes, space.coordinates, most, best.chi2 - best.penalty - rounding
            )
            if not subset.chosen.size:
                return best
            trial = self._descent.at(best.point, subset.chosen, best)
            best = trial if trial.chi2 < best.chi2 - rounding else best
            if space.inside[subset.chosen].all():
                return best
            space.add(self._around(subset.chosen))

    def _around(self, chosen: Indices) -> Indices:
        return np.clip(chosen[:, None] + np.array([-1, 0, 1]), 0, self._size - 1).ravel()
