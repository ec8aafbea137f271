"""A survey's calibration: the one that the user names, one that covers its spectra, or a new one."""

import logging

import xarray as xr

from popfit.calibration.reuse import can_be_reused, covers
from popfit.calibration.training import Selection, TrainingSettings
from popfit.cluster.runner import Runner
from popfit.graphs.calibration_store import write_calibration
from popfit.graphs.fit_job import FitJob
from popfit.graphs.reused_calibration import pack_calibration, recipe_of, unpack_calibration
from popfit.readers.stored_calibration import CalibrationRef
from popfit.stages.calibrate import at_redshifts, set_ups_of, with_systematics
from popfit.stages.options.calibrating import why_no_calibration
from popfit.stages.options.fitting import SurveyOptions
from popfit.stores.damage import find_damage
from popfit.stores.kept_calibrations import keep_in_cache, kept_calibrations
from popfit.stores.root import COMPLETE, read_attrs
from popfit.stores.settings import as_json
from popfit.stores.surveys import CALIBRATION, FITS
from popfit.synthesis.settings import AtlasSettings

log = logging.getLogger("popfit")


def is_replaced(options: SurveyOptions, url: str) -> bool:
    """Decide whether a store that follows from the fits is made afresh."""
    return options.overwrite or bool(options.update and read_attrs(url) and find_damage(url))


def survey_calibration(
    runner: Runner, options: SurveyOptions, folder: str, job: FitJob, fits: xr.Dataset
) -> CalibrationRef | None:
    if options.wants_raw_values:
        return None
    if options.calibration_store is not None:
        return CalibrationRef.find(options.calibration_store, job.library, job.settings)
    reason = why_no_calibration(job.settings)
    if not reason and not job.library.load().available.all():
        reason = "mocks need a library with every age at every metallicity"
    if reason:
        log.warning("The table has no error bars: %s", reason)
        return None
    url = f"{folder}/{CALIBRATION}"
    training = _training(options, job, fits)
    job = FitJob(job.library, job.settings, job.cosmology, filters=job.filters)
    replaces = is_replaced(options, url)
    if options.wants_fresh_calibration or not _reuse(url, job, training, replaces):
        before = read_attrs(url)
        replaces = replaces or "reused" in before
        runner.prefer_in_process(False)
        write_calibration(runner, url, job, training, None, replaces, f"{folder}/{FITS}", follows_run=True)
        # One that was begun earlier may be the work of other code.
        if can_be_reused(training) and (made := read_attrs(url))["run_id"] != before.get("run_id"):
            kept = pack_calibration(url, recipe_of(job, training), f"the one made for {folder}")
            keep_in_cache(kept, made["fingerprint"])
    return CalibrationRef.find(url, job.library, job.settings)


def _reuse(url: str, job: FitJob, training: TrainingSettings, replaces: bool) -> bool:
    """Put at ``url`` a calibration that exists already, if one will do and the run has none of its own."""
    present = read_attrs(url)
    if not can_be_reused(training) or (present and "reused" not in present and not replaces):
        return False
    recipe = recipe_of(job, training)
    is_whole = not replaces and present.get("state") == COMPLETE and present["recipe"] == recipe
    made = present.get("training", {})
    if is_whole and made["library_term"] == as_json(training.library_term) and covers(made, training):
        return True
    for kept in kept_calibrations(recipe):
        if covers(kept.training, training):
            unpack_calibration(kept, url, job, training)
            return True
    return False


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
