"""DEEP2's spec1d: the blue and red halves of one object, each extracted in two ways."""

from pathlib import Path
from typing import Any

from popfit.readers.options import Overrides
from popfit.readers.spectra.formats.fits_table import table_parts
from popfit.readers.spectra.parts import joined
from popfit.readers.spectra.raw import Contents

_EXTRACTIONS = ("HORNE", "BXSPF")  # optimal, and boxcar


def open_deep2(hdus: Any, path: Path, overrides: Overrides) -> Contents | None:
    if overrides.hdu is not None:
        return None
    for extraction in _EXTRACTIONS:
        if halves := [hdu for hdu in hdus if hdu.name.upper() in (f"{extraction}-B", f"{extraction}-R")]:
            return joined(extraction, table_parts(hdus, halves, overrides)).contents.named("DEEP2 spec1d")
    return None
