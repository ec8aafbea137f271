"""From a cube's spaxels to the sky."""

import warnings
from collections.abc import Mapping
from typing import Any

from popfit.support.numerics.arrays import Floats


def celestial(keywords: Mapping[str, Any]) -> Any:
    """Return an astropy WCS, or None unless the keywords of the two spatial axes place them on the sky."""
    from astropy.wcs import WCS
    from astropy.wcs.utils import wcs_to_celestial_frame

    try:
        with warnings.catch_warnings(action="ignore"):
            wcs = WCS(dict(keywords), naxis=2)
            wcs_to_celestial_frame(wcs)  # raises if there is none
            return wcs if wcs.has_celestial else None
    except ValueError:
        return None


def ra_and_dec(keywords: Mapping[str, Any], x: Floats, y: Floats) -> tuple[Floats, Floats] | None:
    """Return the ICRS coordinates of pixels in degrees, or None without a celestial WCS."""
    if (wcs := celestial(keywords)) is None:
        return None
    place = wcs.pixel_to_world(x, y).icrs
    return place.ra.deg, place.dec.deg
