"""popfit.library."""

from __future__ import annotations

from typing import TYPE_CHECKING

from popfit.api.command import command
from popfit.stages.options.commands import checked_options
from popfit.stages.options.utilities import LibraryOptions
from popfit.support.options import Location

if TYPE_CHECKING:
    import xarray as xr


@command(LibraryOptions)
def library(path: Location | None = None) -> xr.Dataset:
    """Describe an SSP library: its ages, metallicities, wavelengths and IMF.

    Returns
    -------
    xarray.Dataset
        Its spectra, with the description in the attributes.
    """
    options = checked_options(LibraryOptions, locals())
    from popfit.readers.libraries.dataset import library_dataset

    return library_dataset(options.path)
