"""A sampler for any smooth density within a box. It knows no astronomy."""

from typing import Any, NamedTuple

import numpy as np

from popfit.sampling import hamiltonian_kernels as kernels
from popfit.sampling.hamiltonian_kernels import Chains, Walls
from popfit.support.numerics.arrays import Floats
from popfit.support.numerics.lane_matrices import Linear, padded
from popfit.support.numerics.lanes import LANES, as_lanes, new_lanes, numbers

CHAINS = 16  # a multiple of LANES
_WARM_UP = (4, 8, 16)  # trajectories, after each group of which the metric is learnt anew
_SETTLING = 5  # trajectories in which only the step size is
_DURATIONS = (2.0, 5.0)  # longer ones gain less than they cost, since only a new momentum leaves a long tail
_STEP_FACTORS = (0.7, 1.2)  # short steps free a chain that has strayed into a narrow place
_PRIOR_DRAWS = 25.0  # what the earlier metric counts as


class Evaluated(NamedTuple):
    """Each has a row for each point."""

    log_density: Floats
    gradient: Floats
    outputs: Floats


def evaluate(density: Any, points: Floats) -> Evaluated:
    count, size = points.shape
    filled = points[np.arange(count + -count % LANES) % count].reshape(-1, LANES, size)
    found = new_lanes(len(filled), 1 + size + density.outputs.size)
    kernels.evaluate(density, as_lanes(filled.transpose(0, 2, 1)), found)
    rows = numbers(found).transpose(0, 2, 1).astype(float, order="C").reshape(-1, found.shape[1])[:count]
    return Evaluated(rows[:, 0], rows[:, 1 : 1 + size], rows[:, 1 + size :])


def _shrunk_covariance(rows: Floats) -> Floats:
    apart = rows - rows.mean(axis=1, keepdims=True)
    return (apart @ apart.T + _PRIOR_DRAWS * np.eye(len(rows))) / rows.shape[1]


class Sampler:
    """Chains that share what they learn. A dimension whose bounds have no width stays where it is."""

    def __init__(
        self,
        density: Any,
        start: Floats,
        covariance: Floats,
        bounds: tuple[Floats, Floats],
        rng: np.random.Generator,
    ) -> None:
        """``covariance`` is a guess at the density's."""
        self._density = density
        self._bounds = np.array(bounds)
        self._rng = rng
        self._free = np.flatnonzero(bounds[1] > bounds[0])
        self._positions = start[:, None].repeat(CHAINS, axis=1)
        self._use_metric(np.linalg.cholesky(covariance[np.ix_(self._free, self._free)]))
        self._step_size = 0.2

    def warm_up(self) -> None:
        for count in _WARM_UP:
            self._learn_metric(*self._run(count, adaptation=2.0))
        self._run(_SETTLING, adaptation=1.5)

    def draw(self, count: int) -> Floats:
        """Continue the chains: draw × dimension × chain, in single precision."""
        return self._run(count, adaptation=0.0)[0]

    def _use_metric(self, scale: Floats) -> None:
        """``scale`` is a lower triangle, whose square is the covariance of the free dimensions."""
        self._scale = scale
        whole = np.zeros((len(self._positions), self._free.size))
        whole[self._free] = scale
        self._metric = Linear.of(whole)
        walled = self._free[np.isfinite(self._bounds[:, self._free]).any(axis=0)]
        widths = np.linalg.norm(whole[walled], axis=1)
        normals = whole[walled] / widths[:, None]
        tables = np.column_stack([*self._bounds[:, walled], 1 / widths]), normals, normals @ whole.T
        self._walls = Walls(
            *np.array([walled, walled], np.uint64), *(table.astype(np.float32) for table in tables)
        )

    def _learn_metric(self, draws: Floats, gradients: Floats) -> None:
        """Blend the draws' covariance with the inverse of the gradients', as the sampler nutpie does.

        For a Gaussian both are the answer, and their errors cancel. Long tails favour the first.
        """
        draws, gradients = (
            own[1:, self._free].transpose(1, 0, 2).reshape(self._free.size, -1) for own in (draws, gradients)
        )
        reduced = np.linalg.inv(self._scale) @ draws, self._scale.T @ gradients
        spread, steepness = map(_shrunk_covariance, reduced)
        factor = np.linalg.cholesky(spread)
        excess, axes = np.linalg.eigh(factor.T @ steepness @ factor)
        # No smooth density has an excess under 1. Walls have no gradient, and so only seem to.
        scale = self._scale @ factor @ axes * excess.clip(1) ** (-1 / 6)
        self._use_metric(np.transpose(np.linalg.qr(scale.T, mode="r")))

    def _run(self, count: int, adaptation: float) -> tuple[Floats, Floats]:
        """Return the draws, and the gradients there."""
        rng, size = self._rng, len(self._positions)
        found, step_sizes = [], []
        for first in range(0, CHAINS, LANES):
            chains = Chains(
                self._metric,
                self._walls,
                new_lanes(count, self._free.size),
                rng.uniform(*_DURATIONS, count),
                as_lanes(rng.uniform(*_STEP_FACTORS, (count, LANES))),
                as_lanes(rng.random((count, LANES))),
                new_lanes(count + 1, size),
                new_lanes(count + 1, size),
                new_lanes(padded(size)),
            )
            rng.standard_normal(dtype=np.float32, out=numbers(chains.momenta))
            numbers(chains.draws)[0] = self._positions[:, first : first + LANES]
            step_sizes.append(kernels.run_chains(self._density, chains, self._step_size, adaptation))
            found.append((numbers(chains.draws)[1:], numbers(chains.gradients)[1:]))
        draws, gradients = (np.concatenate(own, axis=2) for own in zip(*found, strict=True))
        self._positions, self._step_size = draws[-1], sum(step_sizes) / len(step_sizes)
        return draws, gradients
