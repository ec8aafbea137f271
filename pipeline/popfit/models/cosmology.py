"""Distances and ages from an astropy cosmology."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev

from popfit.errors import UsageError, unknown
from popfit.support.numerics.arrays import Floats
from popfit.support.numerics.cache import disk_cached

_SERIES_DOMAIN = (0.0, 3.0)  # up to a redshift of 19, and for ages a little beyond
_RECOMBINATION = 7.0  # ln(1 + z)


@lru_cache(maxsize=4)
def cosmology(name: str) -> Any:
    """Return one of astropy's cosmologies by name, or a flat ΛCDM given as ``H0,Om0``."""
    from astropy import cosmology as models

    known = {choice.lower(): choice for choice in models.realizations.available}
    if name.lower() in known:
        return getattr(models, known[name.lower()])
    try:
        hubble, matter = map(float, name.split(","))
    except ValueError:
        raise unknown("cosmology", name, [*known.values(), "H0,Om0 (as 70,0.3)"]) from None
    if not (10 <= hubble <= 200 and 0 < matter <= 1):
        raise UsageError(f"--cosmology {name}: H0 must lie between 10 and 200, and Om0 between 0 and 1")
    return models.FlatLambdaCDM(H0=hubble, Om0=matter)


@disk_cached("astropy")
def _distance_series(name: str) -> tuple[Any]:
    """Return the Chebyshev coefficients of D_L / (z (1 + z)) in ln(1 + z).

    That function is so smooth that the series is as exact as the integral.
    """

    def reduced(x: Floats) -> Floats:
        return cosmology(name).luminosity_distance(np.expm1(x)).to_value("Mpc") / (np.expm1(x) * np.exp(x))

    return (Chebyshev.interpolate(reduced, 40, _SERIES_DOMAIN).coef,)


@lru_cache(maxsize=64)  # a fit asks for the same one many times
def luminosity_distance_mpc(name: str, redshift: float) -> float:
    if not 0 < (x := math.log1p(redshift)) < _SERIES_DOMAIN[1]:
        return float(cosmology(name).luminosity_distance(redshift).to_value("Mpc"))
    return redshift * (1 + redshift) * float(Chebyshev(_distance_series(name)[0], _SERIES_DOMAIN)(x))


@disk_cached("astropy")
def _age_series(name: str) -> tuple[Any]:
    """Return the Chebyshev coefficients of the logarithm of the universe's age, in ln(1 + z)."""

    def log_age(x: Floats) -> Floats:
        return np.log(cosmology(name).age(np.expm1(x)).to_value("yr"))

    return (Chebyshev.interpolate(log_age, 30, _SERIES_DOMAIN).coef,)


@lru_cache(maxsize=64)
def universe_age_yr(name: str, redshift: float) -> float:
    return math.exp(Chebyshev(_age_series(name)[0], _SERIES_DOMAIN)(math.log1p(max(redshift, 0.0))))


def universe_ages_yr(name: str, redshift: Floats | float) -> Floats:
    return np.exp(Chebyshev(_age_series(name)[0], _SERIES_DOMAIN)(np.log1p(np.maximum(redshift, 0.0))))


@lru_cache(maxsize=4)
def _age_table(name: str) -> tuple[Floats, Floats]:
    """Give ln(1 + z), and −ln of the age there."""
    nodes = np.linspace(*_SERIES_DOMAIN, 300)
    log_ages = Chebyshev(_age_series(name)[0], _SERIES_DOMAIN)(nodes)
    # Beyond the series, matter rules.
    return np.r_[nodes, _RECOMBINATION], -np.r_[log_ages, log_ages[-1] - 1.5 * (_RECOMBINATION - nodes[-1])]


def redshift_at_look_back(name: str, redshift: Floats | float, years: Floats) -> Floats:
    """Give the redshift so many years before a galaxy is seen. Any before recombination is that one's."""
    stretches, youth = _age_table(name)
    ages = np.maximum(np.exp(-np.interp(np.log1p(redshift), stretches, youth)) - years, 1)
    return np.expm1(np.interp(-np.log(ages), youth, stretches))
