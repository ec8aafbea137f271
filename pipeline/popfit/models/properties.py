"""The properties of a mix of populations. The truth and the fits share this one definition."""

import numpy as np

from popfit.schema.fits import POPULATION
from popfit.schema.quantity import names_of
from popfit.support.numerics.arrays import Floats


def population_properties(
    mass: Floats, light: Floats, surviving: Floats, log_age: Floats, log_z: Floats
) -> dict[str, Floats]:
    """Sums over the last axis. ``light`` is the dust-free r-band flux per unit of mass formed."""
    shining = mass * light
    formed = mass.sum(axis=-1)
    luminosity = shining.sum(axis=-1)
    values = (
        formed,
        (mass * surviving).sum(axis=-1),
        (mass * log_age).sum(axis=-1) / formed,
        (shining * log_age).sum(axis=-1) / luminosity,
        (mass * log_z).sum(axis=-1) / formed,
        (shining * log_z).sum(axis=-1) / luminosity,
    )
    return dict(zip(names_of(POPULATION), map(np.asarray, values), strict=True))
