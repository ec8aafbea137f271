"""The two parts of the Legacy Surveys, whose g, r and z come from different cameras."""

import math

from popfit.readers.spectra.positions import Position

NORTHERN_BANDS = {"decam_g": "bass_g", "decam_r": "bass_r", "decam_z": "mzls_z"}
# The boundary and the releases are those of DESI's target selection, desitarget.
_BOUNDARY_DEC = 32.375
_NORTHERN_RELEASES = (4000, 6000, 8001, *range(9001, 9014, 2))
_FIRST_RELEASE = 3000
_GALACTIC_POLE = (192.85948, 27.12825)


def is_northern(photsys: str, release: float, position: Position | None) -> bool | None:
    """Tell whether BASS and MzLS measured a galaxy, rather than DECam. None if nothing says."""
    if (letter := photsys.strip().upper()) in ("N", "S"):
        return letter == "N"
    if release >= _FIRST_RELEASE:
        return release in _NORTHERN_RELEASES
    if position is None:
        return None
    ra, dec, pole_ra, pole_dec = map(math.radians, (*position, *_GALACTIC_POLE))
    height = math.sin(dec) * math.sin(pole_dec) + math.cos(dec) * math.cos(pole_dec) * math.cos(ra - pole_ra)
    return position[1] >= _BOUNDARY_DEC and height > 0
