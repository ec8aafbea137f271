"""popfit.import_starlight."""

import xarray as xr

from popfit.cluster.runner import Runner
from popfit.errors import UsageError
from popfit.graphs.fit_job import FitJob
from popfit.graphs.fit_store import tabulated_fits
from popfit.graphs.starlight_import import ImportGraph
from popfit.models.settings import FitSettings
from popfit.readers.finding import as_paths, expand_inputs
from popfit.readers.libraries import LibraryRef
from popfit.stages.options.utilities import ImportStarlightOptions
from popfit.stores.store import open_store
from popfit.stores.tables import table_beside
from popfit.support.files.locations import absolute

_FEW_FILES = 200


def run_import(options: ImportStarlightOptions) -> xr.Dataset:
    url = None if options.output is None else absolute(options.output)
    table = table_beside(options.table, url, options.overwrite)
    if (paths := as_paths(options.inputs)) is None:
        raise UsageError("import_starlight takes the paths of output files")
    entries = expand_inputs(paths, [path for path in (url, table and table.url) if path], catalogues=False)
    library = options.library or LibraryRef.find(None)
    every_metallicity = tuple(library.load().metallicities.tolist())
    job = FitJob(
        library, FitSettings(methods=("starlight",), age_range=(0, 1e11), metallicities=every_metallicity)
    )
    with Runner(options.where) as runner:
        runner.prefer_in_process(len(entries) <= _FEW_FILES)
        graph = ImportGraph(runner, job, entries, options.reading)
        with tabulated_fits(runner, graph, url, table, options.overwrite) as fits:
            return fits if url is None else open_store(url)
