"""popfit.fit, and the first stage of a survey: from inputs to a store of fits, a table, plots and maps."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import xarray as xr
from dask.delayed import Delayed

from popfit.cluster.placement import Placement
from popfit.cluster.runner import Runner
from popfit.cluster.tasks import task
from popfit.errors import UsageError
from popfit.explore.maps import make_maps
from popfit.figures.plots import PlotTarget
from popfit.fitting.masks import EMISSION_LINES, OBSERVED, ROTATING_LINES
from popfit.graphs.bins import binned_inputs
from popfit.graphs.fit_job import FitJob
from popfit.graphs.fit_store import tabulated_fits
from popfit.graphs.fits import FitGraph, OneAtATime, lazy_fits
from popfit.graphs.inputs import Inputs, file_inputs, join_namesakes, memory_inputs, summarise_files
from popfit.graphs.previous_run import PreviousRun, with_previous_counts
from popfit.graphs.synthetic_checks import (
    check_reading,
    warn_of_mocks_among_others,
    warn_of_unfitted_wavelengths,
)
from popfit.graphs.synthetic_inputs import synthetic_inputs
from popfit.models.settings import FitSettings
from popfit.readers.catalogue import Entry
from popfit.readers.exports import exported_attrs
from popfit.readers.filters import FiltersRef, filters_of
from popfit.readers.finding import as_paths, expand_inputs
from popfit.readers.libraries import LibraryRef
from popfit.readers.library_terms import open_second_run
from popfit.readers.spectra.memory import memory_contents
from popfit.readers.starlight.program import Program
from popfit.readers.stored_calibration import CalibrationRef
from popfit.readers.synthetic import synthetic_dataset, synthetic_store
from popfit.stages.catalogues import conventions_of
from popfit.stages.cube_redshift import with_cube_redshift
from popfit.stages.error_bars import NO_POSTERIOR, given_calibration
from popfit.stages.further_methods import with_further_methods
from popfit.stages.options.fitting import FitOptions, FittingOptions, SurveyOptions
from popfit.stages.options.model import StarlightOptions
from popfit.stages.posterior_settings import redone_or_kept, sampling_of
from popfit.stages.survey_model import goes_on_with, say_what_is_borrowed, survey_settings
from popfit.stages.unused_options import warn_of_unused_in_fit
from popfit.stores.creation import finish_interrupted_update
from popfit.stores.from_dataset import dims_selected_away, refuse_as_output
from popfit.stores.laziness import WITH_DASK
from popfit.stores.map_files import map_file
from popfit.stores.root import read_attrs
from popfit.stores.store import open_store
from popfit.stores.tables import TableTarget, Target, table_beside
from popfit.support.files.locations import absolute

log = logging.getLogger("popfit")

_FEW_FILES = 16


def run_fit(options: FitOptions) -> xr.Dataset | Delayed:
    if not options.compute:
        with Runner(Placement()) as runner:
            graph = lazy_fits(plan_fits(runner, options, None, [], is_lazy=True))
        dims = _dims_selected_away(options.inputs)
        return OneAtATime.of(task(_squeezed, dims, after=[graph]) if dims else graph)
    url = None if options.output is None else absolute(options.output)
    table = table_beside(options.table, url, options.overwrite)
    maps = None if options.maps is None else Target(options.maps, options.overwrite, url)
    with Runner(options.where) as runner, fitted(runner, options, url, table) as (_, fits):
        if maps:
            write_maps(maps, fits)
        return shaped_like(options.inputs, open_store(url) if url and WITH_DASK.get() else fits)


def _dims_selected_away(inputs: Any) -> list[str]:
    is_synthetic = isinstance(inputs, xr.Dataset) and "popfit_kind" in inputs.attrs
    return dims_selected_away(inputs) if is_synthetic else []


def _squeezed(dims: list[str], fits: xr.Dataset) -> xr.Dataset:
    squeezed = fits.isel(dict.fromkeys(dims, 0), missing_dims="ignore")
    if not squeezed["name"].ndim:  # the fit of one spectrum has this axis, whatever it came from
        squeezed = squeezed.expand_dims(spectrum=[0])
    squeezed.encoding = fits.encoding
    return squeezed


def shaped_like(inputs: Any, fits: xr.Dataset) -> xr.Dataset:
    """Drop the dimensions that a selection of mocks lacks. The store keeps them, with a length of one."""
    return _squeezed(dims, fits) if (dims := _dims_selected_away(inputs)) else fits


@contextmanager
def fitted(
    runner: Runner,
    options: FittingOptions,
    url: str | None,
    table: TableTarget | None,
    folder: str | None = None,
) -> Iterator[tuple[FitJob, xr.Dataset]]:
    """Fit, write the table and the plots, and keep any store locked. ``folder`` is a survey's."""
    if url:
        finish_interrupted_update(url)
    plots = PlotTarget(options.plot, url, options.overwrite) if options.plot else None
    outputs = [
        absolute(path) for path in (url, options.table, plots and plots.url, options.maps, folder) if path
    ]
    graph = plan_fits(runner, options, url, outputs, applies_calibration=folder is None)
    if plots:
        plots.check(graph, url)
    graph, is_redone = redone_or_kept(options, graph)
    with tabulated_fits(runner, graph, url, table, options.overwrite or is_redone, options.update) as fits:
        if plots:
            plots.write(runner, fits)
        yield graph.job, fits


