"""The dust's transmission at every wavelength, from its values at a few.

The transmissions that a galaxy may have are nearly sums of a few shapes, so as many nodes determine them:
the empirical interpolation of Barrault et al. (2004). It works for any law, with or without a bump.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from popfit.models.dust import dust_curves, optical_depths
from popfit.models.library import COARSE_WAVELENGTH
from popfit.models.parameters import Values
from popfit.models.posterior_model import OF_DUST, PosteriorModel
from popfit.support.numerics.arrays import Floats, Mask

_TRIALS = np.random.default_rng(0).permuted(np.tile((np.arange(24) + 0.5) / 24, (4, 1)), axis=1)
_REACH_MAG = 1.0  # of A_V, on each side of the best fit to a spectrum
_TOLERANCE = 3e-4  # rms, of the transmission
_MOST_NODES = 14


class DustNodes(NamedTuple):
    table: Floats  # the law, the bump, ln(λ / V), and the depths of the reference, each by node
    shapes: Floats  # shape × coarse pixel: factors on the transmission of the reference
    weights: Floats  # shape × node: how much there is of each, for the transmission at the nodes
    sizes: Floats  # how much there is of each as a rule, over the first

    def shapes_at(self, wavelength: Floats) -> Floats:
        return np.array([np.interp(wavelength, COARSE_WAVELENGTH, shape) for shape in self.shapes])

    def with_clear_shape(self) -> "DustNodes":
        """Add a last node that no dust dims. Its amount is always 1, and it has no light of its own."""
        weights = np.pad(self.weights, (0, 1))
        weights[-1, -1] = 1
        table, shapes = np.pad(self.table, ((0, 0), (0, 1))), np.pad(self.shapes, ((0, 1), (0, 0)))
        return DustNodes(table, shapes, weights, np.r_[self.sizes, 1.0])


def dust_nodes(posterior: PosteriorModel, reference: Values, is_seen: Mask) -> DustNodes:
    """``is_seen`` marks the coarse pixels that the observations depend on."""
    setup = posterior.model.setup
    curves = dust_curves(setup.settings.dust, COARSE_WAVELENGTH)
    priors = [posterior.prior_of(name) for name in OF_DUST]
    if setup.decisions.spectra:
        nearest = float(np.clip(reference["a_v"], priors[0].low, priors[0].high))
        priors[0] = priors[0].within(nearest - _REACH_MAG, nearest + _REACH_MAG)
    tried = [prior.quantile(shares) for prior, shares in zip(priors, _TRIALS, strict=True)]
    own = optical_depths(curves, posterior.has_gas, *(reference.get(name, 0.0) for name in OF_DUST))
    changes = np.concatenate(own - optical_depths(curves, posterior.has_gas, *tried))
    ratios = np.exp((changes - changes[:, is_seen].max(axis=1, keepdims=True)).clip(max=0))
    seen = ratios[:, is_seen]
    powers, vectors = np.linalg.eigh(seen @ seen.T)
    count = np.count_nonzero(np.cumsum(powers) > _TOLERANCE**2 * powers.sum())
    powers, vectors = powers[::-1][: min(count, _MOST_NODES)], vectors[:, ::-1][:, : min(count, _MOST_NODES)]
    shapes = vectors.T @ ratios * np.sqrt(is_seen.sum() / powers)[:, None]
    nodes = np.flatnonzero(is_seen)[qr(shapes[:, is_seen], mode="r", pivoting=True)[1][: len(shapes)]]
    table = np.ascontiguousarray(np.vstack([curves, own[:, 0]])[:, nodes])
    weights = np.ascontiguousarray(np.linalg.inv(shapes[:, nodes]).T)
    return DustNodes(table, shapes, weights, np.sqrt(powers / powers[0]))
