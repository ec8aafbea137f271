"""The method ssp: one population, anywhere between the library's ages and metallicities.

A population is a mix of the four SSPs around it, so its fit within one box of the grid is a small NNLS.
With hot stars each corner comes twice, alone and with the most hot light allowed. NNLS then finds the
share too, in the same step as the polynomial; taking turns between the two would stall at a share of 0.
"""

from itertools import product
from typing import Any, NamedTuple

import numpy as np

from popfit.errors import SpectrumError
from popfit.fitting.scans.descent import Descent, State
from popfit.models.solution import STARS, Mix, Solution
from popfit.models.sources.hot_stars import HotStars, hot_cells
from popfit.models.templates import Templates
from popfit.support.numerics.arrays import Floats, Indices

_OLD_YR = 5e9
_MOST_HOT = 0.35
_SURVEY_STEP = 0.03  # dex in age
_SURVEY_SHARES = _MOST_HOT * np.array([0.25, 0.5, 0.75, 1.0])
_SURVEY_MIXES = np.array([0.0, 0.25, 0.5, 0.75, 1.0])  # of a box's two metallicities
_STARTS = 4
_LEAPS_DEX = 0.05 * np.arange(1, 7)
_NO_HOT = -1


class _Box(NamedTuple):
    row: int  # of its lowest metallicity
    column: int  # and age
    hot: int = _NO_HOT  # the cell of the hot stars


class _Misfit:
    """χ² of any spectrum, with every smooth factor free, to first order about a fit with every template."""

    def __init__(self, descent: Descent, state: State) -> None:
        model = descent.model
        space = descent.space
        self._weight = state.masses @ state.rows[: state.chosen.size]
        stars = state.design.blocks[0].templates.light(Mix(state.chosen, state.masses))
        self._reference = np.log(np.maximum(stars, 1e-300))
        self._residual = descent.data - state.model
        slopes = np.zeros((space.size, self._weight.size))
        for effect in model.effects:
            for name, rows in effect.log_derivatives(
                state.design.values, state.design.blocks[0].view, model.stars
            ).items():
                slopes[space.places[name]] += rows
        smooth = np.flatnonzero(slopes.any(axis=1))
        self._shapes = np.vstack([slopes[smooth], np.ones(self._weight.size)]) * self._weight
        prior = np.r_[space.precision[smooth], 0]
        normal = self._shapes @ self._shapes.T + np.diag(prior)
        self._covariance = np.linalg.inv(normal + np.diag(1e-12 * np.diag(normal) + 1e-300))
        self._pull = prior * np.r_[(state.point - space.centre)[smooth], 0]
        self._lowest_step = np.r_[(space.low - state.point)[smooth], -np.inf]
        self._highest_step = np.r_[(space.high - state.point)[smooth], np.inf]

    def __call__(self, spectra: Floats) -> Floats:
        change = np.log(np.maximum(spectra, 1e-30)) - self._reference
        residual = self._residual - self._weight * (change - change.mean(axis=1, keepdims=True))
        overlap = residual @ self._shapes.T - self._pull
        step = overlap @ self._covariance
        beyond = step - np.clip(step, self._lowest_step, self._highest_step)
        cost_of_bounds = np.square(beyond) @ (1 / np.diag(self._covariance))
        return np.square(residual).sum(axis=1) - (overlap * step).sum(axis=1) + cost_of_bounds


