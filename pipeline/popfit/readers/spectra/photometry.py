"""The whole galaxy's flux in each band, from a catalogue's magnitudes, fluxes and limits."""

import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from popfit.models.galaxy import BandFlux, Photometry
from popfit.models.photometry import JOHNSON_COUSINS
from popfit.readers.spectra.band_names import (
    BandColumn,
    companions_of,
    meaning_of,
    parse_band_column,
    value_columns,
)
from popfit.readers.spectra.legacy_surveys import NORTHERN_BANDS
from popfit.readers.spectra.units import to_maggies
from popfit.support.numerics.arrays import Floats

REAL_MAGNITUDES = (1.0, 35.0)  # 0, 99 and −9999 stand for missing values
LIMIT_SIGMAS = 3.0  # that an upper limit is taken to be
UPPER_LIMIT, LOWER_LIMIT = 1.0, -1.0  # on the flux, in a column of marks
_ARCHIVE_LIMIT_SIGMAS = 2.0  # WISE and 2MASS give limits at 95% confidence
_UNDETECTED = 99.0
_SHALLOWEST_DEPTH = 10.0  # in magnitudes; a smaller number is a flag
_REAL_MAGGIES = (1e-30, 1e12)  # far beyond any wrong unit; outside lie only fill values
_PER_MAGNITUDE = 0.4 * math.log(10)
_SENTINELS = (-9.0, -9.9, -9.99, -90.0, -99.0, -99.9, -99.99, -999.0, -9999.0, -99999.0)
_IN_NANOMAGGIES = ("u", "g", "r", "i", "z", "w1", "w2")  # in SDSS's and the Legacy Surveys' tables
# AB less Vega: Blanton & Roweis (2007), and WISE's explanatory supplement.
_VEGA_TO_AB = {"u": 0.91, "g": -0.08, "r": 0.16, "i": 0.37, "z": 0.54, "j": 0.91, "h": 1.39, "ks": 1.85}
_VEGA_TO_AB |= {"U": 0.79, "B": -0.09, "V": 0.02, "R": 0.21, "I": 0.45, "w1": 2.699, "w2": 3.339}
_OFTEN_VEGA = ("j", "h", "ks", "w1", "w2")
# Of SDSS's asinh magnitudes, in maggies. Each is about the noise of the sky in its band.
_SOFTENING = {"u": 1.4e-10, "g": 0.9e-10, "r": 1.2e-10, "i": 1.8e-10, "z": 7.4e-10}
_BRIGHT = 100.0  # times the softening; above this flux, the two kinds of magnitude agree to 0.0001
_SKY_LIMITED = 20.0  # times the softening; below this flux, the sky's noise is over 5%


def _plain_band(band: str) -> str:
    return JOHNSON_COUSINS.get(band) or re.sub("^(sdss|2mass|twomass|wise)_", "", band)


def _is_real(magnitude: float) -> bool:
    return REAL_MAGNITUDES[0] < magnitude < REAL_MAGNITUDES[1]


def _measured(band: str, flux: float, error: float) -> BandFlux | None:
    """Keep a flux that says something: one that is positive, or has an error."""
    least, most = _REAL_MAGGIES
    if not abs(flux) < most or most < error < math.inf:
        return None
    flux = 0.0 if 0 < abs(flux) < least else flux
    has_error = least < error < most
    return BandFlux(band, flux, error if has_error else None) if has_error or flux > 0 else None


class BandColumns(NamedTuple):
    """One band's value, with any columns of its error and limit."""

    value: BandColumn
    companions: dict[str, BandColumn]
    scale: float  # to maggies, from the flux or from 10^(−0.4 magnitude)

    @property
    def positions(self) -> list[int]:
        return [column.position for column in (self.value, *self.companions.values())]

    def band(self, is_northern: bool) -> str:
        if is_northern and self.value.survey == "legacy":
            return NORTHERN_BANDS.get(self.value.band, self.value.band)
        return self.value.band

    def telling_depths(self, columns: Mapping[int, Floats]) -> "BandColumns":
        """Tell by its values whether the column called a limit holds the survey's depth, and not a flag."""
        if (limit := self.companions.get("limit")) is None:
            return self
        values = columns[limit.position]
        if self.value.measure == "mag":
            is_depth = bool(((values > _SHALLOWEST_DEPTH) & (values < REAL_MAGNITUDES[1])).any())
        else:
            is_depth = bool(to_maggies(limit.unit) or ((values > 0) & (values != 1)).any())
        renamed = {"depth" if part == "limit" else part: one for part, one in self.companions.items()}
        return self._replace(companions=renamed) if is_depth else self

    def _maggies(self, number: float, part: str) -> float:
        if self.value.measure == "mag":
            return 10 ** (-0.4 * number) * self.scale if _is_real(number) else math.nan
        own_scale = to_maggies(self.companions[part].unit) if part in self.companions else None
        return number * (own_scale or self.scale)

    def _with_error(self, flux: float, error: float) -> tuple[float, float]:
        """Finish a detection, from its Pogson flux and the error as it is listed."""
        if self.value.measure == "flux":
            return flux, self._maggies(error, "error")
        if self.value.system != "asinh" or flux > _BRIGHT * _SOFTENING[self.value.band]:
            return flux, flux * _PER_MAGNITUDE * error
        # m = −2.5 / ln 10 × (asinh(f / 2b) + ln b) gives f = F − b² / F, where F is Pogson's flux.
        softening = _SOFTENING[self.value.band]
        excess = softening**2 / flux
        if not error > 0 and flux < _SKY_LIMITED * softening:
            return flux - excess, softening
        return flux - excess, (flux + excess) * _PER_MAGNITUDE * error

    def _lacks_error_as_a_limit(self) -> bool:
        """WISE's and 2MASS's catalogues mark a limit by leaving its error empty."""
        is_of_wise = self.value.system == "vega" and _plain_band(self.value.band) in ("w1", "w2")
        return "error" in self.companions and (is_of_wise or self.value.survey == "archive")

    def read(self, cells: Mapping[int, float], is_northern: bool = False) -> BandFlux | None:
        """Read one row. A limit becomes a flux of 0 with an error."""
        band = self.band(is_northern)
        value = cells[self.value.position]
        given = {part: cells[column.position] for part, column in self.companions.items()}
        error = given.get("error", math.nan)
        error = math.nan if error in _SENTINELS else error
        if given.get("ivar") == 0 or value in _SENTINELS or given.get("mark") == LOWER_LIMIT:
            return None
        if given.get("ivar", 0) > 0:
            error = given["ivar"] ** -0.5
        is_undetected = self.value.measure == "mag" and value == _UNDETECTED
        if is_undetected and 15 < error < REAL_MAGNITUDES[1]:  # as for BPZ: the error holds the 1σ limit
            return _measured(band, 0.0, self._maggies(error, "error"))
        depth = self._maggies(given.get("depth", math.nan), "depth")
        if is_undetected or math.isnan(value):
            return _measured(band, 0.0, depth / LIMIT_SIGMAS)
        if not math.isfinite(flux := self._maggies(value, "value")):
            return None
        is_marked = error < 0 or 0 < given.get("limit", 0) < _UNDETECTED or given.get("mark") == UPPER_LIMIT
        if flux > 0 and (is_marked or (flux <= depth and not error > 0)):
            return _measured(band, 0.0, flux / LIMIT_SIGMAS)
        if math.isnan(error) and self._lacks_error_as_a_limit():
            return _measured(band, 0.0, flux / _ARCHIVE_LIMIT_SIGMAS)
        return _measured(band, *self._with_error(flux, error))


