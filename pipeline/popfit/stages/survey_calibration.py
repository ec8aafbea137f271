"""A survey's calibration: the one that the user names, the one that it has, or a new one."""

import logging
from dataclasses import replace
from typing import Any

import xarray as xr

from popfit.calibration.training import Selection, TrainingSettings
from popfit.cluster.runner import Runner
from popfit.graphs.calibration_store import write_calibration
from popfit.graphs.fit_job import FitJob
from popfit.readers.stored_calibration import CalibrationRef
from popfit.stages.calibrate import at_redshifts, set_ups_of, with_systematics
from popfit.stages.options.calibrating import why_no_calibration
from popfit.stages.options.fitting import SurveyOptions
from popfit.stores.damage import find_damage
from popfit.stores.root import COMPLETE, read_attrs
from popfit.stores.surveys import CALIBRATION, FITS
from popfit.synthesis.settings import AtlasSettings

log = logging.getLogger("popfit")

_USUAL_SIZE = 4000


def is_replaced(options: SurveyOptions, url: str) -> bool:
    """Decide whether a store that follows from the fits is made afresh."""
    return options.overwrite or bool(options.update and read_attrs(url) and find_damage(url))


def survey_calibration(
    runner: Runner, options: SurveyOptions, folder: str, job: FitJob, fits: xr.Dataset
) -> CalibrationRef | None:
    if options.calibration_store is not None:
        return CalibrationRef.find(options.calibration_store, job.library, job.settings)
    reason = why_no_calibration(job.settings)
    if not reason and not job.library.load().available.all():
        reason = "mocks need a library with every age at every metallicity"
    if reason:
        log.warning("The table has no error bars: %s", reason)
        return None
    url = f"{folder}/{CALIBRATION}"
    present = read_attrs(url)
    replaces = is_replaced(options, url)
    is_stated = options.asks_for_calibration or options.stated_systematics == "none" or options.seed
    # Release 0.3.0 copied in one that was made for other spectra, and a run that began so keeps it.
    if "reused" not in present or present["state"] != COMPLETE or replaces or is_stated:
        runner.prefer_in_process(False)
        write_calibration(
            runner,
            url,
            FitJob(job.library, job.settings, job.cosmology, filters=job.filters),
            _training(options, job, fits, {} if options.overwrite else present),
            None,
            replaces or "reused" in present or "posterior" in present,
            f"{folder}/{FITS}",
            follows_run=True,
        )
    return CalibrationRef.find(url, job.library, job.settings)


def _training(
    options: SurveyOptions, job: FitJob, fits: xr.Dataset, present: dict[str, Any]
) -> TrainingSettings:
    """``present`` describes the folder's calibration, whose size and seed stand unless others are stated."""
    made = present.get("training", {})
    size = options.calibration_size or made.get("size", _USUAL_SIZE)
    systematics = replace(
        options.systematics, systematics=options.stated_systematics or options.usual_systematics
    )
    set_ups = set_ups_of(fits, systematics, job.settings.scan, size)
    training = TrainingSettings(
        size=size,
        snr=set_ups.snr,
        instruments=tuple(set_ups.instruments),
        selections=(Selection(job.settings.mask, job.settings.clip),),
        seed=made.get("seed", 0) if options.seed is None else options.seed,
        priors=AtlasSettings().within(job.library.load()).priors,
        spectra=set_ups.spectra,
    )
    return with_systematics(at_redshifts(training, set_ups, job), systematics, job, fits)
