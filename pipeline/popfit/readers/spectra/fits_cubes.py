"""What only a FITS cube needs: its place on the sky, and many spaxels at a time."""

import mmap
import re
from typing import Any

import numpy as np

from popfit.numerics.arrays import Indices

_OF_ONE_AXIS = re.compile(r"(CTYPE|CUNIT|CRVAL|CRPIX|CDELT|CROTA|PV)(\d)(_\d+|)")
_OF_TWO_AXES = re.compile(r"(CD|PC)0*(\d)(?:_|00)(\d)")
_OF_THE_FRAME = ("RADESYS", "RADECSYS", "EQUINOX", "LONPOLE", "LATPOLE")
_PLANES = 128


def spatial_keywords(header: Any, spectral: int) -> dict[str, Any]:
    """Those of the two other axes, numbered 1 and 2."""
    axes = [n for n in range(1, header["NAXIS"] + 1) if n != spectral and header[f"NAXIS{n}"] > 1]
    number = {str(n): new for new, n in enumerate(axes, 1)}
    found = {}
    for key, value in header.items():
        if not isinstance(value, str | int | float):
            continue
        if (one := _OF_ONE_AXIS.fullmatch(key)) and one[2] in number:
            found[f"{one[1]}{number[one[2]]}{one[3]}"] = value
        elif (two := _OF_TWO_AXES.fullmatch(key)) and {two[2], two[3]} <= number.keys():
            found[f"{two[1]}{number[two[2]]}_{number[two[3]]}"] = value
        elif key in _OF_THE_FRAME:
            found[key.replace("RADECSYS", "RADESYS")] = value
    return found


def gather_spaxels(cube: Any, rows: Indices, columns: Indices) -> Any:
    """Spaxel × wavelength, from an array whose last axis is the wavelength.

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