class _Search:
    def __init__(self, descent: Descent, state: State) -> None:
        setup = descent.problem.setup
        values = state.design.values
        self._descent = descent
        self._state = state
        self._grid = setup.grid
        self._resampler = descent.problem.at_rest[0].pixels.resampler(
            descent.templates.edges, values["sigma_v"], values["velocity"]
        )
        self._ages = max(int(np.searchsorted(setup.grid.ages, setup.decisions.max_age, side="right")), 1)
        self._hot = hot_cells(setup.grid).tolist() if HotStars.name in descent.model.sources else []
        self._fits: dict[_Box, tuple[float, Solution, Floats]] = {}

    def _corners(self, box: _Box) -> Indices:
        rows, width = self._grid.shape
        places = product(
            {box.row, min(box.row + 1, rows - 1)}, {box.column, min(box.column + 1, self._ages - 1)}
        )
        return np.array(
            sorted(row * width + column for row, column in places if self._grid.available[row, column]), int
        )

    def _box(self, row: int, column: int, hot: int) -> _Box:
        """The nearest that is allowed."""
        row, column = (
            int(np.clip(n, 0, max(size - 2, 0)))
            for n, size in ((row, self._grid.shape[0]), (column, self._ages))
        )
        return _Box(row, column, hot if self._grid.ages[column] >= _OLD_YR * 0.999 else _NO_HOT)

    def _observed(self, cells: Indices) -> Floats:
        """Each with a mean of 1."""
        spectra = self._resampler.rows(self._grid.spectra(cells))
        return spectra / np.maximum(spectra.mean(axis=1, keepdims=True), 1e-300)

    def survey(self) -> list[_Box]:
        """Promising boxes from all over the grid, best first: one for each track, young or old."""
        grid = self._grid
        misfit = _Misfit(self._descent, self._state)
        columns = np.unique((np.log10(grid.ages[: self._ages]) // _SURVEY_STEP), return_index=True)[1]
        tracks = [self._observed(row * grid.shape[1] + columns) for row in range(grid.shape[0])]
        hot_spectra: Any = self._observed(np.array(self._hot)) if self._hot else []
        old = grid.ages[columns] >= _OLD_YR * 0.999
        scores: dict[tuple[int, bool], tuple[float, _Box]] = {}
        for row, mix in product(range(max(grid.shape[0] - 1, 1)), _SURVEY_MIXES):
            upper = min(row + 1, grid.shape[0] - 1)
            spectra = (1 - mix) * tracks[row] + mix * tracks[upper]
            usable = (grid.available[row, columns] | (mix == 1)) & (
                grid.available[upper, columns] | (mix == 0)
            )
            trials = [(_NO_HOT, usable & group, 0.0, 0.0) for group in (old, ~old)]
            trials += [
                (cell, usable & old, share, light)
                for cell, light in zip(self._hot, hot_spectra, strict=True)
                for share in _SURVEY_SHARES
            ]
            for hot, chosen, share, light in (trial for trial in trials if trial[1].any()):
                chi2 = misfit((1 - share) * spectra[chosen] + share * light)
                at = np.flatnonzero(chosen)[chi2.argmin()]
                box = self._box(row, columns[at], self._hot[0] if self._hot and hot == _NO_HOT else hot)
                key = row, bool(old[at])
                scores[key] = min(scores.get(key, (np.inf, box)), (float(chi2.min()), box))
        return [box for _, box in sorted(scores.values())]

    def _fit(self, box: _Box, start: Floats) -> tuple[float, Solution, Floats]:
        """What is minimised, the solution, and its point."""
        cells = self._corners(box)
        whole = self._descent
        if not cells.size:
            return np.inf, whole.solution(self._state), start
        flux = self._grid.spectra(cells).astype(float)
        if box.hot != _NO_HOT:
            hot_flux = self._grid.spectra(np.array([box.hot]))
            *light, hot_light = self._resampler.rows(np.vstack([flux, hot_flux])).mean(axis=1)
            hot_per_mass = _MOST_HOT / (1 - _MOST_HOT) * np.array(light) / hot_light
            flux = np.vstack([flux, flux + hot_per_mass[:, None] * hot_flux])
        members = np.arange(len(flux))
        model = whole.problem.model(whole.model.method)
        attributes = self._grid.attributes.of(np.resize(cells, members.size))._replace(track=members)
        model.stars.templates = Templates(
            flux, whole.templates.wavelength, whole.templates.edges, members, attributes
        )
        descent = Descent(whole.problem, model)
        state = descent.polish(descent.at(start, members))
        solution = descent.solution(state)
        masses = state.masses.reshape(-1, cells.size).sum(axis=0)
        mixes = {**solution.mixes, STARS: Mix(cells[masses > 0], masses[masses > 0])}
        if self._hot:
            hot_masses = np.zeros(self._grid.shape[1])
            if box.hot != _NO_HOT:
                hot_masses[box.hot] = state.masses[cells.size :] @ hot_per_mass
            mixes[HotStars.name] = Mix.from_dense(hot_masses)
        return state.chi2, solution._replace(mixes=mixes), state.point

    def cost(self, box: _Box, near: _Box | None = None) -> float:
        if box not in self._fits:
            self._fits[box] = self._fit(box, self._state.point if near is None else self._fits[near][2])
        return self._fits[box][0]

    def _best(self, box: _Box, others: set[_Box]) -> _Box:
        return min([box, *sorted(others)], key=lambda other: self.cost(other, box))

    def _leaps(self, box: _Box) -> set[_Box]:
        """The spectra of old stars do not change steadily with age, so a track can have two minima."""
        ages = self._grid.ages[box.column] * 10 ** np.r_[-_LEAPS_DEX, _LEAPS_DEX]
        return {self._box(box.row, column, box.hot) for column in self._grid.ages.searchsorted(ages)}

    def descend(self, box: _Box) -> _Box:
        """From box to box, until none nearby is better."""
        while True:
            hot = self._hot[0] if self._hot and box.hot == _NO_HOT else box.hot
            around = {
                self._box(box.row + up, box.column + on, hot) for up, on in product((-1, 0, 1), repeat=2)
            }
            around |= {self._box(box.row, box.column, other) for other in self._hot}
            best = self._best(box, around)
            if best == box and (best := self._best(box, self._leaps(box))) == box:
                return box
            box = best

    def solution(self, box: _Box) -> Solution:
        return self._fits[box][1]


def fit_one_population(descent: Descent, state: State) -> Solution:
    """Search the whole grid. ``state`` is a fit with every template, and lends its point as a start."""
    if not state.active.size:
        return descent.solution(state)
    search = _Search(descent, state)
    starts = sorted(search.survey()[:_STARTS], key=search.cost)
    if not starts:
        raise SpectrumError("nothing to fit: the library has no population young enough")
    return search.solution(min(map(search.descend, starts[:2]), key=search.cost))
