"""popfit.import_starlight."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from popfit.api.command import command
from popfit.stages.options.commands import checked_options
from popfit.stages.options.utilities import ImportStarlightOptions
from popfit.support.options import Location

if TYPE_CHECKING:
    import xarray as xr


@command(ImportStarlightOptions)
def import_starlight(
    inputs: Any,
    output: Location | None = None,
    *,
    table: Location | None = None,
    flux_unit: str | None = None,
    distance: float | None = None,
    library: Location | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    cluster: Location | None = None,
    wait: float | None = None,
    dashboard: bool = False,
    overwrite: bool = False,
    progress: bool = False,
) -> xr.Dataset:
    """Read existing STARLIGHT outputs into the form of popfit's own fits, for comparison.

    ``flux_unit`` and ``distance`` describe the spectra that STARLIGHT was given. ``library`` lends the
    r-band light of each component, which an output does not hold.

    Returns
    -------
    xarray.Dataset
        The fits.
    """
    options = checked_options(ImportStarlightOptions, locals())
    from popfit.stages.import_starlight import run_import

    return run_import(options)
