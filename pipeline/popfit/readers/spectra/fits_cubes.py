"""What only a FITS cube needs: its place on the sky, and many spaxels at a time."""

import mmap
import re
from typing import Any

import numpy as np

from popfit.support.numerics.arrays import Indices

_OF_ONE_AXIS = re.compile(r"(CTYPE|CUNIT|CRVAL|CRPIX|CDELT|CROTA|PV)(\d)(_\d+|)")
_OF_TWO_AXES = re.compile(r"(CD|PC)0*(\d)(?:_|00)(\d)")
_OF_THE_FRAME = ("RADESYS", "RADECSYS", "EQUINOX", "LONPOLE", "LATPOLE")
_PLANES = 128


def spatial_keywords(header: Any, spectral: int) -> dict[str, Any]:
    """Return the WCS keywords of the two axes other than ``spectral``, renumbered 1 and 2."""
    axes = [n for n in range(1, header["NAXIS"] + 1) if n != spectral and header[f"NAXIS{n}"] > 1]
    number = {str(n): new for new, n in enumerate(axes, 1)}
    keywords = {}
    for key, value in header.items():
        if not isinstance(value, str | int | float):
            continue
        if (one_axis := _OF_ONE_AXIS.fullmatch(key)) and one_axis[2] in number:
            keywords[f"{one_axis[1]}{number[one_axis[2]]}{one_axis[3]}"] = value
        elif (two_axes := _OF_TWO_AXES.fullmatch(key)) and {two_axes[2], two_axes[3]} <= number.keys():
            keywords[f"{two_axes[1]}{number[two_axes[2]]}_{number[two_axes[3]]}"] = value
        elif key in _OF_THE_FRAME:
            keywords[key.replace("RADECSYS", "RADESYS")] = value
    return keywords


def gather_spaxels(cube: Any, rows: Indices, columns: Indices) -> Any:
    """Copy spaxels, as spaxel × wavelength, from an array whose last axis is the wavelength.

    A spectrum has a pixel in every plane, so the pages of a mapped file are given back as they are passed.
    """
    mapped = cube
    while isinstance(mapped, np.ndarray):
        mapped = mapped.base
    values = np.empty((rows.size, cube.shape[-1]), cube.dtype.newbyteorder("="))
    for start in range(0, cube.shape[-1], _PLANES):
        values[:, start : start + _PLANES] = cube[rows, columns, start : start + _PLANES]
        if isinstance(mapped, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
            mapped.madvise(mmap.MADV_DONTNEED)
    return values
