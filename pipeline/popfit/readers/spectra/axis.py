"""The wavelength axis of a FITS image, from standard and IRAF keywords."""

import math
import re
from typing import Any, NamedTuple

import numpy as np

from popfit.errors import SpectrumError
from popfit.readers.options import Overrides
from popfit.readers.spectra.raw import RawSpectrum
from popfit.readers.spectra.units import is_telling_unit
from popfit.schema.flags import AXIS_ASSUMED, Flag
from popfit.support.numerics.arrays import Floats

_SPECTRAL = re.compile(r"wave|awav|lambda|freq", re.IGNORECASE)
_IRAF_KEYS = ("WAT0_001", "WAT1_001", "DC-FLAG", "IRAF-TLM", "WCSDIM", "APNUM1", "BANDID1", "LTM1_1")
_REMEDY = "give --wavelength-axis START,STEP in Å"


class Axis(NamedTuple):
    values: Floats
    unit: str | None
    vacuum: bool | None
    origin: str
    flags: tuple[Flag, ...] = ()

    def describe(self, raw: RawSpectrum) -> None:
        raw.origins["axis"] = self.origin
        raw.flags += self.flags
        if raw.vacuum is None and self.vacuum is not None:
            # Files in air say WAVE too, though the standard keeps it for vacuum.
            raw.vacuum = self.vacuum
            raw.medium_is_certain = not self.vacuum
            raw.origins["medium"] = "keyword CTYPE"


def spectral_axis_number(header: Any) -> int | None:
    return next((n for n in (1, 2, 3) if _SPECTRAL.match(str(header.get(f"CTYPE{n}", "")))), None)


def axis_step(header: Any, n: int, where: str) -> tuple[float | None, bool]:
    """Return the step per pixel, and whether another was passed over.

    By the standard, CD displaces CDELT.
    """
    cd, cdelt, pc = (header.get(key) for key in (f"CD{n}_{n}", f"CDELT{n}", f"PC{n}_{n}"))
    scaled = (
        None if cdelt is None and pc is None else (1 if cdelt is None else cdelt) * (1 if pc is None else pc)
    )
    if cd is None or scaled is None or scaled == 1 or math.isclose(cd, scaled, rel_tol=1e-5):
        return scaled if cd is None else cd, False
    if pc is None and cd != 1:  # a CD of 1 is as likely to be the leftover
        return cd, True
    others = " × ".join(
        f"{k} = {v:g}" for k, v in ((f"CDELT{n}", cdelt), (f"PC{n}_{n}", pc)) if v is not None
    )
    raise SpectrumError(
        f"contradictory wavelength keywords in {where}: CD{n}_{n} = {cd:g}, but {others}; "
        f"{_REMEDY}, or --hdu to trust one extension's own keywords"
    )


def iraf_unit(header: Any, n: int) -> str | None:
    match = re.search(r"units=(\w+)", str(header.get(f"WAT{n}_001", "")))
    return match[1] if match else None


def _axis_unit(header: Any, n: int) -> str | None:
    """IRAF keeps a raw frame's CUNIT, such as deg or pixel, and states its own unit in WAT."""
    standard = header.get(f"CUNIT{n}")
    iraf = iraf_unit(header, n)
    is_stray = iraf and is_telling_unit(iraf) and not is_telling_unit(str(standard))
    return iraf if is_stray or not standard else standard


def tabulated_axis(hdus: Any, header: Any, n: int) -> Axis | None:
    """Read a WAVE-TAB axis, as JWST's cubes have: a table gives each plane's wavelength."""
    kind = str(header.get(f"CTYPE{n}", "")).strip()
    if kind not in ("WAVE-TAB", "AWAV-TAB"):
        return None
    extension = header.get(f"PS{n}_0", "WCS-TABLE")
    name = header.get(f"PS{n}_1", "wavelength")
    try:
        values = np.ravel(hdus[extension].data[name]).astype(float)
        unit = hdus[extension].columns[name].unit or header.get(f"CUNIT{n}")
    except (KeyError, IndexError, TypeError):
        raise SpectrumError(f"its axis is {kind}, but it has no table {extension} with {name}") from None
    if values.size != header[f"NAXIS{n}"] or header.get(f"PS{n}_2"):
        raise SpectrumError(f"its table {extension} does not list one wavelength for each plane; {_REMEDY}")
    return Axis(values, unit, kind == "WAVE-TAB", f"the table {extension}")


