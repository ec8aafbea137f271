"""popfit.import_starlight."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from popfit.api.command import Command, Distributed, runs
from popfit.api.groups import (
    output_option,
    table_option,
)
from popfit.errors import UsageError
from popfit.models.settings import FitSettings
from popfit.options import Location
from popfit.options.checks import (
    INPUTS,
)
from popfit.options.declare import argument, group
from popfit.readers.options import Overrides

if TYPE_CHECKING:
    import xarray as xr


_FEW_FILES = 200


@dataclass(frozen=True, kw_only=True)
class ImportStarlight(Distributed, Command):
    inputs: Any = argument("STARLIGHT's output files, folders or globs.", INPUTS)
    output: Location | None = output_option(needed=True)
    table: Location | None = table_option()
    reading: Overrides = group(Overrides, only=("flux_unit", "distance"))

    def run(self) -> xr.Dataset:
        from popfit.files.locations import absolute
        from popfit.graphs.fit_job import FitJob
        from popfit.graphs.fit_store import tabulated_fits
        from popfit.graphs.starlight_import import ImportGraph
        from popfit.readers.finding import as_paths, expand_inputs
        from popfit.stores.store import open_store
        from popfit.stores.tables import table_beside

        url = None if self.output is None else absolute(self.output)
        table = table_beside(self.table, url, self.overwrite)
        if (paths := as_paths(self.inputs)) is None:
            raise UsageError("import_starlight takes the paths of output files")
        entries = expand_inputs(
            paths, [path for path in (url, table and table.url) if path], catalogues=False
        )
        library = self.library_or_default
        everything = tuple(library.load().metallicities.tolist())
        job = FitJob(library, FitSettings(("starlight",), age_range=(0, 1e11), metallicities=everything))
        with self.runner() as runner:
            runner.prefer_in_process(len(entries) <= _FEW_FILES)
            graph = ImportGraph(runner, job, entries, self.reading)
            with tabulated_fits(runner, graph, url, table, self.overwrite) as fits:
                return fits if url is None else open_store(url)


@runs(ImportStarlight)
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
    """
