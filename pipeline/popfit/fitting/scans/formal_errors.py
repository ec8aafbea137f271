"""The errors of a model's parameters, from the curvature of χ²."""

import numpy as np

from popfit.models.parameters import ParameterSpace
from popfit.support.numerics.arrays import Floats, Mask


def hessian_of(products: Floats, slopes: Floats) -> Floats:
    """Give half the curvature of χ² in the amounts, and then in the parameters."""
    size = len(products) - 1
    return np.block([[products[:size, :size], slopes[:size]], [slopes[:size].T, slopes[size + 1 :]]])


def formal_errors(
    space: ParameterSpace, point: Floats, hessian: Floats, is_active: Mask
) -> tuple[tuple[str, float], ...]:
    """Allow for the other free parameters, and for the amounts that are above 0."""
    kept = np.flatnonzero(np.r_[is_active, space.high > space.low] & (np.diag(hessian) > 0))
    scale = np.diag(hessian)[kept] ** -0.5
    scaled = hessian[np.ix_(kept, kept)] * np.outer(scale, scale) + 1e-12 * np.eye(kept.size)
    variances = np.full(len(hessian), np.nan)
    variances[kept] = np.abs(np.diag(np.linalg.inv(scaled))) * scale**2
    errors = []
    for parameter in (parameter for parameter in space.parameters if parameter.has_error):
        place = space.places[parameter.name].start
        error = variances[is_active.size + place] ** 0.5
        if parameter.is_squared:
            error = (point[place] + error) ** 0.5 - point[place] ** 0.5
        errors.append((parameter.name, float(error)))
    return tuple(errors)
