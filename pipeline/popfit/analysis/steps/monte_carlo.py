"""Errors from refits with fresh noise added to the spectra."""

from functools import cached_property

import numpy as np

from popfit.analysis.step import Analysis, Fit, Step
from popfit.fitting.fitter import refit
from popfit.models.solution import Solution
from popfit.schema.error_bars import PERCENTILES, monte_carlo
from popfit.schema.fits import VELOCITY
from popfit.schema.methods import METHODS
from popfit.schema.quantity import Findings, Quantity

_STREAM = 4


def _resampled(analysis: Analysis) -> list[Quantity]:
    quantities = (quantity for part in analysis.parts for quantity in part.quantities)
    return [quantity for quantity in quantities if quantity.has_error_bars or quantity == VELOCITY]


class MonteCarlo(Step):
    needs_spectrum = True

    @classmethod
    def is_on(cls, analysis: Analysis) -> bool:
        return analysis.draws > 0

    @classmethod
    def declared(cls, analysis: Analysis) -> tuple[Quantity, ...]:
        return tuple(end for quantity in _resampled(analysis) for end in monte_carlo(quantity))

    @cached_property
    def _refits(self) -> dict[str, list[Solution]]:
        """By method. The noise depends on the seed and the index alone; each method keeps its own pixels."""
        problem = self.prepared.problem
        error = np.concatenate([one.error for one in self.prepared.observed.spectra])[
            self.prepared.fitted_pixels
        ]
        rng = np.random.default_rng([_STREAM, self.analysis.seed, self.index])
        flux = problem.flux + error * rng.standard_normal((self.analysis.draws, error.size))
        methods = [METHODS[name] for name in self.solutions]
        paper = [method for method in methods if method.follows_paper_scan]
        refits: dict[str, list[Solution]] = {}
        for sharing in filter(None, [paper, *([method] for method in methods if method not in paper)]):
            best = self.solutions[sharing[0].name]
            draws = refit(problem.without(best.clipped, best.clipped_bands), sharing, flux)
            refits |= {method.name: [draw[method.name] for draw in draws] for method in sharing}
        return refits

    def measure_fit(self, fit: Fit) -> Findings:
        refits = self._refits[fit.model.method.name]
        rows = [fit.model.describe(solution).values for solution in refits if solution.cells.size]
        return Findings(
            {
                f"{quantity.name}_{suffix}": float(np.percentile([row[quantity.name] for row in rows], share))
                for quantity in _resampled(self.analysis)
                for suffix, share in PERCENTILES.items()
                if rows and quantity.name in rows[0].keys() - fit.unmeasured
            }
        )
