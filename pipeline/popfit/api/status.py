"""popfit.status."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from popfit.api.command import Command, runs
from popfit.options import Location
from popfit.options.checks import INPUT_PATH, SWITCH
from popfit.options.declare import OUTPUT, argument

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, kw_only=True)
class Status(Command):
    store: Location = argument("A store, or a folder of stores.", INPUT_PATH)
    verify: bool = OUTPUT.option(False, "Read every chunk, and name any that is lost or altered.", SWITCH)

    def run(self) -> xr.Dataset:
        from popfit.stores.status import run_status

        return run_status(self.store, self.verify)


@runs(Status)
def status(store: Location, *, verify: bool = False) -> xr.Dataset:
    """Say what is done, failed and pending in a store, or in each store of a folder.

    Returns the counts by ``store``, and the ``name`` and ``status`` of each ``failure``. With
    ``verify``, ``damage`` describes each ``fault``.
    """
