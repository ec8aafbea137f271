"""popfit.survey: fits, their error bars, the table, maps and the report."""

import logging
from dataclasses import replace
from tempfile import TemporaryDirectory

import xarray as xr

from popfit.cluster.runner import Runner
from popfit.explore.maps import can_be_mapped
from popfit.figures.sections import Section
from popfit.graphs.fit_job import FitJob
from popfit.graphs.intervals import write_intervals
from popfit.graphs.posterior_stores import write_posterior_model
from popfit.readers.stored_calibration import CalibrationRef
from popfit.stages.error_bars import is_left_raw, quotes_posterior, will_sample
from popfit.stages.fit import fitted, shaped_like, write_maps
from popfit.stages.options.fitting import SurveyOptions
from popfit.stages.survey_calibration import is_replaced, survey_calibration
from popfit.stores.root import read_attrs
from popfit.stores.surveys import CALIBRATION, FITS, INTERVALS, open_survey
from popfit.stores.tables import TableTarget, Target, table_beside
from popfit.support.files.locations import as_folder

log = logging.getLogger("popfit")

_FEW_INTERVALS = 2000


def _in_memory(options: SurveyOptions, section: Section) -> xr.Dataset:
    """A calibration needs stores to learn from, which last only for the call."""
    if not (options.wants_raw_values or will_sample(options)):
        with TemporaryDirectory() as folder:
            return run_survey(replace(options, folder=folder, report=False), section).load()
    table = table_beside(options.table, None, options.overwrite)
    maps = None if options.maps is None else Target(options.maps, options.overwrite)
    with Runner(options.where) as runner, fitted(runner, options, None, table) as (_, fits):
        if maps:
            write_maps(maps, fits)
        return shaped_like(options.inputs, fits)


def _write_error_bars(
    runner: Runner, options: SurveyOptions, folder: str, job: FitJob, fits: xr.Dataset
) -> bool:
    """Return whether the fits have gained any that they did not hold themselves."""
    calibration: CalibrationRef | None = None
    if quotes_posterior(options, bool(job.sampling)):
        url = f"{folder}/{CALIBRATION}"
        write_posterior_model(url, job, is_replaced(options, url))
        calibration = CalibrationRef.find(url, job.library, job.settings)
    elif not options.wants_raw_values and not is_left_raw(options, fits.attrs):
        job = replace(job, sampling=None)
        calibration = survey_calibration(runner, options, folder, job, fits)
    if calibration:
        runner.prefer_in_process(fits["name"].size < _FEW_INTERVALS)
        url = f"{folder}/{INTERVALS}"
        write_intervals(runner, fits, url, job, calibration, is_replaced(options, url))
    return bool(calibration) and not job.sampling


def run_survey(options: SurveyOptions, section: Section) -> xr.Dataset:
    if options.folder is None:
        return _in_memory(options, section)
    folder = as_folder(options.folder)
    url = f"{folder}/{FITS}"
    intervals = f"{folder}/{INTERVALS}"
    table = TableTarget(options.table or f"{folder}/catalogue.fits", options.overwrite, url)
    maps = None if options.maps is None else Target(options.maps, options.overwrite, url)
    # Raw values must not replace, even for a moment, a table that has its error bars.
    raw_table = None if read_attrs(intervals) and not options.overwrite else table
    with Runner(options.where) as runner, fitted(runner, options, url, raw_table, folder) as (job, fits):
        has_fits = not fits.attrs.get("nothing_fitted")
        if raw_table:
            log.info(
                "%s: %s", "Table" if job.sampling or options.wants_raw_values else "Raw values", table.url
            )
        if (has_fits and _write_error_bars(runner, options, folder, job, fits)) or not raw_table:
            table.write_fits(open_survey(folder, lazy=False))
            log.info("Table: %s", table.url)
        if has_fits and can_be_mapped(fits):
            write_maps(
                maps or Target(f"{folder}/maps.fits", options.overwrite, url), open_survey(folder, lazy=False)
            )
        if has_fits and options.report:
            from popfit.figures.writing import report_folder, write_report  # matplotlib is slow to import

            write_report(runner, folder, report_folder(folder), options.overwrite, section)
    return shaped_like(options.inputs, open_survey(folder))
