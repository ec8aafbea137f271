"""Units as files spell them, and their conversion to Å and to f_λ."""

import re
from functools import lru_cache
from typing import Any

import numpy as np
from astropy import units as u

from popfit.errors import SpectrumError
from popfit.models.constants import SOLAR_LUMINOSITY_ERG_S, SPEED_OF_LIGHT_KMS
from popfit.models.galaxy import FluxKind
from popfit.support.numerics.arrays import Floats

RELATIVE = "relative"
_F_LAMBDA = u.erg / u.s / u.cm**2 / u.AA
_F_NU = u.erg / u.s / u.cm**2 / u.Hz
_NO_UNIT = {"", "1", "none", "unknown", "undefined", "dimensionless"}
_RELATIVE = re.compile(r"relative|arbitrary|normali[sz]ed|a\.u\.")
_COUNTS = re.compile(r"\b(counts?|cts?|adus?|dn|electrons?|e-)(?!\w)", re.IGNORECASE)
_SCALE = re.compile(
    r"\s*(?:1(?:\.0*)?\s*(?=[*x×]))?[*x×]?\s*"
    r"(?:10\s*(?:\^|\*\*)\s*\(?([-+]?\d+)\)?|10([-+]\d+)|(\d+\.?\d*(?:[eEdD][-+]?\d+)?))\s*[*x×.]?\s*"
)
_SPELLINGS = (
    (r"(?i)\s*/\s*(spaxel|pixel|pix|fib(er|re))\b", ""),
    (r"(?i:\b(angstroms?|angstroems?|ang|aa)\b)|\bA\b|[ÅÅ]", "Angstrom"),
    (r"(?i)\b(microns?|micromet(er|re)s?|um)\b|[µμ]m", "um"),
    (r"(?i)\b(nanomet(er|re)s?|nm)\b", "nm"),
    (r"(?i)\bmet(er|re)s?\b", "m"),
    (r"(?i)\bflam\b", "erg/s/cm2/Angstrom"),
    (r"(?i)\bfnu\b", "erg/s/cm2/Hz"),
    (r"(?i)\b(micro|mu|[uµμ])[ -]?(jy|janskys?|janskies)\b", "uJy"),
    (r"(?i)\b(nano|n)[ -]?(jy|janskys?|janskies)\b", "nJy"),
    (r"(?i:\bmilli[ -]?(jy|janskys?|janskies)\b)|\bm(?i:jy)\b", "mJy"),
    (r"(?i)\b(nano[ -]?magg(y|ies?)|nmgy|nmaggies)\b", "nmgy"),
    (r"(?i)\b(magg(y|ies?)|mgy)\b", "mgy"),
    (r"(?i)\bhz\b", "Hz"),
    (r"(?i)\bkms\b", "km/s"),
    (r"(?i)\bergs?\b", "erg"),
    (r"(?i)\bsec\b|\bs\b", "s"),
    (r"(?i)\bcm", "cm"),
    (r"(?i)\b(jy|janskys?|janskies)\b", "Jy"),
    (r"(?i)\bl_?(sun|sol)\b|L☉", "solLum"),
)
_TYPESET = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺−{}·", "0123456789-+-() ", "$\\")
_AB_MAGGY = 3631 * u.Jy


def _scale(match: re.Match[str]) -> float:
    power = match[1] or match[2]
    return 10.0 ** min(int(power), 300) if power else float(match[3].lower().replace("d", "e"))


@lru_cache(maxsize=64)
def parse_unit(text: str) -> Any:
    """Parse text as an astropy unit, or return None if it is not one."""
    scale = 1.0
    rest = re.sub(r"(?i)\bflam(\d\d)\b", r"(1e-\1 flam)", text.translate(_TYPESET)).strip()
    if whole := re.fullmatch(r"\((.+)\)(?:(?:\^|\*\*)\(?(-?\d)\)?)?", rest):
        inner = None if re.match(r"[^(]*\)", whole[1]) else parse_unit(whole[1])
        if inner is not None:
            return inner ** int(whole[2] or 1)
    if match := _SCALE.match(rest):
        scale = _scale(match)
        rest = rest[match.end() :]
    elif (trailing := re.fullmatch(r"(.+?)\s*[ *x×]\s*(1[e0][-^*(]+\d+\)?)", rest)) and (
        match := _SCALE.fullmatch(trailing[2])
    ):
        scale = _scale(match)
        rest = trailing[1]
    for pattern, spelling in _SPELLINGS:
        rest = re.sub(pattern, spelling, rest)
    # Dividing term by term also spares astropy's warning about several slashes.
    try:
        first, *divisors = re.split(r"/(?![^()]*\))", rest)
        with u.add_enabled_units([u.photometric.mgy, u.photometric.nmgy]):
            unit = u.Unit(first.strip())
            for divisor in divisors:
                unit /= u.Unit(divisor.strip())
        maggies = sum(
            power for base, power in zip(unit.bases, unit.powers, strict=True) if base.is_equivalent(u.mgy)
        )
        return (
            u.Unit((scale * unit * (_AB_MAGGY / u.mgy) ** maggies).decompose())
            if maggies
            else u.Unit(scale * unit)
        )
    except (ValueError, TypeError, OverflowError, AttributeError):
        return None


