"""What a fitter is given, and what it returns."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from popfit.models.constants import SPEED_OF_LIGHT_KMS
from popfit.models.polynomial import Polynomial
from popfit.models.resampling import Resampler
from popfit.numerics.arrays import Floats, Indices


@dataclass(frozen=True, eq=False)
class Problem:
    """Pixels in the rest frame and in air, with flux in L☉/Å."""

    wavelength: Floats
    lower: Floats
    upper: Floats
    flux: Floats
    weight: Floats  # 1 / error; 0 for a clipped pixel
    dust_rate: Floats  # optical depth per magnitude of A_V
    excess_variance: Floats  # (km/s)² by which the instrument's line profile exceeds the library's
    max_age: float = math.inf
    polynomial: Polynomial | None = None

    @property
    def data(self) -> Floats:
        return self.flux * self.weight

    def resampler(self, edges: Floats, sigma: float, velocity: float) -> Resampler:
        shift = 1 + velocity / SPEED_OF_LIGHT_KMS
        broadening = np.sqrt(np.maximum(sigma**2 + self.excess_variance, 0))
        return Resampler(edges, self.lower / shift, self.upper / shift, broadening)

    def transmission(self, a_v: float) -> Floats:
        return np.exp(-a_v * self.dust_rate)


NO_PIXELS: Indices = np.empty(0, np.int64)
NO_TERMS: Floats = np.empty(0)


class HotStars(NamedTuple):
    """Light that counts towards neither mass nor age."""

    cell: int
    mass: float
    share: float  # of the dust-free light in the fitted pixels


class Solution(NamedTuple):
    cells: Indices  # of the template grid
    masses: Floats
    chi2: float  # of the pixels, without the polynomial's prior
    a_v: float
    sigma_v: float
    velocity: float
    clipped: Indices = NO_PIXELS  # of the problem's pixels
    converged: bool = True
    polynomial: Floats = NO_TERMS  # its coefficients
    is_one_population: bool = False  # the cells only surround its age and metallicity
    hot_stars: HotStars | None = None
