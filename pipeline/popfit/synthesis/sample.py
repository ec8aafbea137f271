"""A sample of the atlas with the colours of nearby SDSS galaxies (§3)."""

import numpy as np
from scipy.spatial import KDTree

from popfit.support.numerics.arrays import Floats, Indices

COLOUR_BINS = np.array([0.035, 0.021])  # of the paper's u−g, g−r density; distances are measured in them

# Weight, u−g, g−r, their dispersions and their correlation: blue cloud, green valley, red sequence.
_MIXTURE = np.array(
    [
        [0.50, 1.10, 0.42, 0.16, 0.10, 0.65],
        [0.28, 1.42, 0.63, 0.17, 0.10, 0.85],
        [0.22, 1.75, 0.77, 0.09, 0.04, 0.80],
    ]
)
_SAMPLE_STREAM = 1


def target_colours(count: int, seed: int, observed: Floats | None = None) -> Floats:
    """Draw u−g and g−r from the mixture, or from the rows of ``observed``.

    A longer draw extends a shorter.
    """
    which, scatter = np.random.default_rng([seed, _SAMPLE_STREAM]).spawn(2)
    if observed is not None:
        return observed[np.resize(which.permutation(len(observed)), count)]
    part = np.searchsorted(np.cumsum(_MIXTURE[:-1, 0]), which.random(count))
    _, u_g, g_r, u_g_spread, g_r_spread, correlation = _MIXTURE[part].T
    first, second = scatter.standard_normal((count, 2)).T
    correlated = correlation * first + np.sqrt(1 - correlation**2) * second
    return np.column_stack([u_g + u_g_spread * first, g_r + g_r_spread * correlated])


def nearest_unused(colours: Floats, targets: Floats) -> Indices:
    """Find, for each target in turn, the nearest galaxy that no earlier target took."""
    if len(targets) > len(colours):
        raise ValueError("more targets than galaxies")
    points = colours / COLOUR_BINS
    used = np.zeros(len(colours), bool)
    chosen = []
    members = np.arange(len(colours))
    tree = KDTree(points)
    for target in targets / COLOUR_BINS:
        while True:
            near = members[np.atleast_1d(tree.query(target, k=min(64, members.size))[1])]
            if not used[near].all():
                break
            members = np.flatnonzero(~used)
            tree = KDTree(points[members])
        chosen.append(near[~used[near]][0])
        used[chosen[-1]] = True
    return np.array(chosen)