def to_megaparsec(unit: Any, name: str) -> float:
    """Return the factor from ``unit`` to Mpc. A distance without a unit is in Mpc."""
    if unit is None or str(unit).strip().lower() in _NO_UNIT:
        return 1.0
    spelt = {"pc": "pc", "kpc": "kpc", "mpc": "Mpc", "gpc": "Gpc", "ly": "lyr", "mly": "Mlyr"}.get(
        str(unit).strip().lower()
    )
    if (parsed := parse_unit(spelt or str(unit))) is None or not parsed.is_equivalent(u.Mpc):
        raise SpectrumError(
            f"its column {name} is in {unit}, which is not a unit of distance; rename or convert it"
        )
    return float(parsed.to(u.Mpc))


def width_in_kms(width: Any, unit: Any, wavelength: Floats) -> Any:
    """Convert a line's width, which is a length or a velocity, to km/s.

    ``wavelength`` is in Å.
    """
    parsed = parse_unit(str(unit))
    if parsed is not None and parsed.is_equivalent(u.km / u.s):
        return width * parsed.to(u.km / u.s)
    if parsed is None or not parsed.is_equivalent(u.AA):
        raise SpectrumError(f"its resolution is in {unit}, neither a length nor a velocity; give --fwhm")
    with np.errstate(divide="ignore", invalid="ignore"):
        return width * parsed.to(u.AA) * SPEED_OF_LIGHT_KMS / wavelength


def to_angstrom(values: Floats, unit: Any) -> Floats:
    if unit is None or str(unit).strip().lower() in _NO_UNIT:
        return values
    parsed = parse_unit(unit) if isinstance(unit, str) else unit
    if parsed is None or not parsed.is_equivalent(u.AA, u.spectral()):
        raise SpectrumError(f"{str(unit)!r} is not a unit of wavelength; give --wavelength-unit")
    if parsed.is_equivalent(u.AA):
        return values * float(f"{parsed.to(u.AA):.12g}")
    with np.errstate(divide="ignore"):
        return np.asarray(parsed.to(u.AA, values, u.spectral()))


@lru_cache(maxsize=64)
def _classify(unit: Any) -> tuple[FluxKind, float, bool, bool]:
    """Classify a unit of flux.

    Returns its kind, its scale, whether it is per frequency, and whether it is per square arcsecond.
    """
    text = "" if unit is None else str(unit).strip()
    if text.lower() in _NO_UNIT:
        return "unitless", 1.0, False, False
    if _RELATIVE.search(text.lower()):
        return "relative", 1.0, False, False
    if _COUNTS.search(text):
        raise SpectrumError(
            f"the flux is in {text}, with no flux calibration; calibrate it and give --flux-unit, "
            f"or give --flux-unit {RELATIVE} to trust its shape and fit without a mass"
        )
    if (parsed := parse_unit(unit) if isinstance(unit, str) else unit) is not None:
        # The library's L☉ is 0.05% below astropy's; one who writes L☉ beside BC03 means the library's.
        sun = u.solLum if u.solLum in parsed.bases else SOLAR_LUMINOSITY_ERG_S * u.erg / u.s
        targets: list[tuple[FluxKind, Any, bool]] = [
            ("flux", _F_LAMBDA, False),
            ("flux", _F_NU, True),
            ("luminosity", u.Unit(sun / u.AA), False),
            ("luminosity", u.Unit(sun / u.Hz), True),
        ]
        for kind, target, per_frequency in targets:
            for per_area, whole in ((False, parsed), (True, parsed * u.arcsec**2)):
                if whole.is_equivalent(target):
                    return kind, float(whole.to(target)), per_frequency, per_area
    raise SpectrumError(
        f"{text!r} is not a known unit of flux density; give --flux-unit, as '1e-17 erg/s/cm2/A'"
    )


def flux_conversion(unit: Any, wavelength: Floats, area: float | None = None) -> tuple[FluxKind, Any]:
    """Return what the flux is, and the factor that takes it to erg/s/cm²/Å or L☉/Å."""
    kind, scale, per_frequency, per_area = _classify(unit)
    if per_area:
        kind, scale = (kind, scale * area) if area else ("relative", scale)
    with np.errstate(divide="ignore"):
        return kind, scale * SPEED_OF_LIGHT_KMS * 1e13 / wavelength**2 if per_frequency else scale


def is_per_frequency(unit: Any) -> bool:
    return _classify(unit)[2]


def is_flux_unit(unit: Any) -> bool:
    try:
        return _classify(unit)[0] in ("flux", "luminosity")
    except SpectrumError:
        return False


def is_telling_unit(text: str) -> bool:
    """Return whether text is a unit of length, frequency or flux.

    Most single letters are some unit or other.
    """
    parsed = parse_unit(text)
    return parsed is not None and (parsed.is_equivalent((u.m, u.Hz)) or is_flux_unit(parsed))


def to_maggies(unit: str) -> float | None:
    """Return the factor from a flux per frequency to units of the AB zero point; None for any other unit."""
    parsed = parse_unit(unit) if unit else None
    return float(parsed.to(_AB_MAGGY)) if parsed is not None and parsed.is_equivalent(u.Jy) else None
