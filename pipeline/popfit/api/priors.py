"""popfit.priors."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from popfit.api.command import command
from popfit.stages.options.commands import checked_options
from popfit.stages.options.utilities import PriorsOptions
from popfit.support.options import Location

if TYPE_CHECKING:
    import xarray as xr


@command(PriorsOptions)
def priors(run: Location | xr.Dataset | None = None) -> dict[str, dict[str, Any]]:
    """Show the priors of the posterior, in the form that survey's --priors takes.

    Returns
    -------
    dict
        Each parameter's distribution and its numbers. Change any, and give the dict to ``survey``.
    """
    options = checked_options(PriorsOptions, locals())
    from popfit.stages.priors import run_priors

    return run_priors(options)
