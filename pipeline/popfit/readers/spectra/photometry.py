"""The whole galaxy's magnitudes and fluxes, in columns as catalogues name them."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from popfit.models.spectrum import BandFlux, Photometry
from popfit.readers.spectra.units import to_maggies

REAL_MAGNITUDES = (1.0, 35.0)  # 0, 99 and −9999 stand for missing values
LIMIT_SIGMAS = 3.0  # that an upper limit is taken to be
_PER_MAGNITUDE = 0.4 * math.log(10)
_SENTINELS = (-9.0, -9.9, -9.99, -90.0, -99.0, -99.9, -99.99, -999.0, -9999.0, -99999.0)
_PLAIN_BANDS = ("fuv", "nuv", "u", "g", "r", "i", "z", "j", "h", "ks", "w1", "w2")
_IN_NANOMAGGIES = ("u", "g", "r", "i", "z", "w1", "w2")  # in SDSS's and the Legacy Surveys' tables
# AB less Vega: Blanton & Roweis (2007), and WISE's explanatory supplement.
_VEGA_TO_AB = {"u": 0.91, "g": -0.08, "r": 0.16, "i": 0.37, "z": 0.54, "j": 0.91, "h": 1.39, "ks": 1.85}
_VEGA_TO_AB |= {"w1": 2.699, "w2": 3.339}
_OFTEN_VEGA = ("j", "h", "ks", "w1", "w2")
_APERTURES = ("", "total", "cmodel", "petro", "model", "auto", "kron")  # best first
_MAGNITUDE_WORDS = {"mag", "magnitude", "abmag", "vegamag"}
_SYSTEM_WORDS = {"ab": "ab", "abmag": "ab", "vega": "vega", "vegamag": "vega"}
_PART_WORDS = dict.fromkeys(("e", "err", "error", "sig", "sigma", "unc"), "error") | {"ivar": "ivar"}
_PART_WORDS |= dict.fromkeys(("lim", "limit", "ul", "uplim"), "limit")
_NOT_TOTAL = re.compile(r"abs|absolute|rest|fib(er|re)\w*|psf|aper\w*|dered|corr\w*|ext\w*|rad\w*|flags?")
_JOINED = re.compile(r"(.*?)(abmag|vegamag|magnitude|mag|flux)(err|error|ivar)?([ugriz])?")
_VEGA_ARCHIVES = re.compile(r"(?P<band>[jhk])_m(?P<error>sig(com)?)?(_ext)?|(?P<wise>w[12])(?P<sig>sig)?mpro")
_UNIT_IN_NAME = re.compile(r"(.+?)(?:\s*[(\[](.+)[)\]]|[_ ]((?:[munµμ]|mu)?jy|n?mgy|(?:nano)?maggies))", re.I)


class BandColumn(NamedTuple):
    position: int
    band: str
    part: str  # value, error, ivar or limit
    measure: str = ""  # mag or flux; empty if the name does not say
    aperture: str = ""
    system: str = ""  # ab or vega; empty if neither the name nor the unit says
    unit: str = ""


def _words(name: str) -> list[str]:
    words: list[str] = []
    for word in re.findall(r"[^\W_]+", name.lower()):
        words += filter(None, joined.groups()) if (joined := _JOINED.fullmatch(word)) else [word]
    return words


def _parse(position: int, name: str, unit: str) -> BandColumn | None:
    if match := _UNIT_IN_NAME.fullmatch(name := name.strip()):
        name = match[1]
        unit = unit or match[2] or match[3].replace("MJY", "mJy")
    if match := _VEGA_ARCHIVES.fullmatch(name.lower()):
        part = "error" if match["error"] or match["sig"] else "value"
        return BandColumn(
            position, match["wise"] or match["band"].replace("k", "ks"), part, "mag", "", "vega"
        )
    words = _words(name)
    parts = [_PART_WORDS[word] for word in words if word in _PART_WORDS]
    measure = "mag" if _MAGNITUDE_WORDS & {*words} else "flux" if "flux" in words else ""
    others = {"flux", *_MAGNITUDE_WORDS, *_SYSTEM_WORDS, *_PART_WORDS, *_APERTURES}
    band = "_".join(word for word in words if word not in others)
    if not band or len(parts) > 1 or any(map(_NOT_TOTAL.fullmatch, words)):
        return None
    systems = [_SYSTEM_WORDS[word] for word in (*words, *_words(unit)) if word in _SYSTEM_WORDS]
    if measure == "mag" and re.match("(petro|cmodel|total)?_?mag_", name.lower()):
        systems.append("ab")  # popfit's own spelling
    if not measure and unit:
        measure = (
            "flux" if to_maggies(unit) else "mag" if _MAGNITUDE_WORDS & {*_words(unit)} or systems else ""
        )
    if not measure and band not in _PLAIN_BANDS and not parts:
        return None
    aperture = next((word for word in words if word in _APERTURES), "")
    return BandColumn(position, band, [*parts, "value"][0], measure, aperture, [*systems, ""][0], unit)


class BandColumns(NamedTuple):
    """One band's value, with any columns of its error and limit."""

    value: BandColumn
    companions: dict[str, BandColumn]
    scale: float  # to maggies, from the flux or from 10^(−0.4 magnitude)

    @property
    def positions(self) -> list[int]:
        return [column.position for column in (self.value, *self.companions.values())]

    def read(self, cells: Mapping[int, float]) -> BandFlux | None:
        """Read one row. A limit becomes a flux of 0 with an error."""
        value = cells[self.value.position]
        given = {part: cells[column.position] for part, column in self.companions.items()}
        error = given.get("error", math.nan)
        error = math.nan if error in _SENTINELS else error
        if given.get("ivar") == 0 or value in _SENTINELS or not math.isfinite(value):
            return None
        if given.get("ivar", 0) > 0:
            error = given["ivar"] ** -0.5
        if self.value.measure == "flux":
            flux = value * self.scale
            error *= (
                to_maggies(self.companions["error"].unit) or self.scale if "error" in given else self.scale
            )
        elif REAL_MAGNITUDES[0] < value < REAL_MAGNITUDES[1]:
            flux = 10 ** (-0.4 * value) * self.scale
            error = flux * _PER_MAGNITUDE * error
        elif value == 99 and 15 < error < REAL_MAGNITUDES[1]:  # as for BPZ: the error holds the 1σ limit
            return BandFlux(self.value.band, 0.0, 10 ** (-0.4 * error) * self.scale)
        else:
            return None
        if flux > 0 and (error < 0 or given.get("limit", 0) > 0):
            return BandFlux(self.value.band, 0.0, flux / LIMIT_SIGMAS)
        has_error = 0 < error < math.inf
        return (
            BandFlux(self.value.band, flux, error if has_error else None) if has_error or flux > 0 else None
        )


