"""Milky Way E(B−V) from the user's copy of the maps of Schlegel, Finkbeiner & Davis (1998)."""

from functools import lru_cache
from pathlib import Path
from typing import Any

from popfit.errors import PopfitError, one_line
from popfit.models.dust import SFD_SCALE
from popfit.support.options import Location

_FILES = ("SFD_dust_4096_ngp.fits", "SFD_dust_4096_sgp.fits")
_KEYWORDS = ("CRPIX1", "CRPIX2", "LAM_SCAL", "LAM_NSGP")


def find_dust_map(location: Location) -> str:
    """Find and check the folder of the SFD maps.

    It is the one named, or the one inside it in which the dustmaps package keeps them.
    """
    from astropy.io import fits

    named = Path(location).expanduser().absolute()
    folder = next((path for path in (named, named / "sfd") if (path / _FILES[0]).is_file()), named)
    for file in (folder / name for name in _FILES):
        if not file.is_file():
            raise PopfitError(f"{location}: holds no {file.name}; --dust-map needs both of the SFD maps")
        try:
            header = fits.getheader(file)
        except OSError as error:
            raise PopfitError(f"{file}: not a FITS file ({one_line(error)})") from None
        is_complete = (
            header["NAXIS"] == 2
            and file.stat().st_size > header["NAXIS1"] * header["NAXIS2"] * abs(header["BITPIX"]) // 8
        )
        if not (is_complete and all(key in header for key in _KEYWORDS)):
            raise PopfitError(f"{file}: truncated, or not an SFD map with {', '.join(_KEYWORDS)}")
    return str(folder)


@lru_cache(maxsize=1)
def _map(folder: str) -> Any:
    from sfdmap2.sfdmap import SFDMap

    return SFDMap(folder, scaling=SFD_SCALE)


def ebv_at(folder: str, ra: float, dec: float) -> float:
    return max(float(_map(folder).ebv(ra, dec)), 0.0)
