"""Which kind of error bars a run gets: those of a posterior, calibrated ones, or none."""

import logging
from collections.abc import Mapping
from typing import Any

from popfit.errors import UsageError
from popfit.models.settings import FitSettings
from popfit.readers.stored_calibration import stored_calibration
from popfit.stages.options.fitting import FittingOptions, SurveyOptions
from popfit.stages.options.posterior import HISTORY_PRIOR, why_no_posterior
from popfit.stores.root import read_attrs
from popfit.stores.surveys import CALIBRATION, FITS
from popfit.support.files.locations import absolute, as_folder

log = logging.getLogger("popfit")

Attrs = Mapping[Any, Any]
NO_POSTERIOR = "no_posterior"  # an attribute of the fits


def begun_attrs(options: FittingOptions, store: str = FITS) -> Attrs:
    """Give those of a store in the survey that this run continues, if it does."""
    if not isinstance(options, SurveyOptions) or options.folder is None or options.overwrite:
        return {}
    attrs = read_attrs(f"{as_folder(options.folder)}/{store}")
    return {} if attrs.get("nothing_fitted") else attrs


def given_calibration(options: FittingOptions) -> Attrs:
    source = options.calibration_store
    return {} if source is None else read_attrs(absolute(stored_calibration(source)))


def wants_posterior(options: FittingOptions, settings: FitSettings) -> bool:
    if options.asks_for_posterior and (reason := why_no_posterior(settings)):
        raise UsageError(f"there is no posterior for this model: {reason}")
    if options.asks_for_posterior or options.posterior is False:
        return options.asks_for_posterior
    if not isinstance(options, SurveyOptions):
        return False
    return options.leaves_calibration_unstated and not begun_attrs(options) and not why_no_posterior(settings)


def quotes_posterior(options: SurveyOptions, is_sampled: bool) -> bool:
    """Tell whether a survey's error bars are those of its draws, and not of a calibration."""
    if not is_sampled or options.asks_for_calibration:
        return False
    calibration = given_calibration(options) or begun_attrs(options, CALIBRATION)
    return options.asks_for_posterior or not calibration or bool(calibration.get("posterior"))


def will_sample(options: SurveyOptions) -> bool:
    """Tell, before the library is read, whether a survey that continues no other has a posterior."""
    if options.calibration_store is not None:  # with --no-posterior, it then needs no stores either
        return bool(given_calibration(options).get("posterior"))
    settings = options.settings(FitSettings(history_prior=HISTORY_PRIOR))
    return wants_posterior(options, settings)


def is_left_raw(options: SurveyOptions, attrs: Attrs) -> bool:
    """Tell whether a survey that began with --no-posterior, or is given it, has no error bars."""
    if options.posterior is False and given_calibration(options).get("posterior"):
        return True
    if is_raw := bool(
        options.leaves_calibration_unstated
        and attrs.get(NO_POSTERIOR)
        and not begun_attrs(options, CALIBRATION)
    ):
        log.info("The run began with --no-posterior, so it has no error bars")
    return is_raw
