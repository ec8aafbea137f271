"""popfit.atlas."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from popfit.api.command import Command, Distributed, runs
from popfit.api.groups import (
    Synthesis,
    chunk_size_option,
    store_argument,
)
from popfit.atlas.settings import ATLAS_SIZE
from popfit.options import Location, Numbers
from popfit.options.declare import GALAXIES, group

if TYPE_CHECKING:
    import xarray as xr


_FEW_GALAXIES = 5000


@dataclass(frozen=True, kw_only=True)
class Atlas(Distributed, Command):
    output: Location = store_argument()
    size: int = GALAXIES.option(100_000, "Galaxies in the atlas.", ATLAS_SIZE)
    synthesis: Synthesis = group(Synthesis)
    chunk_size: int | None = chunk_size_option()

    def validate(self) -> None:
        self.synthesis.settings().check()

    def run(self) -> xr.Dataset:
        from popfit.files.locations import absolute
        from popfit.graphs.atlas import write_atlas
        from popfit.stores.store import open_store

        url = absolute(self.output)
        library = self.library_or_default
        settings = self.synthesis.settings(library)
        with self.runner() as runner:
            runner.prefer_in_process(self.size <= _FEW_GALAXIES)
            write_atlas(runner, url, library, settings, self.size, self.chunk_size, self.overwrite)
        return open_store(url)


@runs(Atlas)
def atlas(
    output: Location,
    *,
    size: int = 100_000,
    seed: int = 0,
    wavelength_range: Numbers | None = None,
    step: float = 1.0,
    priors: Location | dict[str, Any] | None = None,
    history: str = "ssag",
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
    """Synthesise an atlas of galaxies with known star formation histories (Appendix B).

    Returns the store ``output``, opened lazily.
    """
