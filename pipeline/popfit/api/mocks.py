"""popfit.mocks."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from popfit.api.command import Command, Distributed, runs
from popfit.api.groups import (
    Sample,
    chunk_size_option,
    store_argument,
)
from popfit.atlas.settings import MockSettings
from popfit.options import Location, Numbers
from popfit.options.checks import (
    INPUT_PATH,
)
from popfit.options.declare import argument, group

if TYPE_CHECKING:
    import xarray as xr


_FEW_MOCKS = 5000


@dataclass(frozen=True, kw_only=True)
class Mocks(Distributed, Command):
    atlas: Location = argument("An atlas store.", INPUT_PATH)
    output: Location = store_argument()
    sample: Sample = group(Sample)
    chunk_size: int | None = chunk_size_option()

    def run(self) -> xr.Dataset:
        from popfit.files.locations import absolute
        from popfit.graphs.mocks import write_mocks
        from popfit.stores.store import open_store

        if self.library:
            self.library.confirm(self.atlas, open_store(self.atlas, "atlas", lazy=False).attrs)
        url = absolute(self.output)
        mocks = self.sample.over(MockSettings())
        with self.runner() as runner:
            runner.prefer_in_process(
                mocks.galaxies is not None and mocks.galaxies * mocks.realisations <= _FEW_MOCKS
            )
            write_mocks(runner, absolute(self.atlas), url, mocks, self.chunk_size, self.overwrite)
        return open_store(url)


@runs(Mocks)
def mocks(
    atlas: Location,
    output: Location,
    *,
    galaxies: int | str = 120,
    realisations: int = 30,
    snr: Numbers = "20,30",
    seed: int = 0,
    colours: Any = None,
    error_shape: Any = None,
    wavelength_range: Numbers | None = None,
    library: Location | None = None,
    chunk_size: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    cluster: Location | None = None,
    wait: float | None = None,
    dashboard: bool = False,
    overwrite: bool = False,
    progress: bool = False,
) -> xr.Dataset:
    """Draw a colour-matched sample from an atlas, and add noise to its spectra (§3).

    ``library``, if given, must be the atlas's. Returns the store ``output``, opened lazily.
    """
