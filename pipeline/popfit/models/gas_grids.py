"""The light of the gas that young populations ionise, from a photoionisation code."""

from dataclasses import dataclass

import numpy as np

from popfit.models.tracks import track_shares
from popfit.support.numerics.arrays import Floats

BIRTH_CLOUD_YR = 1e7  # how long stars stay in their gas and its dust
TYPICAL_LOG_U = -2.5
_H_ALPHA = 6562.8


@dataclass(frozen=True, eq=False)
class GasGrids:
    """On the wavelengths of the library that they belong to, and on metallicities of their own."""

    metallicities: Floats  # Z☉
    log_u: Floats  # the ionisation parameter
    ages: Floats
    line_wavelength: Floats
    lines: Floats  # metallicity × log U × age × line, in L☉ per M☉ formed
    continuum: Floats  # metallicity × wavelength, in L☉/Å per L☉ of Hα

    @property
    def h_alpha_column(self) -> int:
        return int(np.abs(self.line_wavelength - _H_ALPHA).argmin())

    def metallicity_weights(self, metallicities: Floats) -> Floats:
        """Give the weights that interpolate the grids to these metallicities: those × the grids' own."""
        return track_shares(self.metallicities, np.log10(metallicities)).T

    def age_weights(self, edges: Floats) -> Floats:
        """Give the weights that average the grids over each bin of age: bin × age."""
        steps = np.linspace(0, BIRTH_CLOUD_YR, 401)
        middles = np.log((steps[1:] + steps[:-1]) / 2)
        shares = np.array([np.interp(middles, np.log(self.ages), node) for node in np.eye(self.ages.size)])
        integrals = np.column_stack([np.zeros(self.ages.size), np.cumsum(shares * np.diff(steps), axis=1)])
        at_edges = np.array([np.interp(edges, steps, integral) for integral in integrals])
        return (np.diff(at_edges, axis=1) / np.diff(edges)).T

    def h_alpha(self, edges: Floats) -> Floats:
        """Give Hα in L☉ per M☉ formed: metallicity × bin of age."""
        typical = self.lines[:, int(np.abs(self.log_u - TYPICAL_LOG_U).argmin()), :, self.h_alpha_column]
        return typical @ self.age_weights(edges).T
