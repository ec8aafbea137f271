"""popfit.run."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from popfit.api.command import command
from popfit.stages.options.commands import checked_options
from popfit.stages.options.utilities import RunOptions
from popfit.support.options import Location

if TYPE_CHECKING:
    import xarray as xr


@command(RunOptions)
def run(
    recipe: Location,
    *,
    check: bool = False,
    library: Location | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    cluster: Location | None = None,
    wait: float | None = None,
    dashboard: bool = False,
    overwrite: bool = False,
    progress: bool = False,
) -> xr.Dataset:
    """Run the steps of a TOML recipe, after checking all of them.

    Options given here win over the recipe's.

    Returns
    -------
    xarray.Dataset
        The last step's result, or with ``check`` the steps.
    """
    options = checked_options(RunOptions, locals())
    from popfit.stages.recipes import run_recipe

    return run_recipe(options)
