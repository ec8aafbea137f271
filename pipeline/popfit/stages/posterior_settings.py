"""The priors, draws and libraries with which a run samples, as it states them or as it began."""

import logging
from dataclasses import replace

import numpy as np

from popfit.errors import PopfitError, UsageError
from popfit.graphs.fit_job import FitJob
from popfit.graphs.fits import FitGraph
from popfit.models.distributions import Prior
from popfit.models.imf import mass_ratio
from popfit.models.priors import chosen_priors
from popfit.models.settings import FitSettings
from popfit.readers.libraries import LibraryRef, template_grid
from popfit.readers.stored_calibration import CalibrationRef
from popfit.readers.stored_sampling import SamplingRef
from popfit.stages.error_bars import Attrs, begun_attrs, given_calibration, quotes_posterior, wants_posterior
from popfit.stages.options.fitting import FittingOptions, SurveyOptions
from popfit.stages.options.posterior import FEWEST_DRAWS, MOST_DRAWS, POSTERIOR_DRAWS
from popfit.stages.survey_model import usual_metallicities
from popfit.stores.settings import difference
from popfit.support.options.checks import count

log = logging.getLogger("popfit")

_TRACK_ROUNDING = 0.01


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


def _earlier_sampling(options: FittingOptions, job: FitJob) -> SamplingRef | None:
    """Find that of the run which --calibration names, or else of the one that is continued."""
    begun = SamplingRef.of(begun_attrs(options))
    given = given_calibration(options)
    if not given or options.posterior is False:
        return begun
    if not (lent := SamplingRef.of(given)):
        if options.asks_for_posterior:
            raise UsageError(
                "--calibration gives calibrated error bars, and no posterior; give one or the other"
            )
        return begun
    CalibrationRef.find(options.calibration_store or "", job.library, job.settings)  # refuses another model
    return replace(lent, seed=begun.seed, systematics=begun.systematics) if begun else lent


def _stated_priors(options: FittingOptions, job: FitJob, has_gas: bool) -> tuple[tuple[str, Prior], ...]:
    priors = chosen_priors(job.settings, options.priors or {}, has_gas)
    low, high = np.log10(job.grid.metallicities[[0, -1]])
    if priors["log_z"].low > high + _TRACK_ROUNDING or priors["log_z"].high < low - _TRACK_ROUNDING:
        raise UsageError(
            f"the prior log_z lies outside the templates, whose log(Z/Z☉) runs from {low:.2f} to {high:.2f}; "
            "change it in --priors"
        )
    return tuple(priors.items())


def _stated_draws(draws: int) -> int:
    if draws < FEWEST_DRAWS:
        log.warning("--draws %d is too few for a posterior, so %d are kept", draws, FEWEST_DRAWS)
    return max(count(0, MOST_DRAWS).convert("draws", draws), FEWEST_DRAWS)


def sampling_of(options: FittingOptions, job: FitJob, synthetic: Attrs) -> SamplingRef | None:
    """What the user does not state is as in the earlier run. ``synthetic`` is of inputs that popfit made.

    A store that holds draws goes on holding them, whichever error bars are asked of it.
    """
    earlier = _earlier_sampling(options, job)
    if earlier and isinstance(options, SurveyOptions):
        if options.wants_raw_values:
            log.info("The run in this folder began with a posterior, and keeps it")
        if not quotes_posterior(options, is_sampled=True):
            return earlier
    if not earlier and not wants_posterior(options, job.settings):
        return None
    if not earlier and begun_attrs(options):
        raise PopfitError(
            "the run in this folder began without a posterior; pass --overwrite, or name another folder"
        )
    systematics = options.usual_systematics
    if synthetic.get("library_path") == job.library.path and len(options.libraries) < 2:
        if systematics == "real" and not (earlier or options.stated_systematics):
            log.info("These mocks come from the library that fits them, so its error is left out")
        systematics = "none"
    sampling = earlier or SamplingRef((), POSTERIOR_DRAWS, 0, systematics)
    states_draws = options.draws is not None and options.errors != "montecarlo"
    return SamplingRef(
        priors=sampling.priors
        if earlier and options.priors is None
        else _stated_priors(options, job, has_gas=not synthetic),
        draws=_stated_draws(options.draws or 0) if states_draws else sampling.draws,
        seed=sampling.seed if options.seed is None else options.seed,
        systematics=options.stated_systematics or sampling.systematics,
        further=_pooled(options, job) if options.libraries else sampling.further,
    )


def redone_or_kept(options: FittingOptions, graph: FitGraph) -> tuple[FitGraph, bool]:
    """Return the graph to run in a begun survey, and whether its fits are made afresh.

    Another --seed or --systematics, or a --calibration after raw values, changes the error bars alone. For
    a posterior that means fitting again, which is safe only if every row can be.
    """
    begun, sampling = begun_attrs(options), graph.job.sampling
    if not (begun and sampling):
        return graph, False
    kept = None
    if stored := begun.get("posterior"):
        kept = replace(sampling, seed=stored["seed"], systematics=stored["systematics"])
    if kept == sampling:
        return graph, False
    identity = graph.layout.identity
    is_safe = not (options.update or begun.get("n_gone") or graph.inputs.borrows_rows)
    if is_safe and not difference(begun, identity | {"posterior": kept and kept.identity}):
        log.info("Fitting again, for new posteriors: %s", difference(begun, identity))
        return graph, True
    if kept is None:
        return graph, False  # which the store then refuses
    log.warning(
        "The run keeps --seed %d and --systematics %s, since its earlier rows are not fitted again",
        *(kept.seed, kept.systematics),
    )
    return FitGraph(replace(graph.job, sampling=kept), graph.inputs, options.chunk_size), False
