"""Continuous A_V, σ, velocity and polynomial, by Gauss-Newton steps on a small working set of templates.

The full Gram matrix is never formed. One pass of the residual over the library tells which
templates would lower χ²; when none would, the working set holds the NNLS solution of them all.
"""

from dataclasses import dataclass

import numpy as np

from popfit.fitting.problem import Problem, Solution
from popfit.fitting.scans.descent_kernels import (
    bounded_step,
    kinematic_derivatives,
    next_working_set,
    solve_products,
)
from popfit.fitting.solvers.nnls_kernels import GRADIENT_TOLERANCE
from popfit.models.resampling import Resampler
from popfit.models.templates import Templates
from popfit.numerics.arrays import Floats, Indices
from popfit.numerics.products import gram_matrix, row_products

TIGHT = 1e-6  # the share of χ² that a further step must promise
LOOSE = 3e-4
_MAX_ROUNDS = 200
_WORKING_SET = 32
_LONGEST_TERM_STEP = 0.5
_START = {"a_v": 0.5, "sigma_v": 150.0, "velocity": 0.0}
_VARIANCE_MARGIN = 20.0  # (km/s)²: a pixel this close to being broadened counts as broadened


@dataclass
class State:
    """The best non-negative mix of ``chosen`` at one point: A_V, σ², velocity and the polynomial."""

    point: Floats
    resampler: Resampler
    scale: Floats  # weight × transmission × polynomial
    chosen: Indices
    rows: Floats  # the weighted columns, the data, and room for a derivative by each parameter
    products: Floats
    values: Floats
    chi2: float  # with the penalty
    penalty: float  # from the polynomial's prior

    @property
    def active(self) -> Indices:
        return self.chosen[self.values > 0]

    @property
    def model(self) -> Floats:
        return self.values @ self.rows[: self.chosen.size]


