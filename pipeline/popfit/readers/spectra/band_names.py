"""Which filter, system and unit the name of a column of photometry means."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from popfit.readers.spectra.units import to_maggies

APERTURES = ("", "total", "cmodel", "petro", "model", "auto", "kron")  # best first
_PLAIN_BANDS = ("fuv", "nuv", "u", "g", "r", "i", "z", "j", "h", "ks", "w1", "w2")
_JOHNSON_COUSINS = {"u": "johnson_u", "b": "b", "v": "v", "r": "cousins_r", "i": "cousins_i"}
_MAGNITUDE_WORDS = {"mag", "magnitude", "abmag", "vegamag"}
_SYSTEM_WORDS = {"ab": "ab", "abmag": "ab", "vega": "vega", "vegamag": "vega"}
_PART_WORDS = dict.fromkeys(("e", "err", "error", "sig", "sigma", "unc"), "error") | {"ivar": "ivar"}
_PART_WORDS |= dict.fromkeys(("lim", "limit", "ul", "uplim"), "limit")
_NOT_TOTAL = re.compile(r"abs|absolute|rest|fib(er|re)\w*|psf|aper\w*|dered|corr\w*|ext\w*|rad\w*|flags?")
_JOINED = re.compile(r"(.*?)(abmag|vegamag|magnitude|mag|flux)(err|error|ivar)?([ugrizbv])?", re.I | re.A)
_VEGA_ARCHIVES = re.compile(r"(?P<band>[jhk])_m(?P<error>sig(com)?)?(_ext)?|(?P<wise>w[12])(?P<sig>sig)?mpro")
_UNIT_IN_NAME = re.compile(r"(.+?)(?:\s*[(\[](.+)[)\]]|[_ ]((?:[munµμ]|mu)?jy|n?mgy|(?:nano)?maggies))", re.I)
_OWN_MAGNITUDE = re.compile(r"(petro|cmodel|total)?_?mag_.*", re.I)
_OF_SDSS = re.compile(r"(c?model|petro)(mag|flux)_[ugriz]", re.I)
_OF_RUBIN = re.compile(r"[ugrizy]_(cmodel|kron)(mag|flux)", re.I)
_OF_HSC = re.compile(r"[grizy]_cmodel_(mag|flux)", re.I)
_OF_LEGACY_SURVEYS = re.compile(r"flux_[griz]", re.I)


class BandColumn(NamedTuple):
    position: int
    band: str
    part: str  # value, error, ivar, limit, depth, or mark for VizieR's column of < and >
    measure: str = ""  # mag or flux; empty if the name does not say
    aperture: str = ""
    system: str = ""  # ab, vega or asinh; empty if neither the name nor the unit says
    unit: str = ""
    name: str = ""  # without its unit
    written: str = ""  # the band in the name's own case
    survey: str = ""  # legacy or archive (of WISE and 2MASS), where reading a row depends on it


class Meaning(NamedTuple):
    """How a column of values is read. It is not, if ``column`` is None."""

    column: BandColumn | None
    remark: str = ""


def _words(name: str) -> list[str]:
    words: list[str] = []
    for word in re.findall(r"[^\W_]+", name):
        words += filter(None, joined.groups()) if (joined := _JOINED.fullmatch(word)) else [word]
    return words


def parse_band_column(position: int, name: str, unit: str) -> BandColumn | None:
    """Take one name apart. What it means may still depend on the other columns."""
    if match := _UNIT_IN_NAME.fullmatch(name := name.strip()):
        name = match[1]
        unit = unit or match[2] or match[3].replace("MJY", "mJy")
    if name[:2].lower() in ("l_", "l ", "l-", "l.") and (marked := parse_band_column(position, name[2:], "")):
        return marked._replace(part="mark") if marked.part == "value" else None
    if match := _VEGA_ARCHIVES.fullmatch(name.lower()):
        part = "error" if match["error"] or match["sig"] else "value"
        band = match["wise"] or match["band"].replace("k", "ks")
        return BandColumn(position, band, part, "mag", "", "vega", "", name, band, "archive")
    words = [word.lower() for word in _words(name)]
    unit_words = _words(unit.lower())
    parts = [_PART_WORDS[word] for word in words if word in _PART_WORDS]
    measure = "mag" if _MAGNITUDE_WORDS & {*words} else "flux" if "flux" in words else ""
    others = {"flux", *_MAGNITUDE_WORDS, *_SYSTEM_WORDS, *_PART_WORDS, *APERTURES}
    written = "_".join(word for word in _words(name) if word.lower() not in others)
    if not written or len(parts) > 1 or any(map(_NOT_TOTAL.fullmatch, words)):
        return None
    systems = [_SYSTEM_WORDS[word] for word in (*words, *unit_words) if word in _SYSTEM_WORDS]
    if not measure and unit:
        measure = "flux" if to_maggies(unit) else "mag" if _MAGNITUDE_WORDS & {*unit_words} or systems else ""
    if not measure and written.lower() not in _PLAIN_BANDS and written not in ("B", "V") and not parts:
        return None
    aperture = next((word for word in words if word in APERTURES), "")
    part, system = [*parts, "value"][0], [*systems, ""][0]
    return BandColumn(position, written.lower(), part, measure, aperture, system, unit, name, written)


def value_columns(columns: Iterable[BandColumn]) -> list[BandColumn]:
    """Choose the columns of values, with the best of each band first."""
    values = [column for column in columns if column.part == "value"]
    bare = {column.written for column in values if not column.measure}
    if not bare >= {"B", "V"}:  # alone, B is a latitude and V a velocity
        bare -= {"B", "V"}
    if len(bare) < 2:  # a lone r or z is seldom a magnitude
        bare = set()
    values = [column for column in values if column.measure or column.written in bare]
    values.sort(key=lambda one: (not one.measure, one.measure == "flux", APERTURES.index(one.aperture)))
    return [column._replace(measure=column.measure or "mag") for column in values]


def companions_of(value: BandColumn, columns: Sequence[BandColumn]) -> dict[str, BandColumn]:
    """Find a value's error and limit. Where there are both Rmag and rmag, each has its own."""
    same_band = [column for column in columns if column.band == value.band]
    rivals = {column.written for column in same_band if column.part == "value"} - {value.written}
    has_plain_value = any(one.part == "value" and one.measure and not one.aperture for one in same_band)
    # SDSS lists the errors of its model magnitudes as err_u too.
    apertures = ("", "model") if value.aperture == "model" and not has_plain_value else (value.aperture,)
    return {
        column.part: column
        for column in sorted(same_band, key=lambda column: bool(column.aperture))
        if column.part != "value"
        and column.aperture in apertures
        and column.measure in ("", value.measure)
        and column.written not in rivals
    }


