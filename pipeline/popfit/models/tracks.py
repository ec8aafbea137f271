"""Interpolation between tracks, which are the metallicities of a grid."""

import numpy as np

from popfit.support.numerics.arrays import Floats


def track_shares(metallicities: Floats, log_z: Floats) -> Floats:
    """Share each of ``log_z`` out between the two nearest tracks: track × value. The ends hold beyond."""
    tracks = np.log10(metallicities)
    return np.array([np.interp(log_z, tracks, node) for node in np.eye(tracks.size)])
