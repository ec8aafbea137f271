"""popfit.status."""

from __future__ import annotations

from typing import TYPE_CHECKING

from popfit.api.command import command
from popfit.stages.options.commands import checked_options
from popfit.stages.options.utilities import StatusOptions
from popfit.support.options import Location

if TYPE_CHECKING:
    import xarray as xr


@command(StatusOptions)
def status(store: Location | xr.Dataset, *, verify: bool = False) -> xr.Dataset:
    """Say what is done, failed and pending in a store, or in each store of a folder.

    Returns
    -------
    xarray.Dataset
        The counts by ``store``, and the ``name`` and ``status`` of each ``failure``. With ``verify``,
        ``damage`` describes each ``fault``.
    """
    options = checked_options(StatusOptions, locals())
    from popfit.stages.status import status_of

    return status_of(options.store, options.verify)