def _scale(value: BandColumn, name: str) -> tuple[float | None, str]:
    """Return the factor to maggies, if it is certain enough, and anything that the user should know."""
    if value.measure == "flux":
        if value.unit:
            return to_maggies(value.unit), ""
        if value.band in _IN_NANOMAGGIES:
            return 1e-9, f"{name} has no unit, and is taken as nanomaggies"
        return None, f"{name} has no unit; name it as '{name} [uJy]' if it is a band"
    plain = re.sub("^(sdss|2mass|twomass|wise)_", "", value.band)
    if value.system == "vega":
        if plain not in _VEGA_TO_AB:
            return None, f"{name} is a Vega magnitude of a band whose offset is not known; give it in AB"
        return 10 ** (-0.4 * _VEGA_TO_AB[plain]), ""
    if not value.system and plain in _OFTEN_VEGA:
        return None, f"{name} may be AB or Vega; name it mag_{value.band} or mag_{value.band}_vega"
    return 1.0, ""


def find_bands(
    names: Sequence[str], units: Sequence[str], taken: Iterable[int] = ()
) -> tuple[list[BandColumns], list[str]]:
    """Find the bands among columns that are not ``taken``, and give any remarks on how they are read."""
    free = sorted({*range(len(names))} - {*taken})
    columns = [column for n in free if (column := _parse(n, names[n], units[n]))]
    values = [column for column in columns if column.part == "value"]
    if sum(not column.measure for column in values) < 2:  # a lone r or z is seldom a magnitude
        values = [column for column in values if column.measure]
    values.sort(key=lambda one: (not one.measure, one.measure == "flux", _APERTURES.index(one.aperture)))
    bands: dict[str, BandColumns] = {}
    remarks = []
    for value in (column._replace(measure=column.measure or "mag") for column in values):
        if value.band in bands:
            continue
        scale, remark = _scale(value, names[value.position])
        remarks += [remark] if remark else []
        companions = {
            column.part: column
            for column in columns
            if column.part != "value"
            and (column.band, column.aperture) == (value.band, value.aperture)
            and column.measure in ("", value.measure)
        }
        if scale:
            bands[value.band] = BandColumns(value, companions, scale)
    return sorted(bands.values(), key=lambda band: band.value.position), remarks


def read_bands(bands: Iterable[BandColumns], cells: Mapping[int, float]) -> Photometry:
    return tuple(filter(None, (band.read(cells) for band in bands)))


def from_nanomaggies(bands: Iterable[tuple[str, Any, Any]]) -> Photometry:
    """Convert a survey's own bands: each a name, a flux, and an inverse variance or None."""
    return tuple(
        BandFlux(band, 1e-9 * float(flux), 1e-9 * float(ivar) ** -0.5 if ivar else None)
        for band, flux, ivar in bands
        if np.isfinite(flux) and flux not in (0, *_SENTINELS) and (flux > 0 or (ivar or 0) > 0)
    )