def plan_fits(
    runner: Runner,
    options: FittingOptions,
    url: str | None,
    outputs: list[str],
    applies_calibration: bool = True,
    is_lazy: bool = False,
) -> FitGraph:
    """Find and count the spectra. ``outputs`` are the run's own files, which an input folder may hold too."""
    paths = as_paths(options.inputs)
    conventions, folder = conventions_of(options, paths)
    entries = [] if paths is None else expand_inputs(paths, outputs, conventions=conventions)
    if options.binning.is_on and len(entries) != 1:
        raise UsageError("binning takes one cube at a time, as a FITS file or a zarr store")
    if isinstance(options.inputs, xr.Dataset):
        refuse_as_output(options.inputs, url)
    synthetic = synthetic_dataset(options.inputs) if paths is None else synthetic_store(entries)
    made_with = synthetic.dataset.attrs if synthetic else exported_attrs(entries)
    job = fit_job(options, made_with)
    if made_with:
        check_reading(synthetic, made_with, options.reading, job)
    if not applies_calibration:  # one that does not suit has been refused by now, before any fit
        job = replace(job, calibration=None)
    is_checked = options.check_redshift
    if is_checked is None:
        is_checked = goes_on_with(options, "check_redshift")
    job = replace(job, checks_redshift=is_checked and not synthetic)
    if synthetic:
        warn_of_unfitted_wavelengths(synthetic, job)
        inputs = synthetic_inputs(synthetic, options.reading, options.save_model)
    elif paths is None:
        inputs = memory_inputs(memory_contents(options.inputs, options.reading), options.reading)
    else:
        warn_of_mocks_among_others(entries)
        runner.prefer_in_process(is_lazy or len(entries) <= _FEW_FILES)
        if ignores_lenses := _began_without_lenses(options, url):
            entries = list(map(_unlensed, entries))
        if joins_names := goes_on_with(options, "joins_names") and job.settings.takes_any_model:
            entries = join_namesakes(runner, entries, options.reading)
        inputs = _read_files(runner, options, url, entries)
        inputs.notes |= {"joins_names": True} if joins_names else {}
        inputs.notes |= {"ignores_lenses": True} if ignores_lenses else {}
        if len(inputs.sizes) == 2:
            job, reading = with_cube_redshift(job, entries[0], tuple(inputs.sizes.values()), options.reading)
            if reading != options.reading:
                options = replace(options, reading=reading)
                inputs = _read_files(runner, options, url, entries)
    if len(inputs.sizes) > 1 and not job.shared_redshift:  # no spaxel may leave the others' redshift
        job = replace(job, checks_redshift=False)
    if options.binning.is_on:
        begun = {} if url is None or options.overwrite else read_attrs(url).get("binning") or {}
        keeps_gas = job.lines and begun.get("keeps_gas", not begun)  # a run of 0.2.0 keeps its bins
        window = job.grid.wavelength_range
        inputs = binned_inputs(
            runner, inputs, entries[0], options.reading, options.binning, window, keeps_gas
        )
    elif options.maps is not None and len(inputs.sizes) != 2:
        raise UsageError("--maps needs one cube with two spatial axes")
    earlier = read_attrs(url) if url and not options.overwrite else {}  # whose rows an update may keep
    folder = folder or inputs.notes.get("instrument", {}).get("filters")
    job = replace(
        job,
        filters=FiltersRef.find([*filters_of(earlier).bands, *inputs.bands], folder),
        most_spectra=max(inputs.most_spectra, earlier.get("most_spectra", 1)),
        has_bands_alone=inputs.has_bands_alone or bool(earlier.get("has_bands_alone")),
    )
    warn_of_unused_in_fit(options, job)
    if options.save_model or (options.plot and paths is None and not (synthetic and synthetic.entry)):
        job = job.saving(inputs.pixels)
    graph = FitGraph(job, inputs, options.chunk_size)
    if options.posterior is False or earlier.get(NO_POSTERIOR):
        graph.layout.notes[NO_POSTERIOR] = True
    runner.prefer_in_process(graph.is_quick_for(inputs.length))
    return graph


