"""What FITS keywords, or a table's metadata, say of a spectrum."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from popfit.models.constants import FWHM_PER_SIGMA, SPEED_OF_LIGHT_KMS
from popfit.models.dust import SFD_SCALE
from popfit.readers.spectra.columns import scalar
from popfit.readers.spectra.dispersers import dispersers_in
from popfit.readers.spectra.positions import position
from popfit.readers.spectra.raw import RawSpectrum
from popfit.readers.spectra.units import is_flux_unit
from popfit.schema.flags import CLASS_QSO, CLASS_STAR, CONTINUUM_NORMALISED, Flag

_REDSHIFT_KEYS = ("Z_SPEC", "ZSPEC", "SPECZ", "SPEC_Z", "REDSHIFT", "Z", "Z_HELIO", "ZHELIO")
_NO_REDSHIFT = (-9.0, -9.9, -9.99, -99.0, -999.0, -9999.0)
_EBV_KEYS = {"SFD_EBV": SFD_SCALE, "EBVGAL": SFD_SCALE, "MW_EBV": 1.0}  # MaNGA's is raw SFD
# The object's come first: in SDSS's files, RA and DEC are those of the plate's centre.
_POSITION_KEYS = [
    *(
        (f"{prefix}RA", f"{prefix}DEC")
        for prefix in ("PLUG_", "OBJ", "OBJ_", "SRC", "TARG_", "TARGET_", "IFU")
    ),
    *((f"RA{suffix}", f"DEC{suffix}") for suffix in ("OBJ", "_OBJ", "_TARG", "", "_DEG", "DEG")),
]
_RESOLVING_POWER_KEYS = (
    "SPEC_RES",
    "SPECRES",
    "SPEC_RP",
    "RESPOWER",
    "RESOLVIN",
    "RESOLVING_POWER",
    "RESOLUTI",
)
_FWHM_KEYS = ("SPECFWHM", "LSF_FWHM", "LSFFWHM", "INSTFWHM", "FWHM_LSF")  # a bare FWHM is usually the seeing
_DISPERSER_KEYS = ("GRATING", "DISPERSER", "DISPERSR", "GWA_POS")
_MEDIUM_KEY = re.compile(r"AIR.*VAC.*|VAC.*AIR|.*MEDIUM|(WAVE?|WL|LAM)_?(TYPE|MED|FRAME?|SYS|REF|SCALE?)")
_MEDIUM_SWITCHES = {"VACUUM": True, "VAC": True, "VACWAVE": True, "AIR": False, "AIRWAVE": False}
_TRUTH = dict.fromkeys(("true", "t", "1", "yes", "y"), True) | dict.fromkeys(
    ("false", "f", "0", "no", "n"), False
)
_IN_VACUUM = re.compile(
    r"HST|JWST|EUCLID|ROMAN|SPITZER|GALEX|LAMOST|SDSS|NIRSPEC|NIRISS|NIRCAM|MIRI|STIS|COS|WFC3|MANGA|DESI|BOSS"
    r"|MOSFIRE|KMOS|SINFONI"
)
_CLASSES = {"QSO": CLASS_QSO, "STAR": CLASS_STAR}
# astropy's names, ESO's, and plain words.
_UNCERTAINTY_KINDS = {
    "ivar": re.compile("inv(erse)?.?var.*|ivar|invmse"),
    "variance": re.compile("var.*|mse"),
    "error": re.compile("std.*|sigma|rmse"),
}


class Keywords:
    """Of several headers, in any case. Earlier headers win."""

    def __init__(self, *headers: Mapping[str, Any]) -> None:
        self._headers = [(header, {str(key).upper(): key for key in header}) for header in headers]

    def each(self, *names: str) -> Iterator[tuple[str, Any]]:
        for header, keys in self._headers:
            yield from ((name, header[keys[name]]) for name in names if name in keys)

    def matching(self, pattern: re.Pattern[str]) -> Iterator[tuple[str, Any]]:
        return self.each(*(name for _, keys in self._headers for name in keys if pattern.fullmatch(name)))

    def text(self, *names: str) -> str:
        return next((str(value).strip() for _, value in self.each(*names)), "")

    def numbers(self, *names: str) -> Iterator[tuple[str, float]]:
        return ((name, number) for name, value in self.each(*names) if (number := scalar(value)) is not None)

    def is_on(self, *names: str) -> bool | None:
        return _TRUTH.get(self.text(*names).lower())


def class_flags(kind: Any) -> list[Flag]:
    """Return the flags for what a survey's pipeline takes the object to be."""
    return [flag] if (flag := _CLASSES.get(str(kind).strip().upper())) else []


def uncertainty_kind(header: Mapping[str, Any]) -> str | None:
    """Return what an extension of errors says that it holds."""
    stated = Keywords(header).text("UTYPE", "HDUCLAS3", "ERRTYPE", "ERR_TYPE", "UNCTYPE").lower()
    return next((kind for kind, pattern in _UNCERTAINTY_KINDS.items() if pattern.fullmatch(stated)), None)


def _stated_medium(keywords: Keywords) -> tuple[bool, str] | None:
    for name, value in keywords.matching(_MEDIUM_KEY):
        if medium := re.match("vac|air", str(value).strip().lower()):
            return medium[0] == "vac", name
    for name, value in keywords.each(*_MEDIUM_SWITCHES):
        if (is_on := _TRUTH.get(str(value).strip().lower())) is not None:
            return is_on == _MEDIUM_SWITCHES[name], name
    label = re.search(r"label=\S*?(vac|air)", keywords.text("WAT1_001").lower())
    return (label[1] == "vac", "WAT1_001") if label else None


