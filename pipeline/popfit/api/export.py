"""popfit.export."""

from __future__ import annotations

from typing import TYPE_CHECKING

from popfit.api.command import command
from popfit.stages.options.commands import checked_options
from popfit.stages.options.export import ExportOptions
from popfit.support.options import Location

if TYPE_CHECKING:
    import xarray as xr


@command(ExportOptions)
def export(store: Location | xr.Dataset, output: Location, *, overwrite: bool = False) -> xr.Dataset:
    """Write any store as netCDF, or an atlas or mocks as FITS files with a catalogue.

    ``store`` may be a selection from one.

    Returns
    -------
    xarray.Dataset
        What was written. The attribute ``exported`` is the file or the folder.
    """
    options = checked_options(ExportOptions, locals())
    from popfit.stages.export import run_export

    return run_export(options)
