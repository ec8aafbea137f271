"""Solutions that fit about as well as the best, by solving again with the data and the priors perturbed."""

import numpy as np

from popfit.fitting.problem import Problem
from popfit.fitting.scans.descent import Descent
from popfit.fitting.scans.descent_kernels import bounded_step
from popfit.fitting.scans.formal_errors import hessian_of
from popfit.models.model import Model
from popfit.models.solution import STARS, Mix, Solution

_REWEIGHTINGS = 12


def draw_solutions(problem: Problem, model: Model, solution: Solution, count: int) -> list[Solution]:
    """Draw them with the model linear in its parameters, about the best."""
    descent = Descent(problem.without(solution.clipped, solution.clipped_bands), model)
    cells = descent.templates.cells
    state = descent.reweighted(
        descent.at(descent.space.point(solution.values), np.arange(cells.size)), _REWEIGHTINGS
    )
    slopes, low, high = descent.linearised(state)
    size = state.size
    hessian = hessian_of(state.products, slopes)
    scale = np.sqrt(np.maximum(np.diag(hessian), 1e-300))
    variances, axes = np.linalg.eigh(hessian / np.outer(scale, scale))
    noise = np.random.default_rng(0).standard_normal((count, scale.size)) * np.sqrt(variances.clip(0))
    draws = []
    for pull in noise @ axes.T * scale:
        products = state.products.copy()
        products[size, :size] = products[:size, size] = products[size, :size] + pull[:size]
        pulled = slopes.copy()
        pulled[size] += pull[size:]
        step, amounts, _ = bounded_step(products, pulled, low, high)
        values = descent.space.values(np.clip(state.point + step, descent.space.low, descent.space.high))
        brightening = state.design.dimming / state.design.dimming_at(values)
        mixes = {
            name: Mix(
                cells[mix.columns] if name == STARS else mix.columns,
                mix.amounts * brightening ** model.sources[name].is_behind_dust,
            )
            for name, mix in state.design.mixes(state.chosen, amounts).items()
        }
        draws.append(solution._replace(mixes=mixes, values=values))
    return draws
