"""popfit.survey: fits, a calibration, error bars, the table, maps and the report."""

import logging
from dataclasses import replace

import xarray as xr

from popfit.cluster.runner import Runner
from popfit.explore.maps import can_be_mapped
from popfit.figures.sections import Section
from popfit.graphs.intervals import write_intervals
from popfit.stages.fit import fitted, shaped_like, write_maps
from popfit.stages.options.fitting import SurveyOptions
from popfit.stages.survey_calibration import is_replaced, survey_calibration
from popfit.stores.root import read_attrs
from popfit.stores.surveys import FITS, INTERVALS, open_survey
from popfit.stores.tables import TableTarget, Target
from popfit.support.files.locations import as_folder

log = logging.getLogger("popfit")

_FEW_INTERVALS = 2000


def run_survey(options: SurveyOptions, section: Section) -> xr.Dataset:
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
            log.info("Raw values: %s", table.url)
        calibration = survey_calibration(runner, options, folder, job, fits) if has_fits else None
        if calibration:
            runner.prefer_in_process(fits["name"].size < _FEW_INTERVALS)
            write_intervals(
                runner, url, intervals, replace(job, calibration=calibration), is_replaced(options, intervals)
            )
        if calibration or not raw_table:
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
