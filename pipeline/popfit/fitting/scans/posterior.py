"""Histories that fit about as well as the best, by solving again with the data and the priors perturbed."""

import numpy as np

from popfit.fitting.problem import Problem
from popfit.fitting.scans.descent import Descent
from popfit.fitting.scans.descent_kernels import bounded_step
from popfit.models.model import Model
from popfit.models.solution import Solution
from popfit.numerics.arrays import Floats

_GUIDINGS = 12


def draw_histories(problem: Problem, model: Model, solution: Solution, count: int) -> Floats:
    """Draw the mass by age ``count`` times, with the model linear in its parameters about the solution."""
    descent = Descent(problem.without(solution.clipped, solution.clipped_bands), model)
    cells = descent.templates.cells
    state = descent.guided(descent.at(descent.space.point(solution.values), np.arange(cells.size)), _GUIDINGS)
    slopes, low, high = descent.linearised(state)
    size = state.size
    hessian = np.block([[state.products[:size, :size], slopes[:size]], [slopes[:size].T, slopes[size + 1 :]]])
    scale = np.sqrt(np.maximum(np.diag(hessian), 1e-300))
    variances, axes = np.linalg.eigh(hessian / np.outer(scale, scale))
    noise = np.random.default_rng(0).standard_normal((count, scale.size)) * np.sqrt(variances.clip(0))
    ages = model.setup.grid.shape[1]
    histories = []
    for pull in noise @ axes.T * scale:
        products = state.products.copy()
        products[size, :size] = products[:size, size] = products[size, :size] + pull[:size]
        pulled = slopes.copy()
        pulled[size] += pull[size:]
        step, amounts, _ = bounded_step(products, pulled, low, high)
        dimming = state.design.dimming_at(descent.space.values(state.point + step)) / state.design.dimming
        histories.append(np.bincount(cells % ages, amounts[: cells.size] / dimming, ages))
    return np.array(histories)
