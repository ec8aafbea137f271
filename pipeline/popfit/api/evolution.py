"""popfit.evolution."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from popfit.api.command import Command, Distributed, runs
from popfit.api.groups import (
    Sample,
    Starlight,
    fit_library_option,
    folder_argument,
)
from popfit.atlas.settings import MockSettings
from popfit.models.settings import FitSettings
from popfit.options import Location, Names, Numbers
from popfit.options.declare import group

if TYPE_CHECKING:
    import xarray as xr

    from popfit.readers.libraries import LibraryRef


@dataclass(frozen=True, kw_only=True)
class Evolution(Distributed, Command):
    folder: Location = folder_argument()
    sample: Sample = group(
        Sample,
        without=("galaxies", "colours", "wavelength_range"),
        realisations={"default": 100, "help": "Noise realisations of each galaxy."},
        snr={"default": (20.0,)},
    )
    settings: FitSettings = group(FitSettings, only=("methods", "scan", "dust"), scan={"default": "grid"})
    fit_library: LibraryRef | None = fit_library_option()

    @property
    def mocks(self) -> MockSettings:
        from popfit.atlas.evolution import NAMES

        return self.sample.over(MockSettings(galaxies=len(NAMES)))

    def validate(self) -> None:
        self.mocks.check(self.mocks.galaxies or 0)
        Starlight().check(self.settings)

    def run(self) -> xr.Dataset:
        from popfit.files.locations import as_folder
        from popfit.graphs.evolution import write_evolution
        from popfit.graphs.fit_job import FitJob
        from popfit.stores.store import open_store

        folder = as_folder(self.folder)
        library = self.library_or_default
        job = FitJob(self.fit_library or library, self.settings).checked()
        with self.runner() as runner:
            return open_store(write_evolution(runner, folder, library, self.mocks, job, self.overwrite))


@runs(Evolution)
def evolution(
    folder: Location,
    *,
    realisations: int = 100,
    snr: Numbers = "20",
    methods: Names | None = None,
    seed: int = 0,
    scan: str = "grid",
    dust: str | None = None,
    error_shape: Any = None,
    fit_library: Location | None = None,
    library: Location | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    cluster: Location | None = None,
    wait: float | None = None,
    dashboard: bool = False,
    overwrite: bool = False,
    progress: bool = False,
) -> xr.Dataset:
    """Fit four galaxies whose metallicity grows with time (the paper's chemical evolution test).

    Writes ``evolution-mocks.zarr`` and ``evolution-fits.zarr`` into ``folder``. Returns the fits.
    """
