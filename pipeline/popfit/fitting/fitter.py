"""All the requested methods on one prepared spectrum."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from popfit.fitting.one_population import fit_one_population
from popfit.fitting.problem import NO_PIXELS, Problem, Solution
from popfit.fitting.scans.descent import LOOSE, Descent, State
from popfit.fitting.scans.grid import GridScan
from popfit.fitting.scans.subspace import SubspaceSearch
from popfit.models.constants import SIGMA_PER_MAD
from popfit.models.templates import TemplateGrid
from popfit.numerics.arrays import Floats, Indices
from popfit.schema.methods import METHODS, Method

_CLIP_ROUNDS = 3


def fit_problem(problem: Problem, grid: TemplateGrid, methods: Sequence[Method]) -> dict[str, Solution]:
    """The paper's methods share the pixels that tgaspex keeps, so their χ² can be compared."""
    settings = grid.settings
    solutions = {}
    for method in (method for method in methods if not method.follows_paper_scan):
        limit = settings.starlight_clip if method.basis == "starlight" else settings.clip
        descent, state, clipped = _clip(problem, grid, method, limit)
        solutions[method.name] = _finish(descent, state, grid, method)._replace(clipped=clipped)
    if paper := [method for method in methods if method.follows_paper_scan]:
        rough = None
        clipped = NO_PIXELS
        if settings.clip:
            descent, rough, clipped = _clip(problem, grid, METHODS["tgaspex"], settings.clip)
            problem = descent.problem
        if settings.scan == "grid":
            found = GridScan(problem, grid).fit(problem.flux[None], paper)[0]
        else:
            found = _refine(problem, grid, paper, rough)
        solutions |= {name: solution._replace(clipped=clipped) for name, solution in found.items()}
    return solutions


def refit(
    problem: Problem, grid: TemplateGrid, methods: Sequence[Method], flux: Floats
) -> list[dict[str, Solution]]:
    """Fit each row of ``flux`` on the pixels and weights of ``problem``, with no further clipping."""
    if grid.settings.scan == "grid" and all(method.follows_paper_scan for method in methods):
        return GridScan(problem, grid).fit(flux, methods)
    return [_refine(replace(problem, flux=row), grid, methods, None) for row in flux]


def without(problem: Problem, clipped: Indices) -> Problem:
    weight = problem.weight.copy()
    weight[clipped] = 0
    return replace(problem, weight=weight)


def _descent(problem: Problem, grid: TemplateGrid, method: Method) -> Descent:
    return Descent(problem, grid.templates(method.basis, problem.max_age), grid.settings.ranges(method))


def _finish(descent: Descent, state: State, grid: TemplateGrid, method: Method) -> Solution:
    if method.name == "ssp":
        return fit_one_population(descent, descent.minimise(state, LOOSE), grid)
    return descent.solution(descent.minimise(state))


def _clip(
    problem: Problem, grid: TemplateGrid, method: Method, limit: float
) -> tuple[Descent, State, Indices]:
    """Drop outliers from a rough fit. Each round judges every pixel anew, so a good one can return."""
    descent = _descent(problem, grid, method)
    state = descent.start()
    clipped = NO_PIXELS
    for _ in range(_CLIP_ROUNDS if limit else 0):
        state = descent.minimise(state, LOOSE)
        deviation = np.abs(problem.data - descent.spectrum(state) * problem.weight)
        # Errors that are too small must not cost the spectrum its pixels.
        scatter = max(1.0, SIGMA_PER_MAD * float(np.median(deviation)))
        outliers = np.flatnonzero(deviation > limit * scatter)
        changed = np.setxor1d(outliers, clipped, assume_unique=True)
        if not changed.size:
            break
        clipped = outliers
        descent = _descent(without(problem, clipped), grid, method)
        state = descent.at(state.point, state.chosen, state)
        if np.square(deviation[changed] / scatter).sum() < 0.1 * deviation.size:
            break  # too little changed to move the fit
    return descent, state, clipped


def _refine(
    problem: Problem, grid: TemplateGrid, methods: Sequence[Method], rough: State | None
) -> dict[str, Solution]:
    """``rough`` is a fit with the full basis, to start from."""
    solutions: dict[str, Solution] = {}
    for basis in dict.fromkeys(method.basis for method in methods):
        sharing = sorted((method for method in methods if method.basis == basis), key=lambda m: m.components)
        descent = _descent(problem, grid, sharing[0])
        if not sharing[0].follows_paper_scan:
            solutions |= {method.name: _finish(descent, descent.start(), grid, method) for method in sharing}
            continue
        nnls = descent.minimise(rough if rough and basis == "full" else descent.start())
        search = SubspaceSearch(descent, nnls) if sharing[-1].components else None
        for method in sharing:
            state = search.fit(method.components) if search and method.components else nnls
            solutions[method.name] = descent.solution(state)
    return solutions