def _reference_pixel(header: Any, n: int, is_standard: bool) -> float:
    """Return the pixel that CRVAL refers to.

    Without CRPIX, the FITS standard counts from 0, and IRAF and most people from 1.
    """
    if f"CRPIX{n}" in header:
        return float(header[f"CRPIX{n}"])
    if any(key in header for key in _IRAF_KEYS) or "IRAF" in str(header.get("ORIGIN", "")):
        return 1.0
    if is_standard or "WCSAXES" in header:
        return 0.0
    raise SpectrumError(
        f"the header has no CRPIX{n}, so CRVAL{n} may be at the first pixel or one before it; {_REMEDY}"
    )


def read_axis(header: Any, n: int, overrides: Overrides) -> Axis | None:
    """Read the wavelengths of axis ``n``, or return None if it is not plain linear or logarithmic."""
    pixels = np.arange(header[f"NAXIS{n}"])
    kind = str(header.get(f"CTYPE{n}", "")).strip()
    vacuum = {"WAVE": True, "AWAV": False, "FREQ": True}.get(kind[:4]) if kind[4:5] in "-" else None
    if given := overrides.wavelength_axis:
        return Axis(given[0] + given[1] * pixels, "Angstrom", vacuum, "--wavelength-axis")
    if (
        "MULTISPE" in kind.upper()
        or header.get("DC-FLAG") == 2
        or (kind[4:] not in ("", "-LOG") and kind[4] == "-")
    ):
        return None
    start = header.get(f"CRVAL{n}")
    (step, passed_over) = axis_step(header, n, "its header")
    if start is None or not step or kind.upper() == "PIXEL":
        missing = f"CRVAL{n}" if start is None else f"CDELT{n} or CD{n}_{n}"
        raise SpectrumError(f"no wavelength axis: the header has no usable {missing}; {_REMEDY}")
    reference = _reference_pixel(header, n, vacuum is not None)
    offset = step * (pixels + 1 - reference)
    unit = _axis_unit(header, n)
    if vacuum is None and (medium := re.search("vac|air", kind.lower())):
        vacuum = medium[0] == "vac"
    logged = re.fullmatch(r"(log|ln)(?:10)?[ (]*(\w*)\)?", str(unit).strip(), re.IGNORECASE)
    if start < 12 and (logged or header.get("DC-FLAG") == 1 or re.match("log|ln", kind.lower())):
        natural = start > 6  # no spectrum begins at 100 µm
        values = np.exp(start + offset) if natural else 10 ** (start + offset)
        unit = (logged[2] or None) if logged else unit
    elif kind.endswith("-LOG"):
        values = start * np.exp(offset / start)
    elif header.get("DC-FLAG") == 1:
        raise SpectrumError(
            f"contradictory wavelength keywords: DC-FLAG = 1, but CRVAL{n} = {start:g}; {_REMEDY}"
        )
    else:
        values = start + offset
    if unit is None and vacuum is not None and start < 1e-3:
        unit = "m"  # the standard's default, which most files ignore
    doubts = (AXIS_ASSUMED,) if passed_over or f"CRPIX{n}" not in header else ()
    return Axis(
        values, unit, vacuum, f"CRVAL{n} = {start:g} at pixel {reference:g}, in steps of {step:g}", doubts
    )


def spaxel_area_arcsec2(header: Any) -> float | None:
    """Return a spaxel's area, or None unless the header says what unit its spatial axes have."""
    from astropy.wcs import WCS

    if str(header.get("CTYPE1", "")).startswith(("RA--", "GLON")):
        return float(WCS(header).celestial.proj_plane_pixel_area().to_value("arcsec2"))
    if all(str(header.get(f"CUNIT{n}", "")).lower() == "arcsec" for n in (1, 2)):
        return abs(math.prod(header.get(f"CD{n}_{n}") or header.get(f"CDELT{n}", 0) for n in (1, 2))) or None
    return None
