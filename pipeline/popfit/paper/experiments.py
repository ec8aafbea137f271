"""The paper's experiments: popfit.study, and evolution, residuals and basis on their own."""

from dataclasses import replace

import xarray as xr

from popfit.cluster.runner import Runner
from popfit.graphs.atlas import atlas_layout, write_atlas
from popfit.graphs.fit_job import FitJob
from popfit.graphs.fit_store import written_fits
from popfit.graphs.mocks import write_mocks
from popfit.graphs.synthetic_inputs import mocks_graph
from popfit.models.settings import FitSettings
from popfit.paper.basis_graph import find_basis
from popfit.paper.evolution_graph import write_evolution
from popfit.paper.options import BasisOptions, EvolutionOptions, ResidualsOptions, StudyOptions
from popfit.paper.residuals_graph import reduce_residuals
from popfit.paper.section import PaperSection
from popfit.readers.libraries import LibraryRef, template_grid
from popfit.stages.fit import plain_job
from popfit.stages.unused_options import warn_of_range_beyond_library
from popfit.stores.creation import check_disk, check_resumable
from popfit.stores.from_dataset import dataset_of, name_of
from popfit.stores.root import read_attrs
from popfit.stores.store import open_store
from popfit.stores.tables import table_beside
from popfit.support.files.locations import absolute, as_folder
from popfit.synthesis.settings import N_EVOLVING_GALAXIES

_EVOLUTION_REALISATIONS = 100
_BYTES_PER_MOCK = 4700 * 4.5


def run_study(options: StudyOptions) -> xr.Dataset:
    folder = as_folder(options.folder)
    atlas, mocks, fits, residuals = (
        f"{folder}/{kind}.zarr" for kind in ("atlas", "mocks", "fits", "residuals")
    )
    library = options.library or LibraryRef.find(None)
    job = plain_job(options.fit_library or library, options.settings, options.program)
    chunk = options.chunk_size
    table = table_beside(f"{folder}/table1.csv", residuals, options.overwrite)
    _check_stores(options, folder, library, job)
    with Runner(options.where) as runner:
        write_atlas(
            runner,
            atlas,
            library,
            options.synthesis.settings(library),
            options.size,
            chunk,
            options.overwrite,
        )
        write_mocks(runner, atlas, mocks, options.mocks, chunk, options.overwrite)
        with written_fits(runner, fits, mocks_graph(job, mocks, chunk), options.overwrite):
            statistics = reduce_residuals(runner, fits, residuals, table, options.overwrite)
            if options.report:
                from popfit.figures.writing import report_folder, write_report  # matplotlib is slow to import

                _write_evolution_of_study(runner, options, folder, library, job)
                write_report(runner, folder, report_folder(folder), options.overwrite, PaperSection())
            return statistics


def _check_stores(options: StudyOptions, folder: str, library: LibraryRef, job: FitJob) -> None:
    """Refuse now what a later stage would refuse after hours of the earlier ones."""
    layout = atlas_layout(library, options.synthesis.settings(library), options.size, options.chunk_size)
    mocks = options.mocks
    identities = {
        "atlas": layout.identity,
        "mocks": mocks.identity(),
        "fits": job.identity(),
        "residuals": {},
    }
    for kind, identity in identities.items():
        check_resumable(f"{folder}/{kind}.zarr", kind, identity, options.overwrite)
    if not read_attrs(f"{folder}/atlas.zarr"):
        spectra = (mocks.galaxies or options.size) * len(mocks.snr) * (mocks.realisations + 1)
        check_disk(folder, layout.estimated_bytes() + spectra * _BYTES_PER_MOCK)


def _write_evolution_of_study(
    runner: Runner, options: StudyOptions, folder: str, library: LibraryRef, job: FitJob
) -> None:
    mocks = replace(
        options.mocks,
        galaxies=N_EVOLVING_GALAXIES,
        realisations=min(4 * options.mocks.realisations, _EVOLUTION_REALISATIONS),
        snr=options.mocks.snr[:1],
        colours=None,
    )
    pair = FitJob(job.library, replace(job.settings, methods=FitSettings.methods))
    write_evolution(runner, folder, library, mocks, pair, options.overwrite)


def run_evolution(options: EvolutionOptions) -> xr.Dataset:
    folder = as_folder(options.folder)
    library = options.library or LibraryRef.find(None)
    job = FitJob(options.fit_library or library, options.settings).checked()
    with Runner(options.where) as runner:
        return open_store(write_evolution(runner, folder, library, options.mocks, job, options.overwrite))


def run_residuals(options: ResidualsOptions) -> xr.Dataset:
    url = None if options.output is None else absolute(options.output)
    table = table_beside(options.table, url, options.overwrite)
    if options.library:
        options.library.confirm(name_of(options.fits), dataset_of(options.fits, "fits").attrs)
    with Runner(options.where) as runner:
        return reduce_residuals(runner, options.fits, url, table, options.overwrite)


def run_basis(options: BasisOptions) -> xr.Dataset:
    url = None if options.output is None else absolute(options.output)
    library = options.library or LibraryRef.find(None)
    warn_of_range_beyond_library(template_grid(library, options.selection))
    return find_basis(library, options.selection, options.size, url, options.overwrite)
