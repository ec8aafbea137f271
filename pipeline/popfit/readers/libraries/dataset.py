"""A library as an xarray Dataset."""

import xarray as xr

from popfit.readers.libraries import LibraryRef
from popfit.schema.quantities import QUANTITIES


def library_dataset(reference: LibraryRef | None) -> xr.Dataset:
    reference = reference or LibraryRef.find(None)
    library = reference.load()
    flux = library.flux.view()
    flux.flags.writeable = False  # later fits in this process share it
    values = {
        "metallicity": (("metallicity",), library.metallicities.copy()),
        "age": (("age",), library.ages.copy()),
        "wavelength": (("wavelength",), library.wavelength.copy()),
        "ssp_flux": (("metallicity", "age", "wavelength"), flux),
        "surviving": (("metallicity", "age"), library.surviving.copy()),
        "fwhm": (("wavelength",), library.fwhm.copy()),
    }
    attrs = reference.describe() | {
        "default_wavelength_range": list(library.default_range),
        "spectra": int(library.available.sum()),
    }
    return xr.Dataset({name: (*parts, QUANTITIES[name].attrs) for name, parts in values.items()}, attrs=attrs)