def _bands_spelt_alike(value: BandColumn, values: Iterable[BandColumn]) -> set[str]:
    """Give the bands whose names differ from this one's in the band alone, and have it in the same case."""

    def pattern(column: BandColumn) -> tuple[bool, list[str]]:
        return column.written.isupper(), [word for word in _words(column.name) if word != column.written]

    return {column.band for column in values if pattern(column) == pattern(value)}


def _is_johnson_cousins(value: BandColumn, alike: set[str]) -> bool:
    """Tell U, R and I from SDSS's u, r and i: by their case, or where that says nothing by their company."""
    with_b_or_v = bool(alike & {"b", "v"})
    is_own = _OWN_MAGNITUDE.fullmatch(value.name) or value.name.startswith("flux_")
    if value.written.islower():
        has_no_case = value.name.islower() and (value.system == "vega" or not is_own)
        return has_no_case and with_b_or_v and "g" not in alike
    if value.name.isupper():
        return "g" not in alike and (with_b_or_v or (value.system == "vega" and "z" not in alike))
    return with_b_or_v or not (alike & {"g", "z"} if is_own else _is_sdss_in_capitals(alike))


def _is_sdss_in_capitals(alike: set[str]) -> bool:
    return "g" in alike and len(alike & {*"uriz"}) > 1


