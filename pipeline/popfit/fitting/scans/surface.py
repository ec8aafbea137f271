"""χ² over a grid of A_V and σ, with the rest of the model fitted again at each point."""

import copy
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from popfit.fitting.fitter import refit
from popfit.fitting.problem import Problem
from popfit.fitting.scans.descent import Descent, State
from popfit.fitting.scans.grid import GridScan
from popfit.models.model import Model
from popfit.models.parameters import Values
from popfit.models.solution import STARS
from popfit.schema.methods import Method
from popfit.support.numerics.arrays import Floats


def is_linear(model: Model) -> bool:
    """Tell whether only the stars' masses are left to fit once A_V, σ and the velocity are fixed."""
    return (
        model.sources.keys() == {STARS}
        and {one.name for one in model.parameters if one.is_free} <= {"a_v", "sigma_v", "velocity"}
        and not (model.setup.settings.named_model.is_regularised or model.method.is_one_population)
    )


def _fixing(problem: Problem, **settings: float) -> Problem:
    grid = copy.copy(problem.setup.grid)  # it keeps its templates, which depend on none of these
    grid.settings = replace(grid.settings, **settings)  # type: ignore[arg-type]
    return replace(problem, setup=replace(problem.setup, grid=grid))


def _descended(problem: Problem, method: Method, avs: Sequence[float], start: Values) -> Floats:
    """Fit along A_V, each time from the solution before."""
    chi2 = np.empty(len(avs))
    state: State | None = None
    for step, a_v in enumerate(avs):
        fixed = _fixing(problem, av=a_v)
        descent = Descent(fixed, fixed.model(method))
        space = descent.space
        point = np.clip(state.point if state else space.point(start), space.low, space.high)
        state = descent.minimise(descent.at(point, (state or descent.start()).chosen, state))
        chi2[step] = descent.solution(state).chi2
    return chi2


def chi2_over_grid(
    problem: Problem, method: Method, best: Values, avs: Sequence[float], sigmas: Sequence[float]
) -> Floats:
    """Give χ² by A_V and σ. ``best`` holds the parameters of the best fit, whose velocity is kept."""
    problem = _fixing(problem, velocity=best["velocity"])
    # NNLS on the full basis is quicker without the whole Gram matrix, which only DynBaS needs.
    if (method.components or method.basis != "full") and is_linear(problem.model(method)):
        scan = GridScan(problem, avs)
        return np.column_stack([scan.chi2_by_dust(sigma, method) for sigma in sigmas])
    chi2 = np.empty((len(avs), len(sigmas)))
    for column, sigma in enumerate(sigmas):
        fixed = _fixing(problem, sigma=sigma)
        # Priors on the amounts follow the solution, so a start from the last one would change the answer.
        if method.components or method.is_one_population or problem.setup.settings.named_model.is_regularised:
            fits = (refit(_fixing(fixed, av=a_v), [method], problem.flux[None]) for a_v in avs)
            chi2[:, column] = [solutions[method.name].chi2 for [solutions] in fits]
        else:
            chi2[:, column] = _descended(fixed, method, avs, best)
    return chi2
