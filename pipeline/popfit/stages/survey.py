"""popfit.survey: fits, a calibration, error bars, the table, maps and the report."""

import logging
from dataclasses import replace

import xarray as xr

from popfit.atlas.settings import AtlasSettings
from popfit.calibration.training import Selection, TrainingSettings
from popfit.cluster.runner import Runner
from popfit.explore.maps import can_be_mapped
from popfit.files.locations import as_folder
from popfit.graphs.calibration import write_calibration
from popfit.graphs.fit_job import FitJob
from popfit.graphs.intervals import write_intervals
from popfit.readers.calibration import CalibrationRef
from popfit.stages.calibrate import at_redshifts, set_ups_of, with_systematics
from popfit.stages.fit import fitted, write_maps
from popfit.stages.options.calibration import why_no_calibration
from popfit.stages.options.fitting import SurveyOptions
from popfit.stores.damage import find_damage
from popfit.stores.root import read_attrs
from popfit.stores.surveys import CALIBRATION, FITS, INTERVALS, open_survey
from popfit.stores.tables import TableTarget, Target

log = logging.getLogger("popfit")

_FEW_INTERVALS = 2000


def run_survey(options: SurveyOptions) -> xr.Dataset:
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
        calibration = _calibration(runner, options, folder, job, fits) if has_fits else None
        if calibration:
            runner.prefer_in_process(fits["name"].size < _FEW_INTERVALS)
            write_intervals(
                runner, url, intervals, replace(job, calibration=calibration), _replaces(options, intervals)
            )
        if calibration or not raw_table:
            table.write_fits(open_survey(folder, lazy=False))
            log.info("Table: %s", table.url)
        if has_fits and can_be_mapped(fits):
            write_maps(
                maps or Target(f"{folder}/maps.fits", options.overwrite, url), open_survey(folder, lazy=False)
            )
        if has_fits and options.report:
            from popfit.report.writing import report_folder, write_report  # matplotlib is slow to import

            write_report(runner, folder, report_folder(folder), options.overwrite)
    return open_survey(folder)


def _replaces(options: SurveyOptions, url: str) -> bool:
    """Decide whether a store that follows from the fits is made afresh."""
    return options.overwrite or bool(options.update and read_attrs(url) and find_damage(url))


def _calibration(
    runner: Runner, options: SurveyOptions, folder: str, job: FitJob, fits: xr.Dataset
) -> CalibrationRef | None:
    """Find the calibration that the user has named, or make the survey's own."""
    if options.wants_raw_values:
        return None
    if options.calibration is not None:
        return CalibrationRef.find(options.calibration, job.library, job.settings)
    reason = why_no_calibration(job.settings)
    if not reason and not job.library.load().available.all():
        reason = "mocks need a library with every age at every metallicity"
    if reason:
        log.warning("The table has no error bars: %s", reason)
        return None
    url = f"{folder}/{CALIBRATION}"
    runner.prefer_in_process(False)
    write_calibration(
        runner,
        url,
        FitJob(job.library, job.settings, job.cosmology, filters=job.filters),
        _training(options, job, fits),
        chunk=None,
        overwrite=_replaces(options, url),
        run=f"{folder}/{FITS}",
        follows_run=True,
    )
    return CalibrationRef.find(url, job.library, job.settings)


def _training(options: SurveyOptions, job: FitJob, fits: xr.Dataset) -> TrainingSettings:
    set_ups = set_ups_of(fits, options.systematics, job.settings.scan, options.calibration_size)
    training = TrainingSettings(
        size=options.calibration_size,
        snr=set_ups.snr,
        instruments=tuple(set_ups.instruments),
        selections=(Selection(job.settings.mask, job.settings.clip),),
        seed=options.seed,
        priors=AtlasSettings().within(job.library.load()).priors,
        spectra=set_ups.spectra,
    )
    return with_systematics(at_redshifts(training, set_ups, job), options.systematics, job, fits)