def _johnson_cousins(value: BandColumn, has_own_curve: bool) -> Meaning:
    letter = value.band[0].upper()
    column = value._replace(band=_JOHNSON_COUSINS[value.band[0]])
    if value.measure == "flux" or value.system:
        return Meaning(column)
    if not _OWN_MAGNITUDE.fullmatch(value.name):
        return Meaning(column._replace(system="vega"))
    if letter in "BV":
        remark = f"{value.name} is taken as AB; name it mag_{letter}_vega or mag_{letter}_ab"
        return Meaning(column._replace(system="ab"), remark if value.written.isupper() else "")
    if has_own_curve:
        return Meaning(value._replace(system="ab"))
    return Meaning(
        None,
        f"{value.name} is not used, since it may be SDSS's {value.band} or Johnson-Cousins {letter}; "
        f"name it mag_{value.band} for the first, and mag_{letter}_vega or mag_{letter}_ab for the second",
    )


def _is_of_legacy_surveys(value: BandColumn, alike: set[str], parts: Iterable[str]) -> bool:
    """Their fluxes are in nanomaggies, come with inverse variances, and have no u."""
    if not _OF_LEGACY_SURVEYS.fullmatch(value.name) or "u" in alike:
        return False
    if value.unit and not 0.99e-9 < (to_maggies(value.unit) or 0) < 1.01e-9:
        return False
    is_their_set = alike & {*"griz"} == {*"grz"} and not value.unit
    return "ivar" in parts or is_their_set or (value.name.isupper() and "error" not in parts)


def meaning_of(
    value: BandColumn, values: Sequence[BandColumn], parts: Iterable[str], has_own_curve: bool
) -> Meaning:
    """Settle a column's filter, system and unit. ``parts`` are those of its companions."""
    name, band = value.name, value.band
    alike = _bands_spelt_alike(value, values) if len(band) == 1 else set()
    is_own = bool(_OWN_MAGNITUDE.fullmatch(name))
    if _OF_SDSS.fullmatch(name):
        return Meaning(value if value.system == "vega" else value._replace(system="asinh"))
    if _OF_RUBIN.fullmatch(name):
        return Meaning(value._replace(band=f"lsst2023_{band}", unit=value.unit or "nJy"))
    if _OF_HSC.fullmatch(name):
        return Meaning(value._replace(band=f"hsc2017_{band}"))
    if _is_of_legacy_surveys(value, alike, parts):
        return Meaning(value._replace(band=f"decam_{band}", unit=value.unit or "nmgy", survey="legacy"))
    if (
        band in ("b", "v")
        or (band in ("u", "r", "i") and _is_johnson_cousins(value, alike))
        or (band in ("rc", "ic") and value.measure == "mag" and (value.system == "vega" or not is_own))
    ):
        return _johnson_cousins(value, has_own_curve)
    if value.measure == "mag" and name.isupper() and band in ("u", "r", "i") and not alike & {"g", "z"}:
        taken = "is taken as SDSS's, but" if is_own else "is not used, since it"
        return Meaning(
            value._replace(system=value.system or "ab") if is_own else None,
            f"{name} {taken} may be Johnson-Cousins {value.written}; "
            f"name it mag_{band} for SDSS's, or else mag_{value.written}_vega or mag_{value.written}_ab",
        )
    if name in ("Gmag", "Zmag") and not _is_sdss_in_capitals(alike):
        other = "gaiadr3_g" if band == "g" else "vista_z"
        return Meaning(
            None,
            f"{name} is not used, since a capital {value.written} is seldom SDSS's {band}; "
            f"give it in AB, as mag_{band} or with its filter's name, such as mag_{other}",
        )
    return Meaning(value._replace(system=value.system or "ab") if is_own else value)
