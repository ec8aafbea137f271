"""The factor exp(Σ c_k P_k) that absorbs errors of the flux calibration."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from popfit.numerics.arrays import Floats

_FAR = 3.0  # rms of the coefficients, in widths of the prior


def legendre_terms(wavelength: Floats, degree: int) -> Floats:
    """P_1 to P_degree, each of unit rms between the first wavelength and the last."""
    x = 2 * (wavelength - wavelength[0]) / (wavelength[-1] - wavelength[0]) - 1
    terms = legvander(x, degree).T[1:]
    terms *= np.sqrt(2 * np.arange(1, degree + 1) + 1)[:, None]
    return np.ascontiguousarray(terms)


@dataclass(frozen=True, eq=False)
class Polynomial:
    terms: Floats  # degree × pixels
    precision: float  # 1 / variance of the Gaussian prior on each coefficient; 0 is no prior

    @classmethod
    def over(cls, wavelength: Floats, degree: int, prior: float | None) -> "Polynomial | None":
        return cls(legendre_terms(wavelength, degree), prior**-2 if prior else 0.0) if degree else None

    def factor(self, coefficients: Floats) -> Floats:
        return np.exp(np.einsum("k,kq->q", coefficients, self.terms))


def is_far_from_prior(coefficients: Floats, prior: float | None) -> bool:
    return bool(prior and coefficients.size and np.sqrt(np.mean(coefficients**2)) > _FAR * prior)
