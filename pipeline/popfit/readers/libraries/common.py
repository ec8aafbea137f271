"""What the readers of users' libraries share."""

import hashlib

import numpy as np

from popfit.errors import PopfitError
from popfit.models.library import sampled_fwhm
from popfit.support.numerics.arrays import Floats

NO_MASSES = "nothing: the library has no table of masses"
_MAX_GRID_BYTES = 2**31
_IMFS = {"chab": "Chabrier", "lognormal": "Chabrier", "salp": "Salpeter", "kroup": "Kroupa"}


def content_checksum(*arrays: Floats) -> str:
    """Return a checksum of the numbers, so that zipping or renaming the files changes nothing."""
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(np.ascontiguousarray(array, dtype="<f4").tobytes())
    return digest.hexdigest()


def guess_imf(text: str) -> str:
    return next((imf for word, imf in _IMFS.items() if word in text.lower()), "unknown")


def guess_fwhm(wavelength: Floats) -> Floats:
    """Guess the resolution, which the files do not state.

    MILES is known by its 0.9 Å pixels, and anything else is taken as STELIB.
    """
    is_miles = np.abs(np.gradient(wavelength) - 0.9) < 0.01
    return sampled_fwhm(wavelength, np.where(is_miles, 2.5, 3.0))


def check_size(path: object, spectra: int, pixels: int) -> None:
    """Refuse a grid of spectra that would exceed 2 GB."""
    if 4 * spectra * pixels > _MAX_GRID_BYTES:
        raise PopfitError(f"{path}: {spectra:,} spectra of {pixels:,} pixels exceed the limit of 2 GB")
