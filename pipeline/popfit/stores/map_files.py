"""Maps as a FITS file, with an image for each."""

import io

import numpy as np
import xarray as xr

from popfit.stores.table_formats import as_ascii
from popfit.stores.tables import provenance

_FITS_UNITS = {"1": "", "erg/(s cm2)": "erg s-1 cm-2"}
_IMAGE_TYPES = {"b": np.uint8, "i": np.int32, "f": np.float32}


def map_file(maps: xr.Dataset) -> bytes:
    """Return the maps as the bytes of a FITS file.

    With several methods, each one's name follows that of the variable.
    """
    from astropy.io import fits

    hdus = fits.HDUList([fits.PrimaryHDU()])
    methods = maps["method"].values.tolist()
    for key, value in (provenance(maps.attrs) | {"methods": ", ".join(methods)}).items():
        hdus[0].header["COMMENT"] = as_ascii(f"{key}: {value}")
    for name, values in maps.data_vars.items():
        images = {str(name): values.values}
        if "method" in values.dims:
            images = {
                f"{name}_{m}" if len(methods) > 1 else str(name): values.sel({"method": m}).values
                for m in methods
            }
        for label, image in images.items():
            hdu = fits.ImageHDU(image.astype(_IMAGE_TYPES[image.dtype.kind]), name=label)
            hdu.header.update(maps.attrs.get("wcs", {}))
            if unit := _FITS_UNITS.get(values.attrs["units"], values.attrs["units"]):
                hdu.header["BUNIT"] = unit
            hdu.header["COMMENT"] = as_ascii(values.attrs["description"])
            hdus.append(hdu)
    stream = io.BytesIO()
    hdus.writeto(stream)
    return stream.getvalue()