def _scale(value: BandColumn, name: str) -> tuple[float | None, str]:
    """Return the factor to maggies, if it is certain enough, and anything that the user should know."""
    if value.measure == "flux":
        if value.unit:
            return to_maggies(value.unit), ""
        if value.band in _IN_NANOMAGGIES:
            return 1e-9, f"{name} has no unit, and is taken as nanomaggies"
        return None, f"{name} has no unit; if it is a band, add one, as in '{name} [uJy]'"
    plain = _plain_band(value.band)
    if value.system == "vega":
        if plain not in _VEGA_TO_AB:
            return None, f"{name} is a Vega magnitude of a band whose offset is not known; give it in AB"
        return 10 ** (-0.4 * _VEGA_TO_AB[plain]), ""
    if not value.system and plain in _OFTEN_VEGA:
        return None, f"{name} may be AB or Vega; name it mag_{value.band} or mag_{value.band}_vega"
    return 1.0, ""


def find_bands(
    names: Sequence[str], units: Sequence[str], taken: Iterable[int] = (), own_curves: Collection[str] = ()
) -> tuple[list[BandColumns], list[str]]:
    """Find the bands among columns that are not ``taken``, and give any remarks on how they are read.

    A name leaves no doubt of its filter if that is among the user's ``own_curves``.
    """
    free = sorted({*range(len(names))} - {*taken})
    columns = [column for n in free if (column := parse_band_column(n, names[n], units[n]))]
    values = value_columns(columns)
    bands: dict[str, BandColumns] = {}
    remarks: list[str] = []
    for listed in values:
        companions = companions_of(listed, columns)
        value, doubt = meaning_of(listed, values, companions, listed.band in own_curves)
        if value and value.band in bands:
            continue
        scale, remark = _scale(value, names[value.position]) if value else (None, "")
        remarks += filter(None, (doubt, remark))
        if value and scale:
            bands[value.band] = BandColumns(value, companions, scale)
    return sorted(bands.values(), key=lambda band: band.value.position), remarks


def doubts_of_camera(bands: Iterable[BandColumns], northern: Iterable[bool | None]) -> list[str]:
    """Remark on fluxes of the Legacy Surveys in rows that do not say which part of them they are from."""
    names = [band.value.name for band in bands if band.value.survey == "legacy"]
    if not names or None not in northern:
        return []
    return [
        f"{', '.join(names)}: taken as the Legacy Surveys' nanomaggies, and as DECam's where no PHOTSYS, "
        "RELEASE or position says north or south; for another filter, write as in 'flux_sdss_g [nmgy]'"
    ]


def read_bands(bands: Iterable[BandColumns], cells: Mapping[int, float], is_northern: bool) -> Photometry:
    """Read one row. Of two columns that turn out to be one band, the first is kept."""
    found: dict[str, BandFlux] = {}
    for one in filter(None, (band.read(cells, is_northern) for band in bands)):
        found.setdefault(one.band, one)
    return tuple(found.values())


def from_nanomaggies(bands: Iterable[tuple[str, Any, Any]]) -> Photometry:
    """Convert a survey's own bands: each a name, a flux, and an inverse variance or None."""
    found = (
        _measured(band, 1e-9 * float(flux), 1e-9 * float(ivar) ** -0.5 if (ivar or 0) > 0 else math.nan)
        for band, flux, ivar in bands
        if np.isfinite(flux) and flux not in (0, *_SENTINELS)
    )
    return tuple(filter(None, found))
