"""The compressed posterior of spectra, laid out for its kernel."""

import math

import numpy as np

from popfit.models.distributions import Prior
from popfit.models.posterior_model import OF_DUST, OF_GAS, OF_STARS, PosteriorModel, bin_rows
from popfit.models.sources.gas import NebularLines
from popfit.sampling.compression import Compressed
from popfit.sampling.density_kernels import GAS_COMPONENTS, N_OUTPUTS, SCALE, STEPS, Density, Work
from popfit.sampling.galaxy_kernels import History, new_dimming
from popfit.sampling.hamiltonian import Evaluated
from popfit.sampling.linear_model import LinearModel
from popfit.sampling.prior_kernels import prior_forms
from popfit.support.numerics.arrays import Floats
from popfit.support.numerics.lane_matrices import Linear, padded
from popfit.support.numerics.lanes import LaneArray, as_lanes, carved, new_lanes, numbers

SCALARS = (*OF_STARS, *OF_DUST, *OF_GAS)  # in the order of the kernels, after the level
_LEAST_HOST = 0.01  # of the light, where a nucleus might make it all


class Coordinates:
    """The entries of a point: the level, and then the parameters or their logarithms."""

    def __init__(self, priors: list[Prior]) -> None:
        self.logarithms = [
            at for at, prior in enumerate(priors) if at and prior.distribution == "log-uniform"
        ]
        self.of_values = priors
        self.priors = [
            Prior("uniform", math.log(prior.low), math.log(prior.high)) if at in self.logarithms else prior
            for at, prior in enumerate(priors)
        ]
        self.bounds = _bounds(self.priors)

    def point_of(self, values: Floats) -> Floats:
        point = values.clip(*_bounds(self.of_values))
        point[self.logarithms] = np.log(point[self.logarithms])
        return point

    def values_of(self, points: Floats) -> Floats:
        values = points.copy()
        values[:, self.logarithms] = np.exp(points[:, self.logarithms])
        return values.clip(*_bounds(self.of_values))


def _bounds(priors: list[Prior]) -> tuple[Floats, Floats]:
    return np.array([prior.low for prior in priors]), np.array([prior.high for prior in priors])


def coordinates_of(linear: LinearModel, compressed: Compressed) -> Coordinates:
    posterior = linear.posterior
    priors = {name: posterior.prior_of(name) for name in SCALARS}
    if posterior.has_gas:
        lines = posterior.model.sources[NebularLines.name]
        assert isinstance(lines, NebularLines)
        priors["old_h_alpha"] = priors["old_h_alpha"].scaled(lines.widening(linear.amounts))
    level = Prior("log-uniform", _LEAST_HOST * compressed.total_snr)
    return Coordinates(
        [level, *priors.values(), *posterior.step_priors, *(one.prior for one in compressed.sampled)]
    )


def _history(posterior: PosteriorModel) -> History:
    bins = bin_rows(posterior.edges, posterior.grid.ages)
    return History(
        STEPS, as_lanes(bins[..., None]), posterior.tracks.astype(np.float32), *new_lanes(2, bins.shape[1])
    )


def _work(compressed: Compressed, size: int, n_cells: int) -> tuple[Work, LaneArray]:
    """Return the room, and the part of it that holds the outputs."""
    sizes = {
        "scalars": SCALE + 1,
        "residuals": compressed.data.size,
        "coefficients": len(compressed.pairs),
        "amounts": len(compressed.sampled),
        "values": size,
        "cells": n_cells,
        "components": len(compressed.components.mixing) + GAS_COMPONENTS,
        "shapes": 2 * len(compressed.nodes.shapes),
        "model": compressed.data.size,
    }
    whole, parts = carved({name: padded(sizes[name.removeprefix("by_")]) for name in Work._fields})
    work = Work(**parts)
    return work, whole[: sum(part.size for part in work[:N_OUTPUTS])]


def density_of(linear: LinearModel, compressed: Compressed, coordinates: Coordinates) -> Density:
    posterior, components, nodes = linear.posterior, compressed.components, compressed.nodes
    templates = (
        posterior.model.stars.templates.cells.searchsorted(posterior.cells.T.ravel(), side="right") - 1
    )
    unit = float(np.linalg.norm(components.of_templates[:, :-2], axis=1).mean())
    dust = new_dimming(len(nodes.shapes))
    numbers(dust.curves)[:], numbers(dust.reference)[:] = nodes.table[:3, :, None], nodes.table[3:, :, None]
    work, outputs = _work(compressed, len(coordinates.priors), templates.size)
    return Density(
        logarithms=np.array(coordinates.logarithms, np.uint32),
        history=_history(posterior),
        dust=dust,
        templates=Linear.of(components.of_templates[templates].T / unit),
        n_stars=len(components.mixing),
        dust_weights=(nodes.weights / nodes.sizes[:, None]).astype(np.float32),
        pairs=compressed.pairs.astype(np.uint32),
        of_pairs=Linear.of(compressed.rows[: len(compressed.pairs)].T),
        of_terms=Linear.of(compressed.rows[len(compressed.pairs) :].T),
        terms=np.array([(one.reference, one.breadth) for one in compressed.sampled], np.float32).reshape(
            -1, 2
        ),
        data=np.pad(compressed.data, (0, work.model.size - compressed.data.size)).astype(np.float32),
        priors=prior_forms([*coordinates.priors, posterior.prior_of("log_mass")]),
        log_unit=math.log10(linear.best_length / unit),
        work=work,
        outputs=outputs,
    )


def residuals_of(density: Density, found: Evaluated) -> Floats:
    return found.outputs[:, density.work.scalars.size :][:, : density.data.size]


def amounts_of(density: Density, found: Evaluated) -> Floats:
    """Give how much each point has of each of the compressed model's rows."""
    work = density.work
    pairs = found.outputs[:, work.scalars.size + work.residuals.size :]
    terms = pairs[:, work.coefficients.size :]
    return np.hstack(
        [pairs[:, : len(density.pairs)] * found.outputs[:, [SCALE]], terms[:, : len(density.terms)]]
    )
