"""popfit.plot."""

from __future__ import annotations

from typing import TYPE_CHECKING

from popfit.api.command import command
from popfit.stages.options.commands import checked_options
from popfit.stages.options.utilities import PlotOptions
from popfit.support.options import Location

if TYPE_CHECKING:
    import xarray as xr


@command(PlotOptions)
def plot(
    source: Location | xr.Dataset,
    name: str,
    output: Location | None = None,
    *,
    corner: bool = False,
    frame: str = "rest",
    fnu: bool = False,
    overwrite: bool = False,
) -> xr.Dataset:
    """Draw one galaxy of a run, by its name.

    Returns
    -------
    xarray.Dataset
        That galaxy's fit. The attribute ``figure`` is the file that was written.
    """
    options = checked_options(PlotOptions, locals())
    from popfit.stages.plot import run_plot

    return run_plot(options)
