"""The user's own map of bins, and mask of spaxels."""

import numpy as np

from popfit.analysis.binning.tessellation import NO_BIN
from popfit.errors import PopfitError, one_line
from popfit.support.numerics.arrays import Floats, Indices, Mask
from popfit.support.options import Location

_BIN_NAMES = ("BIN", "BINID", "BIN_MAP")


def _image(location: Location, shape: tuple[int, ...], names: tuple[str, ...]) -> Floats:
    """Read the file's only image of that shape, or the one with one of those names."""
    from astropy.io import fits

    try:
        with fits.open(location) as hdus:
            images = [hdu for hdu in hdus if hdu.is_image and hdu.shape]
            matching = [
                hdu
                for hdu in images
                if tuple(n for n in hdu.shape if n > 1) == tuple(n for n in shape if n > 1)
            ]
            matching = [hdu for hdu in matching if hdu.name in names] or matching
            if len(matching) == 1:
                return np.array(matching[0].data, float).reshape(shape)
            listing = ", ".join(f"{hdu.name} {hdu.shape}" for hdu in images[:5]) or "none"
    except (OSError, TypeError, ValueError) as error:
        raise PopfitError(f"{location}: cannot be read as FITS ({one_line(error)})") from None
    raise PopfitError(f"{location}: needs one image of the cube's shape, {shape}, and has {listing}")


def read_bin_map(location: Location, shape: tuple[int, ...]) -> Indices:
    values = np.nan_to_num(_image(location, shape, _BIN_NAMES), nan=NO_BIN).clip(NO_BIN)
    if (values != values.round()).any() or values.max() >= 2**31:
        raise PopfitError(f"{location}: a bin map must label its spaxels with whole numbers below 2³¹")
    return values.astype(np.int64)


def read_spaxel_mask(location: Location, shape: tuple[int, ...]) -> Mask:
    return _image(location, shape, ("MASK",)) != 0
