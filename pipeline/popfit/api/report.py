"""popfit.report."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from popfit.api.command import command
from popfit.stages.options.commands import checked_options
from popfit.stages.options.utilities import ReportOptions
from popfit.support.options import Location

if TYPE_CHECKING:
    import xarray as xr


@command(ReportOptions)
def report(
    source: Location | xr.Dataset,
    output: Location | None = None,
    *,
    library: Location | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    cluster: Location | None = None,
    wait: float | None = None,
    dashboard: bool = False,
    overwrite: bool = False,
    progress: bool = False,
) -> xr.Dataset:
    """Draw the figures of a study or a store, as PNG and PDF and in one HTML page.

    Returns
    -------
    xarray.Dataset
        The figures' files. The attribute ``page`` is that of the page.
    """
    options = checked_options(ReportOptions, locals())
    from popfit.paper.section import PaperSection
    from popfit.stages.report import run_report

    return run_report(options, PaperSection())