def _read_medium(raw: RawSpectrum, keywords: Keywords) -> None:
    if raw.vacuum is not None and raw.medium_is_certain:
        return
    if stated := _stated_medium(keywords):
        raw.vacuum = stated[0]
        raw.medium_is_certain = True
        raw.origins["medium"] = f"keyword {stated[1]}"
    for name, value in keywords.each("TELESCOP", "INSTRUME", "INSTRUMENT", "TELESCOPE"):
        if raw.vacuum is None and _IN_VACUUM.fullmatch(re.split(r"[\W_]", str(value).strip().upper())[0]):
            raw.vacuum = True
            raw.medium_is_certain = False
            raw.origins["medium"] = f"usual for {name} = {value}"
    if raw.vacuum is None and (named := _named_disperser(keywords)) and named[1] != "muse":
        raw.vacuum = True
        raw.medium_is_certain = False
        raw.origins["medium"] = f"usual for {named[0]} = {named[1]}"


def _read_redshift(raw: RawSpectrum, keywords: Keywords) -> None:
    for name, redshift in keywords.numbers(*_REDSHIFT_KEYS):
        if raw.redshift is None and redshift not in _NO_REDSHIFT:
            raw.redshift = redshift
            raw.origins["redshift"] = f"keyword {name}"
    removed = scalar(keywords.text("DOPCOR").partition(" ")[0] or None)  # IRAF's, also used for small shifts
    for name, at_rest in (
        ("SPECSYS", keywords.text("SPECSYS").upper() == "SOURCE"),
        ("RESTFRAM", keywords.is_on("RESTFRAM", "RESTFRAME", "REST_FRAME")),
        ("DOPCOR", removed and raw.redshift and abs(removed / raw.redshift - 1) < 0.1),
    ):
        if at_rest:
            raw.at_rest = True
            raw.origins["frame"] = f"keyword {name}"


def _named_disperser(keywords: Keywords) -> tuple[str, str] | None:
    """Return the keyword and the dispersers that it names. Other instruments have prisms too."""
    instrument = keywords.text("INSTRUME", "INSTRUMENT").upper()
    if instrument == "MUSE":
        return "INSTRUME", "muse"
    is_nirspec = instrument in ("", "NIRSPEC") and keywords.text("TELESCOP").upper() in ("", "JWST")
    for name, value in keywords.each(*_DISPERSER_KEYS):
        if is_nirspec and (dispersers := dispersers_in(value)):
            return name, dispersers
    return None


def _read_resolution(raw: RawSpectrum, keywords: Keywords) -> None:
    if raw.resolution_kms is not None or raw.fwhm is not None:
        return
    if named := _named_disperser(keywords):
        raw.disperser = named[1]
        raw.origins["resolution"] = f"the curve of {named[1]}, by keyword {named[0]}"
        return
    for name, value in keywords.numbers(*_RESOLVING_POWER_KEYS, *_FWHM_KEYS):
        if name in _FWHM_KEYS and 0 < value < 50:
            raw.fwhm = value
            raw.fwhm_unit = "Angstrom"
        elif name in _RESOLVING_POWER_KEYS and value >= 50:
            raw.resolution_kms = SPEED_OF_LIGHT_KMS / FWHM_PER_SIGMA / value
        else:
            continue
        raw.origins["resolution"] = f"keyword {name}"
        return


def _read_position(raw: RawSpectrum, keywords: Keywords) -> None:
    pairs = list(_POSITION_KEYS)
    if keywords.text("CTYPE1").startswith("RA--"):
        pairs.append(("CRVAL1", "CRVAL2"))
    for ra, dec in pairs:
        if raw.position is None and (stated := keywords.text(ra)):
            raw.position = position(stated, keywords.text(dec))


def apply_header(raw: RawSpectrum, *headers: Mapping[str, Any]) -> RawSpectrum:
    """Fill in what is still unknown."""
    keywords = Keywords(*headers)
    for read in (_read_redshift, _read_medium, _read_resolution, _read_position):
        read(raw, keywords)
    for name, ebv in keywords.numbers(*_EBV_KEYS):
        if raw.ebv is None:
            raw.ebv = _EBV_KEYS[name] * ebv
            raw.origins["ebv"] = f"{_EBV_KEYS[name]:g} × keyword {name}"
    for name, unit in keywords.each("BUNIT", "FLUXUNIT", "FLUX_UNIT", "UNIT", "UNITS"):
        # JADES leaves BUNIT without a value. A bare UNIT may be that of anything.
        is_stated = is_flux_unit(str(unit)) if name.startswith("UNIT") else isinstance(unit, str) or unit
        if raw.flux_unit is None and is_stated:
            raw.flux_unit = str(unit)
            raw.origins["flux unit"] = f"keyword {name}"
    if raw.flux_unit is None and keywords.text("FLUXCAL").upper() == "UNCALIBRATED":
        raw.flux_unit = "count"
        raw.origins["flux unit"] = "keyword FLUXCAL"
    raw.flags += [CONTINUUM_NORMALISED] if keywords.is_on("CONTNORM") else []
    raw.flags += [flag for flag in class_flags(keywords.text("CLASS", "SPECTYPE")) if flag not in raw.flags]
    return raw
