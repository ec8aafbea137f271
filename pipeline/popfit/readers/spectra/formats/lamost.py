"""LAMOST up to DR7: flux, inverse variance, wavelength, and-mask and or-mask in the rows of one image."""

from pathlib import Path
from typing import Any

import numpy as np

from popfit.errors import SpectrumError
from popfit.readers.options import Overrides
from popfit.readers.spectra.axis import Axis, read_axis
from popfit.readers.spectra.formats.fits_table import open_table
from popfit.readers.spectra.headers import apply_header
from popfit.readers.spectra.raw import Contents, RawSpectrum
from popfit.readers.spectra.units import RELATIVE


def _complete(raw: RawSpectrum, index: int) -> None:
    for arm in (raw, *raw.arms):
        arm.flux_unit = arm.flux_unit or RELATIVE  # the survey calibrates only the shape


def _stated_axis(header: Any, overrides: Overrides) -> Axis:
    if "COEFF0" in header and "COEFF1" in header and not overrides.wavelength_axis:
        logarithms = header["COEFF0"] + header["COEFF1"] * np.arange(header["NAXIS1"])
        return Axis(10**logarithms, None, True, "COEFF0 and COEFF1")
    if (axis := read_axis(header, 1, overrides)) is None:
        raise SpectrumError("its third row holds no wavelengths, and its header has no COEFF0 and COEFF1")
    return axis


def open_lamost(hdus: Any, path: Path, overrides: Overrides) -> Contents | None:
    """Open a LAMOST file: an image up to DR7, and a table in later releases."""
    header = hdus[0].header
    if "LAMOST" not in str(header.get("TELESCOP", "")).upper():
        return None

    def read() -> RawSpectrum:
        flux, ivar, third, and_mask = hdus[0].data[:4]
        raw = RawSpectrum(third, flux, ivar, "ivar", and_mask != 0, vacuum=True)
        raw.origins |= {"columns": "flux: row 1, ivar: row 2", "axis": "row 3", "mask": "row 4, the and-mask"}
        if not (np.diff(third) > 0).all():  # early releases have the flux less its continuum there
            axis = _stated_axis(header, overrides)
            raw.wavelength = axis.values
            axis.describe(raw)
        return apply_header(raw, header)

    in_rows = header["NAXIS"] == 2 and header["NAXIS2"] == 5
    contents = Contents.single(read).named("LAMOST") if in_rows else open_table(hdus, path, overrides)
    return contents and contents.amended(_complete)
