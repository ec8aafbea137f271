"""Which error bars a run gets, and how it samples its posteriors where those are the kind."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from popfit.errors import PopfitError, UsageError
from popfit.graphs.fit_job import FitJob
from popfit.graphs.fits import FitGraph
from popfit.models.imf import mass_ratio
from popfit.models.priors import chosen_priors
from popfit.models.settings import FitSettings
from popfit.readers.libraries import LibraryRef, template_grid
from popfit.readers.stored_calibration import CalibrationRef, stored_calibration
from popfit.readers.stored_sampling import SamplingRef
from popfit.stages.options.fitting import FittingOptions, SurveyOptions
from popfit.stages.options.posterior import (
    FEWEST_DRAWS,
    HISTORY_PRIOR,
    MOST_DRAWS,
    POSTERIOR_DRAWS,
    why_no_posterior,
)
from popfit.stages.survey_model import usual_metallicities
from popfit.stores.root import read_attrs
from popfit.stores.settings import difference
from popfit.stores.surveys import CALIBRATION, FITS
from popfit.support.files.locations import absolute, as_folder
from popfit.support.options.checks import count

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


def _wants_posterior(options: FittingOptions, settings: FitSettings) -> bool:
    if options.asks_for_posterior and (reason := why_no_posterior(settings)):
        raise UsageError(f"there is no posterior for this model: {reason}")
    if options.asks_for_posterior or options.posterior is False:
        return options.asks_for_posterior
    if not isinstance(options, SurveyOptions):
        return False
    is_unstated = options.calibration is None and not options.asks_for_calibration
    return is_unstated and not begun_attrs(options) and not why_no_posterior(settings)


def _pooled(options: FittingOptions, job: FitJob) -> tuple[tuple[LibraryRef, FitSettings], ...]:
    further = []
    for library in options.libraries[1:]:
        mass_ratio(job.library.load().imf, library.load().imf)  # refuses one that cannot be converted
        settings = job.settings
        if isinstance(options, SurveyOptions) and "metallicities" not in options.model.settings.keywords:
            settings = replace(settings, metallicities=usual_metallicities(library.load()))
        template_grid(library, settings)  # refuses a selection that it lacks
        further.append((library, settings))
    return tuple(further)


def sampling_of(options: FittingOptions, job: FitJob, has_gas: bool) -> SamplingRef | None:
    """What the user does not state is as in the run that is continued, or that --calibration names.

    A store that holds draws goes on holding them, whichever error bars are asked of it.
    """
    given = given_calibration(options)
    earlier = SamplingRef.of(given) if options.posterior is not False else None
    if given and not earlier and options.asks_for_posterior:
        raise UsageError("--calibration gives calibrated error bars, and no posterior; give one or the other")
    begun = begun_attrs(options)
    if earlier:
        CalibrationRef.find(
            options.calibration_store or "", job.library, job.settings
        )  # refuses another model
    earlier = earlier or SamplingRef.of(begun)
    if not earlier and not _wants_posterior(options, job.settings):
        return None
    if begun and not begun.get("posterior"):
        raise PopfitError(
            "the run in this folder began without a posterior; pass --overwrite, or name another folder"
        )
    sampling = earlier or SamplingRef(
        tuple(chosen_priors(job.settings, {}, has_gas).items()), POSTERIOR_DRAWS, 0, options.usual_systematics
    )
    stated: dict[str, Any] = {
        "priors": None
        if options.priors is None
        else tuple(chosen_priors(job.settings, options.priors, has_gas).items()),
        "draws": None if options.errors == "montecarlo" else options.draws,
        "seed": options.seed,
        "systematics": options.stated_systematics,
        "further": _pooled(options, job) if options.libraries else None,
    }
    if isinstance(options, SurveyOptions) and not quotes_posterior(options, is_sampled=True):
        return sampling
    sampling = replace(sampling, **{name: value for name, value in stated.items() if value is not None})
    count(FEWEST_DRAWS, MOST_DRAWS).convert("draws", sampling.draws)
    return sampling


def quotes_posterior(options: SurveyOptions, is_sampled: bool) -> bool:
    """Tell whether a survey's error bars are those of its draws, and not of a calibration."""
    if not is_sampled or options.asks_for_calibration:
        return False
    calibration = given_calibration(options) or begun_attrs(options, CALIBRATION)
    return options.asks_for_posterior or not calibration or bool(calibration.get("posterior"))


def is_sampled_anew(options: FittingOptions, graph: FitGraph) -> bool:
    """Tell whether a survey is repeated with only --seed or --systematics changed, to redo its errors."""
    begun = begun_attrs(options)
    if not (graph.job.sampling and (stored := begun.get("posterior"))) or begun.get("n_gone"):
        return False
    identity = graph.layout.identity
    as_begun = identity["posterior"] | {name: stored[name] for name in ("seed", "systematics")}
    if difference(begun, identity | {"posterior": as_begun}) or not (change := difference(begun, identity)):
        return False
    log.info("Fitting again, for new posteriors: %s", change)
    return True


def will_sample(options: SurveyOptions) -> bool:
    """Tell, before the library is read, whether a survey that continues no other has a posterior."""
    if options.calibration_store is not None:
        return bool(given_calibration(options).get("posterior"))
    settings = options.settings(FitSettings(history_prior=HISTORY_PRIOR))
    return _wants_posterior(options, settings)


def is_left_raw(options: SurveyOptions, attrs: Attrs) -> bool:
    """Tell whether a survey that began with --no-posterior goes on without error bars."""
    is_unstated = options.calibration is None and not options.asks_for_calibration
    if is_raw := bool(is_unstated and attrs.get(NO_POSTERIOR) and not begun_attrs(options, CALIBRATION)):
        log.info("The run began with --no-posterior, so it has no error bars")
    return is_raw
