"""Interpolation between tracks, which are the metallicities of a grid."""

import numpy as np

from popfit.support.numerics.arrays import Floats


def track_shares(metallicities: Floats, log_z: Floats) -> Floats:
    """Share each of ``log_z`` out between the two nearest tracks: track × value. The ends hold beyond."""
    tracks = np.log10(metallicities)
    place = np.interp(log_z, tracks, np.arange(tracks.size))
    return np.maximum(1 - np.abs(np.subtract.outer(np.arange(tracks.size), place)), 0)