class Descent:
    def __init__(
        self, problem: Problem, templates: Templates, ranges: dict[str, tuple[float, float]]
    ) -> None:
        self.problem = problem
        self.templates = templates
        self.ranges = ranges
        polynomial = problem.polynomial
        self._degree, self._precision = (
            (len(polynomial.terms), polynomial.precision) if polynomial else (0, 0.0)
        )
        limits = [
            ranges["a_v"],
            np.square(ranges["sigma_v"]),
            ranges["velocity"],
            *[(-np.inf, np.inf)] * self._degree,
        ]
        self.low, self.high = np.array(limits).T
        self.data = problem.data
        self.power = float(self.data @ self.data)
        self.converged = True
        self._centred_rate = problem.dust_rate - problem.dust_rate.mean()

    def start(self) -> State:
        point = np.array([_START["a_v"], _START["sigma_v"] ** 2, _START["velocity"], *[0.0] * self._degree])
        return self.at(np.clip(point, self.low, self.high), self.templates.spanning)

    def at(self, point: Floats, chosen: Indices, near: State | None = None) -> State:
        """``near`` lends its resampler, if its kinematics are the same."""
        same = near is not None and near.point[1] == point[1] and near.point[2] == point[2]
        resampler = near.resampler if near is not None and same else self._resampler(point[1], point[2])
        scale = self.problem.weight * self._attenuation(point)
        size = chosen.size
        rows = np.empty((size + 1 + point.size, self.data.size))
        resampler.rows(self.templates.flux, chosen, scale, out=rows)
        rows[size] = self.data
        products = gram_matrix(rows[: size + 1])
        # The prior acts as one more pixel for each coefficient, in which no template has flux.
        penalty = self._precision * float(point[3:] @ point[3:])
        products[size, size] += penalty
        return State(
            point, resampler, scale, chosen, rows, products, *solve_products(products, size), penalty
        )

    def solution(self, state: State) -> Solution:
        a_v, variance, velocity = state.point[:3].tolist()
        cells = self.templates.cells[state.active]
        masses = state.values[state.values > 0]
        chi2 = max(state.chi2 - state.penalty, 0.0)
        return Solution(
            cells,
            masses,
            chi2,
            a_v,
            variance**0.5,
            velocity,
            converged=self.converged,
            polynomial=state.point[3:],
        )

    def spectrum(self, state: State) -> Floats:
        """The model at every pixel, clipped ones too."""
        return state.resampler.one(self._composite(state)) * self._attenuation(state.point)

    def minimise(self, state: State, tolerance: float = TIGHT) -> State:
        """Descend over all the templates. At ``TIGHT`` it ends on the exact NNLS solution at its point."""
        for _ in range(_MAX_ROUNDS):
            enough = self._enough(state, tolerance)
            step, values, promised = self._step(state)
            moved = None
            if state.chi2 - promised > enough:
                size = state.chosen.size
                residual = self.data - values @ state.rows[:size] - step @ state.rows[size + 1 :]
                kept = state.chosen[(values > 0) | (state.values > 0)]
                moved = self._move(state, step, self._working_set(kept, self._slopes(state, residual)))
            if moved is None:
                moved = self._complete(state, enough if tolerance > TIGHT else 0.0)
                if state.chi2 - moved.chi2 <= enough:
                    return moved
            state = moved
        self.converged = False
        return self._complete(state, 0.0)

    def polish(self, state: State) -> State:
        """Descend with the chosen templates alone."""
        for _ in range(_MAX_ROUNDS):
            step, _, promised = self._step(state)
            worthwhile = state.chi2 - promised > self._enough(state, TIGHT)
            moved = self._move(state, step, state.chosen) if worthwhile else None
            if moved is None:
                return state
            state = moved
        self.converged = False
        return state

    def _attenuation(self, point: Floats) -> Floats:
        dust = self.problem.transmission(point[0])
        polynomial = self.problem.polynomial
        return dust * polynomial.factor(point[3:]) if polynomial else dust

    def _enough(self, state: State, tolerance: float) -> float:
        return max(tolerance * state.chi2, 1e-11 * self.power)

    def _resampler(self, variance: float, velocity: float) -> Resampler:
        return self.problem.resampler(self.templates.edges, variance**0.5, velocity)

    def _composite(self, state: State) -> Floats:
        return state.values[state.values > 0] @ self.templates.flux[state.active]

    def _step(self, state: State) -> tuple[Floats, Floats, float]:
        variance = state.point[1]
        derivatives = state.rows[state.chosen.size + 1 :]
        model = state.model
        derivatives[0] = -self._centred_rate * model
        derivatives[1:3] = 0
        if self.problem.polynomial:
            np.multiply(self.problem.polynomial.terms, model, out=derivatives[3:])
        if (self.high[1:3] > self.low[1:3]).any():
            # Broadening commutes with differentiation, so one operator serves the model and its derivatives.
            by_variance, by_velocity = kinematic_derivatives(
                self.templates.wavelength, self._composite(state)
            )
            responds = variance + _VARIANCE_MARGIN + self.problem.excess_variance > 0
            derivatives[1] = state.resampler.one(by_variance) * state.scale * responds
            derivatives[2] = state.resampler.one(by_velocity) * state.scale
        # The linear model holds for about a line's width, and for a factor of two in σ.
        reach = max(variance**0.5, 100.0)
        low = np.maximum(
            self.low - state.point,
            [-1.5, -0.75 * variance - 100, -reach, *[-_LONGEST_TERM_STEP] * self._degree],
        )
        high = np.minimum(
            self.high - state.point, [1.5, 3 * variance + 2500, reach, *[_LONGEST_TERM_STEP] * self._degree]
        )
        slopes = row_products(state.rows, derivatives)
        data = state.chosen.size
        terms = np.arange(3, state.point.size)
        slopes[data, terms] -= self._precision * state.point[3:]
        slopes[data + 1 + terms, terms] += self._precision
        return bounded_step(state.products, slopes, low, high)

    def _move(self, state: State, step: Floats, chosen: Indices) -> State | None:
        """The step, shortened until it lowers χ²."""
        for share in (1.0, 0.4, 0.1):
            trial = self.at(np.clip(state.point + share * step, self.low, self.high), chosen, state)
            if trial.chi2 < state.chi2:
                return trial
        return None

    def _slopes(self, state: State, residual: Floats) -> Floats:
        """How steeply each template would lower χ², about as the cosine of its angle to the residual."""
        overlap = state.resampler.overlap(self.templates.flux, residual * state.scale)
        gain = np.sqrt(state.products[0, 0]) / self.templates.norm[state.chosen[0]]
        return overlap / (gain * self.templates.norm)

    def _working_set(self, active: Indices, slopes: Floats) -> Indices:
        capacity = max(_WORKING_SET, active.size + _WORKING_SET // 4)
        chosen = next_working_set(slopes, self.templates.track, active, capacity)
        return chosen if chosen.size else self.templates.spanning

    def _complete(self, state: State, enough: float) -> State:
        """Add templates at a fixed point, until none helps or a round gains no more than ``enough``."""
        while True:
            slopes = self._slopes(state, self.data - state.model)
            slopes[state.chosen] = np.minimum(slopes[state.chosen], 0)
            if slopes.max() <= GRADIENT_TOLERANCE * np.sqrt(self.power):
                return state
            better = self.at(state.point, self._working_set(state.active, slopes), state)
            if state.chi2 - better.chi2 <= enough:
                return better if better.chi2 < state.chi2 else state
            state = better
