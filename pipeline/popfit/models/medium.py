"""Wavelengths in air and in vacuum, in Å. Below 2000 Å both are in vacuum, by convention."""

import numpy as np

from popfit.support.numerics.arrays import Floats


def _refractive_index(vacuum: Floats) -> Floats:
    """Return the refractive index of standard air (Ciddor 1996)."""
    s2 = (1e4 / np.maximum(vacuum, 2000.0)) ** 2
    return np.where(vacuum < 2000, 1.0, 1 + 5.792105e-2 / (238.0185 - s2) + 1.67917e-3 / (57.362 - s2))


def vacuum_to_air(vacuum: Floats) -> Floats:
    return vacuum / _refractive_index(vacuum)


def air_to_vacuum(air: Floats) -> Floats:
    return air * _refractive_index(air * _refractive_index(air))
