"""A spectrum as it was observed, with units already converted."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

from popfit.numerics.arrays import Floats, Mask
from popfit.schema.flags import Flag

# erg/s/cm²/Å; L☉/Å; no unit given, and so taken as L☉/Å; right in shape, but with no scale.
FluxKind = Literal["flux", "luminosity", "unitless", "relative"]


class BandFlux(NamedTuple):
    """The whole galaxy's flux in one band, as observed, in maggies: units of the AB zero point."""

    band: str
    flux: float
    error: float | None = None

    @property
    def magnitude(self) -> float:
        return -2.5 * math.log10(self.flux) if self.flux > 0 else math.nan


Photometry = tuple[BandFlux, ...]


@dataclass(frozen=True, eq=False)
class Spectrum:
    wavelength: Floats  # Å, in the observed frame
    flux: Floats
    error: Floats | None = None
    bad: Mask | None = None
    kind: FluxKind = "luminosity"
    redshift: float = 0.0
    vacuum: bool = False
    resolution_kms: Floats | None = None  # σ of the instrument's line profile at each pixel
    ebv: float | None = None  # of the Milky Way
    distance_mpc: float | None = None  # luminosity distance
    flags: tuple[Flag, ...] = ()
    at_library_resolution: bool = False  # true of mocks
    medium_is_known: bool = True
    position: tuple[float, float] | None = None  # RA and Dec, in degrees
    photometry: Photometry = ()
