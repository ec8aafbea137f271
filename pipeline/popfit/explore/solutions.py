"""A fit's solution, from its row in a store."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from popfit.fitting.problem import NO_TERMS, HotStars, Solution


def stored_solution(fit: Mapping[Any, Any]) -> Solution:
    """``fit`` holds the variables of one method on one spectrum, and the grid's ``age``."""
    coefficients = np.asarray(fit["coefficients"]).ravel()
    cells = np.flatnonzero(coefficients)
    hot = None
    chi2, a_v, sigma, velocity = (float(fit[name]) for name in ("chi2", "a_v", "sigma_v", "velocity"))
    if "hot_mass" in fit and fit["hot_mass"] > 0:
        column = int(np.searchsorted(fit["age"], float(fit["hot_age"])))
        hot = HotStars(column, float(fit["hot_mass"]), float(fit["hot_share"]))
    clipped = np.array(str(np.asarray(fit["clipped"]).item()).split(), int)
    polynomial = np.asarray(fit["polynomial"]) if "polynomial" in fit else NO_TERMS
    return Solution(
        cells, coefficients[cells], chi2, a_v, sigma, velocity, clipped, polynomial=polynomial, hot_stars=hot
    )
