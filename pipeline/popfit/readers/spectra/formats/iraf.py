"""IRAF's multispec and equispec images: apertures along the second axis, and bands along the third."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, legendre

from popfit.errors import SpectrumError
from popfit.readers.options import Overrides
from popfit.readers.spectra.axis import Axis, iraf_unit, read_axis
from popfit.readers.spectra.extensions import chosen_extensions
from popfit.readers.spectra.headers import apply_header
from popfit.readers.spectra.parts import rows_joined
from popfit.readers.spectra.raw import Contents, RawSpectrum
from popfit.support.numerics.arrays import Floats

_CARD = 68  # characters of an attribute on each card, with the trailing blanks that FITS drops


def _spline(pixel: Floats, values: list[float], cubic: bool) -> tuple[Floats, int]:
    pieces = int(values[0])
    first = values[1]
    last = values[2]
    used = 3 + pieces + (3 if cubic else 1)
    nodes = np.array(values[3:used])
    s = (pixel - first) / (last - first) * pieces
    j = np.clip(s.astype(int), 0, pieces - 1)
    a = j + 1 - s
    b = s - j
    weights = (a**3, 1 + 3 * a * (1 + a * b), 1 + 3 * b * (1 + a * b), b**3) if cubic else (a, b)
    return np.sum([nodes[j + k] * weight for k, weight in enumerate(weights)], axis=0), used


def _function(pixel: Floats, kind: int, values: list[float]) -> tuple[Floats, int]:
    """Evaluate one dispersion function.

    Returns its wavelengths, and how many of ``values`` it took.
    """
    size = int(values[0])
    if kind in (1, 2):
        x = (2 * pixel - values[1] - values[2]) / (values[2] - values[1])
        return (chebyshev.chebval if kind == 1 else legendre.legval)(x, values[3 : 3 + size]), 3 + size
    if kind in (3, 4):
        return _spline(pixel, values, kind == 3)
    if kind == 5:
        return np.interp(pixel, np.arange(size) + 1, values[1 : 1 + size]), 1 + size
    raise SpectrumError(
        f"its multispec dispersion function {kind} is not supported; run IRAF's dispcor on it"
    )


def _dispersion(specification: str, pixel: Floats) -> Floats:
    """Compute the wavelengths of a multispec specification.

    specutils reads only the first function, and fails on an image with bands.
    """
    _, _, kind, start, step, _, doppler, _, _, *rest = map(
        float, specification.upper().replace("D", "E").split()
    )
    if kind < 0:
        raise SpectrumError("no wavelength axis: its multispec dispersion is not calibrated")
    wavelength = start + step * (pixel - 1) if kind < 2 else np.zeros(pixel.size)
    while kind == 2 and rest:
        weight, offset, function, *values = rest
        term, used = _function(pixel, int(function), values)
        wavelength = wavelength + weight * (offset + term)
        rest = values[used:]
    return (10**wavelength if kind == 1 and start < 10 else wavelength) / (1 + doppler)


def _multispec_axis(header: Any, row: int) -> Axis:
    text = "".join(str(header[key]).ljust(_CARD) for key in sorted(header["WAT2_*"]))
    physical = round((row + 1 - header.get("LTV2", 0)) / header.get("LTM2_2", 1))
    pixel = (np.arange(header["NAXIS1"]) + 1 - header.get("LTV1", 0)) / header.get("LTM1_1", 1)
    try:
        specification = dict(re.findall(r'spec(\d+)\s*=\s*"([^"]*)"', text))[str(physical)]
        return Axis(_dispersion(specification, pixel), iraf_unit(header, 1), None, "WAT2, as IRAF multispec")
    except (KeyError, ValueError, IndexError):
        raise SpectrumError(f"its WAT2 cards hold no whole dispersion for aperture {physical}") from None


def open_iraf(hdus: Any, path: Path, overrides: Overrides) -> Contents | None:
    hdu = chosen_extensions(hdus, overrides)[0]
    header = hdu.header
    system = str(hdu.header.get("WAT0_001", "")).lower()
    multispec = str(header.get("CTYPE1", "")).startswith("MULTISPE")
    banded = header["NAXIS"] == 3 and "BANDID2" in header and header["NAXIS3"] <= 10
    has_apertures = header["NAXIS"] > 1 and ("equispec" in system or "APNUM2" in header)
    if not (hdu.is_image and hdu.size and (multispec or banded or has_apertures)):
        return None
    bands = [str(header.get(f"BANDID{n + 1}", "")).strip().lower() for n in range(header.get("NAXIS3", 1))]
    flux = next((n for n, band in enumerate(bands) if band.startswith("spectrum")), 0)
    noise = next((n for n, band in enumerate(bands) if band.startswith(("sigma", "err", "var"))), None)
    rows = header.get("NAXIS2", 1)

    def read(row: int) -> RawSpectrum:
        data = hdu.data.reshape(len(bands), rows, -1)[:, row]
        axis = (
            _multispec_axis(header, row)
            if multispec and not overrides.wavelength_axis
            else read_axis(header, 1, overrides)
        )
        if axis is None:
            raise SpectrumError("its dispersion is not linear, and it has no multispec WAT2 cards")
        raw = RawSpectrum(axis.values, data[flux], wavelength_unit=axis.unit, check_uncertainty=True)
        axis.describe(raw)
        raw.label = str(header.get(f"APID{row + 1}") or row)
        raw.origins["columns"] = f"flux: band {flux + 1}"
        if noise is not None:
            raw.uncertainty = data[noise]
            raw.origins["uncertainty"] = f"band {noise + 1}"
            raw.uncertainty_kind = "variance" if bands[noise].startswith("var") else "error"
        return apply_header(raw, header, hdus[0].header)

    return rows_joined(Contents.each(read, {"row": rows} if rows > 1 else {})).named("IRAF multispec")
