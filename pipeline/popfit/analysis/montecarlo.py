"""Errors from refits of a spectrum with fresh noise added."""

from collections.abc import Sequence

import numpy as np

from popfit.analysis.prepare import Prepared
from popfit.fitting.fitter import refit, without
from popfit.fitting.problem import Solution
from popfit.fitting.properties import solution_properties
from popfit.models.properties import FITTED
from popfit.models.templates import TemplateGrid
from popfit.schema.methods import Method

PERCENTILES = {"p16": 16, "p84": 84}
_STREAM = 4


def refit_percentiles(
    prepared: Prepared, grid: TemplateGrid, solutions: dict[Method, Solution], draws: int, key: Sequence[int]
) -> dict[str, dict[str, float]]:
    """By method. The noise depends on ``key`` alone, and each method keeps the pixels of its own fit."""
    problem = prepared.problem
    error = prepared.error[prepared.pixels]
    flux = problem.flux + error * np.random.default_rng([_STREAM, *key]).standard_normal((draws, error.size))
    percentiles = {}
    paper = [method for method in solutions if method.follows_paper_scan]
    for methods in filter(None, [paper, *([method] for method in solutions if method not in paper)]):
        refits = refit(without(problem, solutions[methods[0]].clipped), grid, methods, flux)
        for method in methods:
            found = [
                solution_properties(fit[method.name], grid) for fit in refits if fit[method.name].cells.size
            ]
            percentiles[method.name] = {
                f"{name}_{label}": float(np.percentile([row[name] for row in found], share))
                if found
                else np.nan
                for name in FITTED
                for label, share in PERCENTILES.items()
            }
    return percentiles
