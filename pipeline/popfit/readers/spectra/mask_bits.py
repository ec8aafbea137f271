"""Masks of bits, of which most only inform."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from popfit.readers.spectra.columns import Column
from popfit.readers.spectra.headers import Keywords
from popfit.readers.spectra.raw import RawSpectrum

_JWST = {"DO_NOT_USE": 0}
_MANGA = {"FORESTAR": 3, "DONOTUSE": 10}  # of MANGA_DRP3PIXMASK; those that the survey's own analysis masks


def keep_bad_bits(raw: RawSpectrum, mask: Column, *headers: Mapping[str, Any]) -> None:
    """Mask only by the bits that mean bad, where the instrument is one whose bits are known."""
    keywords = Keywords(*headers)
    values = np.asarray(mask.values)
    if keywords.text("TELESCOP") == "JWST" and mask.name.upper() == "DQ":
        bits = _JWST
    elif keywords.text("INSTRUME").upper() == "MANGA" and values.dtype.kind in "iu" and values.itemsize > 1:
        bits = _MANGA
    else:
        return
    raw.mask = values.astype(np.int64) & sum(1 << bit for bit in bits.values()) != 0
    raw.mask_means = "bad"
    raw.origins["mask"] = f"{mask.name}, bit {' and '.join(bits)}"
