"""Warnings of options that prove to have no effect once the model, library and inputs are known."""

import logging

from popfit.fitting.masks import EMISSION_LINES
from popfit.graphs.fit_job import FitJob
from popfit.models.templates import TemplateGrid
from popfit.stages.options.calibrating import CalibrateOptions, SystematicsOptions
from popfit.stages.options.commands import warn_of_no_effect
from popfit.stages.options.fitting import FittingOptions, SurveyOptions
from popfit.stages.options.model import ModelOptions, unused_by
from popfit.synthesis.settings import AtlasSettings

log = logging.getLogger("popfit")

_OWN_GALAXIES = "this model's mocks are galaxies of every kind, and not those of the atlas"


def _check_mask(model: ModelOptions, job: FitJob) -> None:
    if model.mask == EMISSION_LINES and job.settings.nebular:
        warn_of_no_effect("mask", "this model fits the lines; to mask them, begin a run with --no-nebular")


def _check_systematics(systematics: SystematicsOptions, job: FitJob) -> None:
    if job.settings.named_model.is_calibrated_on_atlas:
        return
    if "other_histories" in systematics.stated.keywords:
        warn_of_no_effect("other_histories", "this model's mocks have histories of every kind")
    if "line_strength" in systematics.stated.keywords and (library := job.grid.library).read_gas is None:
        warn_of_no_effect("line_strength", f"without --nebular, mocks from {library.name} have no lines")


def warn_of_range_beyond_library(grid: TemplateGrid) -> None:
    if (wanted := grid.settings.wavelength_range) and wanted != grid.wavelength_range:
        log.warning(
            "--wavelength-range %g,%g reaches beyond %s, so only %g–%g Å is used",
            *(*wanted, grid.library.name, *grid.wavelength_range),
        )


def warn_of_unused_in_fit(options: FittingOptions, job: FitJob) -> None:
    warn_of_range_beyond_library(job.grid)
    _check_mask(options.model, job)
    for band, _ in options.reading.band_offsets or ():
        if band not in job.filters.bands:
            warn_of_no_effect("band_offsets", f"no input has the band {band}")
    if not job.filters.bands:
        if options.model.filters:
            warn_of_no_effect("filters", "no input has magnitudes")
        if "photometry" in options.model.settings.keywords and job.settings.photometry == "joint":
            warn_of_no_effect("photometry", "no input has magnitudes")
    if isinstance(options, SurveyOptions) and options.makes_calibration:
        _check_systematics(options.systematics, job)


def warn_of_unused_in_calibration(options: CalibrateOptions, job: FitJob) -> None:
    model = options.model
    if "wavelength_range" in model.settings.keywords:
        warn_of_range_beyond_library(job.grid)
    _check_mask(model, job)
    _check_systematics(options.systematics, job)
    if model.filters and not job.filters.bands:
        warn_of_no_effect("filters", "the mocks have magnitudes only where the fits of --like have")
    unused = unused_by(job.settings) if options.like else {}  # without --like, they were known at once
    if not job.settings.named_model.is_calibrated_on_atlas:
        unused |= dict.fromkeys(("priors", "history"), _OWN_GALAXIES)
    elif options.systematics.is_on and options.systematics.sizes.other_histories == 1:
        unused["history"] = "--other-histories 1 replaces every history"
    others = {
        "priors": options.synthesis.priors,
        "history": options.synthesis.settings().history != AtlasSettings().history,
        "free_velocity": model.free_velocity,
        "gaspex_ages": model.gaspex_ages,
    }
    stated = {*model.settings.keywords, *filter(others.get, others)}
    for name in filter(stated.__contains__, unused):
        warn_of_no_effect(name, unused[name])
