"""SDSS's SPPIXMASK, which both of its layouts and tables made from them hold."""

from typing import Any

import numpy as np

from popfit.readers.spectra.raw import RawSpectrum
from popfit.schema.flags import FIBRE_WARNING

_WHOLE_FIBRE = 0x3FF  # set on every pixel of an arm, however good; the SMEAR bits above them are no faults
# The other bits, such as NEARBADPIXEL, LOWFLAT and BRIGHTSKY, only warn: ivar already allows for them.
_BAD_VALUE = {
    "FULLREJECT": 18,
    "NOSKY": 22,
    "NODATA": 24,
    "COMBINEREJ": 25,
    "BADSKYCHI": 27,
    "REDMONSTER": 28,
}
_BAD_BITS = sum(1 << bit for bit in _BAD_VALUE.values())


def apply_mask(raw: RawSpectrum, bits: Any) -> None:
    """Set a spectrum's mask from SDSS's bits.

    The pipeline also masks a pixel by giving it no weight.
    """
    bits = np.nan_to_num(bits).astype(np.int64)
    weighted = np.ones(bits.shape, bool) if raw.uncertainty is None else np.asarray(raw.uncertainty) > 0
    raw.mask = (bits & _BAD_BITS != 0) | ~weighted
    raw.origins["mask"] = f"pixels with no weight, and the bits {', '.join(_BAD_VALUE)}"
    raw.flags += [FIBRE_WARNING] if (bits[weighted] & _WHOLE_FIBRE).any() else []
    if raw.vacuum is None:
        raw.vacuum = True
        raw.origins["medium"] = "SDSS's columns"
