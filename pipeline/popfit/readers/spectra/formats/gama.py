"""GAMA's spectra, and any others that have flux, error and sky in the labelled rows of one image."""

from pathlib import Path
from typing import Any

import numpy as np

from popfit.readers.options import Overrides
from popfit.readers.spectra.axis import read_axis
from popfit.readers.spectra.columns import Column, from_columns
from popfit.readers.spectra.headers import apply_header
from popfit.readers.spectra.names import find_roles
from popfit.readers.spectra.raw import Contents, RawSpectrum
from popfit.schema.flags import REDSHIFT_DOUBTFUL

# AAOmega's two arms, in Å. Their R runs from 1000 to 1600; 1300 is only its middle (Hopkins et al. 2013).
_BLUE_FWHM = 3.5
_RED_FWHM = 5.5
_SPLICE = 5700.0
_SECURE_QUALITY = 3


def open_labelled_rows(hdus: Any, path: Path, overrides: Overrides) -> Contents | None:
    header = hdus[0].header
    key = next((key for key in ("ROW", "ARRAY") if f"{key}1" in header), None)
    if header["NAXIS"] != 2 or overrides.hdu not in (None, "0") or not (key or overrides.columns):
        return None
    names = [str(header.get(f"{key}{n + 1}", f"row {n + 1}")) for n in range(header["NAXIS2"])]
    rows = find_roles(names, overrides.columns)
    axis = None if "flux" not in rows or "wavelength" in rows else read_axis(header, 1, overrides)
    if "flux" not in rows or not (axis or "wavelength" in rows):
        return None
    is_aaomega = header.get("ORIGIN") == "GAMA" and "AAOMEGA" in str(header.get("INSTRUME", "")).upper()

    def read() -> RawSpectrum:
        columns = {role: Column(names[row], hdus[0].data[row]) for role, row in rows.items()}
        raw = from_columns(columns | ({"wavelength": Column("", axis.values, axis.unit)} if axis else {}))
        if axis:
            axis.describe(raw)
        apply_header(raw, header)
        if is_aaomega:
            raw.flux_unit = raw.flux_unit or "1e-17 erg/s/cm2/Angstrom"
            raw.fwhm = np.where(raw.wavelength < _SPLICE, _BLUE_FWHM, _RED_FWHM)
            raw.fwhm_unit = "Angstrom"
            del raw.origins["flux unit"]
        # GAMA also republishes other surveys' spectra, which are in counts.
        raw.flux_unit = raw.flux_unit or ("count" if "GAMANAME" in header else None)
        raw.flags += [REDSHIFT_DOUBTFUL] if header.get("NQ", _SECURE_QUALITY) < _SECURE_QUALITY else []
        return raw

    return Contents.single(read).named("GAMA" if is_aaomega else "FITS image with a row for each column")
