"""A galaxy's light as a sum over a few pairs, each of a combination of templates and a shape of the dust."""

from typing import NamedTuple

import numpy as np

from popfit.models.gas_grids import BIRTH_CLOUD_YR
from popfit.models.solution import STARS
from popfit.models.sources.gas import HYDROGEN, NebularLines
from popfit.sampling.density_kernels import GAS_COMPONENTS
from popfit.sampling.dust_nodes import DustNodes, dust_nodes
from popfit.sampling.energy_balance import EnergyBalance
from popfit.sampling.linear_model import Light, LinearModel
from popfit.support.numerics.arrays import Floats, Indices, Mask

# How far what is dropped could move the model, in errors. Draws come nowhere near such extremes.
_LOST_IN_TEMPLATES = 0.5
_LOST_IN_PAIRS = 0.2


class Components(NamedTuple):
    """Each is scaled to make all the light, so that the tolerances are in errors."""

    light: Light  # of the old stars', the young stars' and the gas's
    mixing: Floats  # component of the stars × template
    of_templates: Floats  # template × (those components, the Hα that it makes, its light at Hα)
    n_old: int


class Pairs(NamedTuple):
    components: Components
    nodes: DustNodes
    indices: Indices  # pair × (component, shape); the shapes inside the clouds follow those outside
    rows: Floats  # their weighted light


def _combinations(rows: Floats, total_snr: float) -> tuple[Floats, Floats]:
    """Return the weights that make components of templates, and those that make templates of components.

    A component is scaled to the part that it plays in a typical template of unit length.
    """
    if not len(rows):
        return np.empty((0, 0)), np.empty((0, 0))
    products = rows @ rows.T
    norms = np.sqrt(np.maximum(products.diagonal(), 1e-300))
    powers, vectors = np.linalg.eigh(products / np.outer(norms, norms))
    is_kept = np.cumsum(powers) / len(rows) * total_snr**2 > _LOST_IN_TEMPLATES**2
    is_kept[-1] = True
    norms *= len(rows) ** 0.5
    return vectors[:, is_kept].T / norms, vectors[:, is_kept] * norms[:, None]


def _components(
    linear: LinearModel, is_young: Mask, balance: EnergyBalance | None, total_snr: float
) -> Components:
    posterior, scale = linear.posterior, linear.best_length
    stars, gas = linear.star_light(), linear.gas_light()
    rows = linear.weighed(stars)
    # Young stars can make a few times the light that the best fit gives them, and little more.
    young_share = min(3 * np.linalg.norm((linear.amounts[STARS] * is_young) @ rows) / scale + 0.03, 1)
    if balance:  # young stars that the dust hides can still make most of its light
        rows, young_share = np.hstack([rows, balance.of_templates]), 1.0
    old, of_old = _combinations(rows[~is_young], total_snr)
    young, of_young = _combinations(rows[is_young], young_share * total_snr)
    n_old = len(old)
    mixing = np.zeros((n_old + len(young), is_young.size))
    mixing[:n_old, ~is_young], mixing[n_old:, is_young] = old, young * young_share
    sums = np.zeros((is_young.size, len(mixing) + 2))
    sums[~is_young, :n_old], sums[is_young, n_old:-2] = of_old, of_young / young_share
    gas_unit = 1.0
    if posterior.has_gas:
        hydrogen = linear.amounts[NebularLines.name][HYDROGEN].sum()
        gas_unit = 2 * hydrogen / scale + 0.01 / (np.linalg.norm(linear.weighed(gas)[0]) or 1.0)
        tables = posterior.grid.h_alpha, posterior.grid.light_at_h_alpha
        sums[:, -2:] = np.column_stack([one.flat[posterior.model.stars.templates.cells] for one in tables])
        sums[:, -2:] /= gas_unit
    light = [
        np.vstack([scale * mixing @ own, scale * gas_unit * own_gas])
        for own, own_gas in zip(stars, gas, strict=True)
    ]
    return Components(light, mixing, sums, n_old)


def paired(linear: LinearModel, total_snr: float) -> Pairs:
    posterior, scale = linear.posterior, linear.best_length
    is_young = (posterior.model.stars.templates.attributes.age < BIRTH_CLOUD_YR) & posterior.has_gas
    balance = EnergyBalance(linear, is_young) if posterior.has_dust_emission else None
    components = _components(linear, is_young, balance, total_snr)
    nodes = dust_nodes(posterior, linear.reference.values, linear.seen_coarse_pixels)
    sizes = np.outer(np.linalg.norm(linear.weighed(components.light), axis=1), nodes.sizes)
    sizes[sizes[:, 0] > 0, 0] = np.inf
    if balance:
        nodes = nodes.with_clear_shape()
        glow = np.pad(scale * balance.luminosities(components.mixing, nodes), ((0, GAS_COMPONENTS), (0, 0)))
        sizes = np.pad(sizes, ((0, 0), (0, 1))) + np.abs(glow) * np.linalg.norm(balance.row)
    component, shape = np.nonzero(sizes * total_snr / scale > _LOST_IN_PAIRS)
    shapes = [nodes.shapes_at(wavelength) * nodes.sizes[:, None] for wavelength in linear.wavelengths]
    rows = linear.weighed(
        [own[component] * dust[shape] for own, dust in zip(components.light, shapes, strict=True)]
    )
    if balance:
        rows += np.outer(glow[component, shape], balance.row)
    indices = np.column_stack([component, shape + len(nodes.shapes) * (component >= components.n_old)])
    return Pairs(components, nodes, indices, rows)
