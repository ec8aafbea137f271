"""Filters, and how much of a distant galaxy's light each one takes."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from popfit.models.constants import AB_ZERO_ERG_S_CM2_HZ, SPEED_OF_LIGHT_KMS
from popfit.models.dust import milky_way_transmission
from popfit.models.library import COARSE_EDGES, COARSE_WAVELENGTH
from popfit.models.medium import air_to_vacuum
from popfit.support.numerics.arrays import Floats

LYMAN_LIMIT = 911.8
_VACUUM_EDGES = air_to_vacuum(COARSE_EDGES)
# Inoue et al. (2014, table 2): a Lyman line, and its depth in the forest at three ranges of redshift and in
# damped systems at two.
_LYMAN_SERIES = np.array(
    [
        (1215.67, 1.690e-2, 2.354e-3, 1.026e-4, 1.617e-4, 5.390e-5),
        (1025.72, 4.692e-3, 6.536e-4, 2.849e-5, 1.545e-4, 5.151e-5),
        (972.537, 2.239e-3, 3.119e-4, 1.360e-5, 1.498e-4, 4.992e-5),
        (949.743, 1.319e-3, 1.837e-4, 8.010e-6, 1.460e-4, 4.868e-5),
        (937.803, 8.707e-4, 1.213e-4, 5.287e-6, 1.429e-4, 4.763e-5),
        (930.748, 6.178e-4, 8.606e-5, 3.752e-6, 1.402e-4, 4.672e-5),
        (926.226, 4.609e-4, 6.421e-5, 2.799e-6, 1.377e-4, 4.590e-5),
        (923.150, 3.569e-4, 4.971e-5, 2.167e-6, 1.355e-4, 4.516e-5),
    ]
)


def intergalactic_transmission(rest: Floats, redshift: float) -> Floats:
    """Give the mean share that arrives. None does below the Lyman limit, where the galaxy absorbs too."""
    transmission = np.where(rest < LYMAN_LIMIT, 0.0, 1.0)
    absorbed = (rest >= LYMAN_LIMIT) & (rest < _LYMAN_SERIES[0, 0])
    line, *depths = _LYMAN_SERIES.T
    stretch = rest[absorbed, None] * (1 + redshift) / line  # 1 + the absorber's redshift
    forest = np.where(stretch < 4.7 + 1, depths[1] * stretch**3.7, depths[2] * stretch**5.5)
    forest = np.where(stretch < 1.2 + 1, depths[0] * stretch**1.2, forest)
    damped = np.where(stretch < 2.0 + 1, depths[3] * stretch**2, depths[4] * stretch**3)
    is_passed = (stretch > 1) & (rest[absorbed, None] < line)
    transmission[absorbed] = np.exp(-((forest + damped) * is_passed).sum(axis=1))
    return transmission


@dataclass(frozen=True, eq=False)
class Filter:
    """Its response counts photons."""

    wavelength: Floats
    response: Floats

    @cached_property
    def _steps(self) -> tuple[Floats, Floats]:
        fine = np.union1d(self.wavelength, np.geomspace(self.wavelength[0], self.wavelength[-1], 2000))
        middles = (fine[1:] + fine[:-1]) / 2
        return fine, np.interp(middles, self.wavelength, self.response) * middles * np.diff(fine)

    @cached_property
    def pivot(self) -> float:
        """The wavelength at which its mean f_λ and f_ν correspond."""
        fine, photons = self._steps
        return float(np.sqrt(photons.sum() / (photons @ (2 / (fine[1:] + fine[:-1])) ** 2)))

    @cached_property
    def _cumulative(self) -> Floats:
        _, photons = self._steps
        zero_point = AB_ZERO_ERG_S_CM2_HZ * SPEED_OF_LIGHT_KMS * 1e13 / self.pivot**2
        return np.r_[0, np.cumsum(photons)] / (photons.sum() * zero_point)

    def weights(self, edges: Floats) -> Floats:
        """Give the weights that take erg/s/cm²/Å, in pixels with these observed edges, to maggies."""
        return np.diff(np.interp(edges, self._steps[0], self._cumulative))

    def share_within(self, low: float, high: float) -> float:
        return float(self.weights(np.array([low, high]))[0] / self._cumulative[-1])


def band_response(
    filters: Mapping[str, Filter], redshift: float, ebv: float, luminosity_scale: float
) -> Floats:
    """Give the maggies for each L☉/Å in each coarse pixel, through intergalactic gas and the Milky Way."""
    edges = _VACUUM_EDGES * (1 + redshift)
    arriving = intergalactic_transmission(COARSE_WAVELENGTH, redshift) / (luminosity_scale * (1 + redshift))
    if ebv:
        arriving *= milky_way_transmission((edges[1:] + edges[:-1]) / 2, ebv)
    return np.reshape([curve.weights(edges) for curve in filters.values()], (-1, arriving.size)) * arriving
