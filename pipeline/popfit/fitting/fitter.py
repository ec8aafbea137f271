"""All the requested methods on one galaxy."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from popfit.fitting.one_population import fit_one_population
from popfit.fitting.problem import Problem
from popfit.fitting.scans.descent import LOOSE, Descent, State
from popfit.fitting.scans.grid import GridScan
from popfit.fitting.scans.subspace import SubspaceSearch
from popfit.models.constants import SIGMA_PER_MAD
from popfit.models.model import Model
from popfit.models.solution import NO_PIXELS, Solution
from popfit.schema.methods import METHODS, Method
from popfit.support.numerics.arrays import Floats, Indices

_CLIP_ROUNDS = 3
_BAND_LIMIT = 4.5  # in errors
_BANDS_PER_OUTLIER = 4


class _Outliers(NamedTuple):
    clipped: Indices = NO_PIXELS
    clipped_bands: tuple[str, ...] = ()


def fit_problem(problem: Problem, methods: Sequence[Method]) -> dict[str, Solution]:
    """Fit by each method. The paper's share the pixels that tgaspex keeps, so their χ² can be compared."""
    settings = problem.setup.settings
    solutions = {}
    for method in (method for method in methods if not method.follows_paper_scan):
        limit = settings.starlight_clip if method.basis == "starlight" else settings.clip
        descent, state, outliers = _clip(problem, problem.model(method), limit)
        solutions[method.name] = _finish(descent, state)._replace(**outliers._asdict())
    if paper := [method for method in methods if method.follows_paper_scan]:
        rough = None
        outliers = _Outliers()
        if settings.clip or problem.bands:
            descent, rough, outliers = _clip(problem, problem.model(METHODS["tgaspex"]), settings.clip)
            problem = descent.problem
        if settings.scan == "grid":
            found = GridScan(problem).fit(problem.flux[None], paper)[0]
        else:
            found = _refine(problem, paper, rough)
        solutions |= {name: solution._replace(**outliers._asdict()) for name, solution in found.items()}
    return solutions


def refit(problem: Problem, methods: Sequence[Method], flux: Floats) -> list[dict[str, Solution]]:
    """Fit each row of ``flux`` on the pixels and weights of ``problem``, with no further clipping."""
    if all(map(problem.setup.settings.is_on_grid, methods)):
        return GridScan(problem).fit(flux, methods)
    return [_refine(problem.with_flux(row), methods, None) for row in flux]


def _finish(descent: Descent, state: State) -> Solution:
    if descent.model.method.is_one_population:
        return fit_one_population(descent, descent.minimise(state, LOOSE))
    return descent.solution(descent.minimise(state))


def _clip(problem: Problem, model: Model, limit: float) -> tuple[Descent, State, _Outliers]:
    descent, state, clipped = _clip_pixels(problem, model, limit)
    dropped: list[str] = []
    # A bad band drags the others along, so only the worst is dropped each time.
    while (bands := descent.problem.bands) and len(dropped) < (
        np.count_nonzero(bands.weight) + 1
    ) // _BANDS_PER_OUTLIER:
        state = descent.minimise(state, LOOSE)
        deviation = np.abs(descent.band_residuals(state))
        if deviation.max() < _BAND_LIMIT:
            break
        dropped.append(bands.names[deviation.argmax()])
        descent, state, clipped = _clip_pixels(problem.without(NO_PIXELS, dropped), model, limit)
    return descent, state, _Outliers(clipped, tuple(dropped))


def _clip_pixels(problem: Problem, model: Model, limit: float) -> tuple[Descent, State, Indices]:
    """Drop outliers from a rough fit. Each round judges every pixel anew, so a good one can return."""
    descent = Descent(problem, model)
    state = descent.start()
    clipped = NO_PIXELS
    for _ in range(_CLIP_ROUNDS if limit and problem.spectra else 0):
        state = descent.minimise(state, LOOSE)
        deviation = (
            np.abs(problem.flux - state.design.pixel_fluxes(state.chosen, state.amounts)) * problem.weight
        )
        # Errors that are too small must not cost the spectrum its pixels.
        scatter = max(1.0, SIGMA_PER_MAD * float(np.median(deviation)))
        outliers = np.flatnonzero(deviation > limit * scatter)
        changed = np.setxor1d(outliers, clipped, assume_unique=True)
        if not changed.size:
            break
        clipped = outliers
        descent = Descent(problem.without(clipped), model)
        state = descent.at(state.point, state.chosen, state)
        if np.square(deviation[changed] / scatter).sum() < 0.1 * deviation.size:
            break  # too little changed to move the fit
    return descent, state, clipped


def _refine(problem: Problem, methods: Sequence[Method], rough: State | None) -> dict[str, Solution]:
    """Fit with continuous parameters. ``rough`` is a fit with the full basis, to start from."""
    solutions: dict[str, Solution] = {}
    groups: dict[tuple[str, bool], list[Method]] = {}
    for method in sorted(methods, key=lambda method: method.components):
        is_unlike_nnls = method.components > 0 and problem.setup.settings.history_prior is not None
        groups.setdefault((method.basis, is_unlike_nnls), []).append(method)
    for (basis, is_unlike_nnls), sharing in groups.items():
        descent = Descent(problem, problem.model(sharing[0]))
        if not sharing[0].follows_paper_scan:
            solutions |= {method.name: _finish(descent, descent.start()) for method in sharing}
            continue
        nnls = descent.minimise(
            rough if rough and basis == "full" and not is_unlike_nnls else descent.start()
        )
        search = SubspaceSearch(descent, nnls) if sharing[-1].components else None
        for method in sharing:
            state = search.fit(method.components) if search and method.components else nnls
            solutions[method.name] = descent.solution(state)
    return solutions
