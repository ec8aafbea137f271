"""The paper's experiments: popfit.study, and evolution, residuals and basis on their own."""

import logging
from contextlib import ExitStack
from dataclasses import replace

import xarray as xr

from popfit.cluster.runner import Runner
from popfit.graphs.atlas import atlas_layout, write_atlas
from popfit.graphs.fit_job import FitJob
from popfit.graphs.fit_store import written_fits
from popfit.graphs.mocks import write_mocks
from popfit.graphs.observed_mocks import check_plan
from popfit.graphs.synthetic_inputs import mocks_graph
from popfit.models.settings import FitSettings
from popfit.paper.basis_graph import find_basis
from popfit.paper.comparison import Results
from popfit.paper.evolution_graph import write_evolution
from popfit.paper.options import BasisOptions, EvolutionOptions, ResidualsOptions, StudyOptions
from popfit.paper.residuals_graph import reduce_residuals
from popfit.paper.section import PaperSection
from popfit.readers.filters import FiltersRef
from popfit.readers.libraries import LibraryRef, template_grid
from popfit.stages.fit import plain_job
from popfit.stages.further_methods import with_further_methods
from popfit.stages.instrument import observing_plan
from popfit.stages.unused_options import warn_of_range_beyond_library
from popfit.stores.creation import check_disk, check_resumable
from popfit.stores.from_dataset import dataset_of, name_of
from popfit.stores.layout import Layout
from popfit.stores.root import read_attrs
from popfit.stores.store import open_store
from popfit.stores.tables import table_beside
from popfit.support.files.locations import absolute, as_folder
from popfit.synthesis.observing_plan import ObservingPlan
from popfit.synthesis.settings import N_EVOLVING_GALAXIES

log = logging.getLogger("popfit")

_EVOLUTION_REALISATIONS = 100
_PAPER_PIXELS = 4700
_BYTES_PER_PIXEL = 4.5


def _job(options: StudyOptions, plan: ObservingPlan | None, truth: LibraryRef, fitted: LibraryRef) -> FitJob:
    settings = replace(options.settings, wavelength_range=plan.fitted_range) if plan else options.settings
    job = with_further_methods(
        plain_job(fitted, settings, options.program), options.model.methods, truth.path
    )
    return replace(job, filters=FiltersRef.find((), plan.filter_folder)) if plan else job


def _is_of_same_study(other: str, fits: str) -> bool:
    """Tell whether an earlier --fit-library fitted these mocks by these methods."""
    earlier, own = read_attrs(other), read_attrs(fits)
    is_same = all(earlier.get(key) == own.get(key) for key in ("state", "inputs", "settings", "functions"))
    if earlier and not is_same:
        log.warning("%s: is unfinished or was made with other settings, and so is left out", other)
    return is_same


def run_study(options: StudyOptions) -> xr.Dataset:
    folder = as_folder(options.folder)
    atlas, mocks, fits, other, residuals = (
        f"{folder}/{kind}.zarr" for kind in ("atlas", "mocks", "fits", "other-library", "residuals")
    )
    library = options.library or LibraryRef.find(None)
    plan = observing_plan(options.instrument, options.mocks.error_curve)
    synthesis = options.synthesis.settings(library)
    jobs = {"fits": _job(options, plan, library, library if plan else options.fit_library or library)}
    if plan:
        check_plan(plan, library)
        synthesis = plan.atlas_for(synthesis, library.load())
        jobs |= (
            {"other-library": _job(options, plan, library, options.fit_library)}
            if options.fit_library
            else {}
        )
    results = list(map(Results.of_table, options.extras.results))
    chunk, overwrite = options.chunk_size, options.overwrite
    table = table_beside(f"{folder}/table1.csv", residuals, overwrite)
    _check_stores(options, folder, atlas_layout(library, synthesis, options.size, chunk), plan, jobs)
    with Runner(options.where) as runner, ExitStack() as locks:
        write_atlas(runner, atlas, library, synthesis, options.size, chunk, overwrite)
        write_mocks(runner, atlas, mocks, options.mocks, chunk, overwrite, plan, library)
        for name, job in jobs.items():
            graph = mocks_graph(job, mocks, chunk)
            locks.enter_context(written_fits(runner, f"{folder}/{name}.zarr", graph, overwrite, name))
        if _is_of_same_study(other, fits):
            results.insert(0, Results.find(other))
        statistics = reduce_residuals(
            runner, fits, residuals, table, overwrite, results, options.extras.precision
        )
        if options.report:
            from popfit.figures.writing import report_folder, write_report  # matplotlib is slow to import

            if not plan:
                _write_evolution_of_study(runner, options, folder, library, jobs["fits"])
            write_report(runner, folder, report_folder(folder), overwrite, PaperSection())
        return statistics


def _check_stores(
    options: StudyOptions, folder: str, atlas: Layout, plan: ObservingPlan | None, jobs: dict[str, FitJob]
) -> None:
    """Refuse now what a later stage would refuse after hours of the earlier ones."""
    mocks = options.mocks
    of_mocks = {"instrument": plan and plan.identity} | mocks.identity()
    for kind, identity in {"mocks": of_mocks, "atlas": atlas.identity, "residuals": {}}.items():
        check_resumable(f"{folder}/{kind}.zarr", kind, identity, options.overwrite)
    for name, job in jobs.items():
        check_resumable(f"{folder}/{name}.zarr", "fits", job.identity(), options.overwrite)
    if not read_attrs(f"{folder}/atlas.zarr"):
        spectra = (mocks.galaxies or options.size) * len(mocks.snr) * (mocks.realisations + 1)
        pixels = plan.wavelength.size if plan else _PAPER_PIXELS
        check_disk(folder, atlas.estimated_bytes() + spectra * pixels * _BYTES_PER_PIXEL)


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
    results = list(map(Results.of_table, options.extras.results))
    if options.library:
        options.library.confirm(name_of(options.fits), dataset_of(options.fits, "fits").attrs)
    with Runner(options.where) as runner:
        return reduce_residuals(
            runner, options.fits, url, table, options.overwrite, results, options.extras.precision
        )


def run_basis(options: BasisOptions) -> xr.Dataset:
    url = None if options.output is None else absolute(options.output)
    library = options.library or LibraryRef.find(None)
    warn_of_range_beyond_library(template_grid(library, options.selection))
    return find_basis(library, options.selection, options.size, url, options.overwrite)