def plain_job(library: LibraryRef, settings: FitSettings, starlight: StarlightOptions) -> FitJob:
    """Make a job that only fits, and refuse settings that the library cannot serve."""
    program = (
        None
        if starlight.starlight is None
        else Program.find(starlight.starlight, starlight.starlight_timeout)
    )
    job = FitJob(library, settings, starlight=program).checked()
    say_what_is_borrowed(job)
    return job


def fit_job(options: FittingOptions, synthetic: dict[str, Any]) -> FitJob:
    """Settle what is done to each spectrum. ``synthetic`` holds the input's attributes, if popfit made it."""
    library = options.libraries[0] if options.libraries else LibraryRef.find(synthetic.get("library_path"))
    base = FitSettings() if synthetic else OBSERVED
    if isinstance(options, SurveyOptions):
        settings = survey_settings(options, base, library.load())
    else:
        settings = options.settings(base)
    if options.binning.is_on and settings.mask == EMISSION_LINES:
        settings = replace(settings, mask=ROTATING_LINES)
    if isinstance(options, SurveyOptions) and options.makes_calibration and options.systematics.library_term:
        open_second_run(options.systematics.library_term, library.describe(), settings)  # refuse it early
    job = replace(
        plain_job(library, settings, options.program),
        cosmology=options.reading.cosmology,
        draws=options.refits,
        seed=options.seed or 0,
        lines=options.lines,
    )
    calibration = options.calibration_store
    if calibration is not None and not given_calibration(options).get("posterior"):
        job = replace(job, calibration=CalibrationRef.find(calibration, library, settings))
    if not synthetic:
        options.model.refuse_further_methods()
    job = with_further_methods(job, options.model.methods, synthetic.get("library_path", ""))
    return replace(job, sampling=sampling_of(options, job, synthetic))


def _began_without_lenses(options: FittingOptions, url: str | None) -> bool:
    """Before 0.4.0 a catalogue's magnifications were ignored, and a store of that time stays as it began."""
    begun = {} if url is None or options.overwrite else read_attrs(url)
    return bool(begun.get("ignores_lenses")) or (
        "reading" in begun and "magnification" not in begun["reading"]
    )


def _unlensed(entry: Entry) -> Entry:
    return entry._replace(
        values=tuple(pair for pair in entry.values if not pair[0].startswith("magnification"))
    )


def _read_files(runner: Runner, options: FittingOptions, url: str | None, entries: list[Entry]) -> Inputs:
    summaries = found = summarise_files(runner, entries, options.reading, options.save_model)
    n_gone = 0
    if not options.overwrite and (previous := PreviousRun.at(url)):
        summaries, n_gone = with_previous_counts(previous, entries, summaries, options.update)
    inputs = file_inputs(entries, summaries, options.reading)
    inputs.borrows_rows = list(summaries) != list(found)
    if n_gone:
        inputs.notes["n_gone"] = n_gone
    return inputs


def write_maps(target: Target, fits: xr.Dataset) -> None:
    with target.open() as stream:
        stream.write(map_file(make_maps(fits)))
    log.info("Maps: %s", target.url)
