"""popfit.calibrate: settle what the mocks are like, then make and fit them."""

from dataclasses import replace

import xarray as xr

from popfit.analysis.observed import MAX_PIXELS, MIN_PIXELS
from popfit.calibration.instruments import SetUps, observed_set_ups
from popfit.calibration.training import PER_SPECTRUM, Instrument, Selection, TrainingSettings
from popfit.cluster.runner import Runner
from popfit.errors import UsageError
from popfit.fitting.masks import OBSERVED
from popfit.graphs.calibration_store import write_calibration
from popfit.graphs.fit_job import FitJob
from popfit.graphs.training_mocks import lent_rows
from popfit.models.constants import DEFAULT_COSMOLOGY, FWHM_PER_SIGMA, SPEED_OF_LIGHT_KMS
from popfit.models.settings import FitSettings
from popfit.readers.filters import FiltersRef, filters_of
from popfit.readers.libraries import LibraryRef
from popfit.readers.library_terms import find_library_term
from popfit.readers.options import Overrides
from popfit.stages.options.calibrating import CalibrateOptions, SystematicsOptions, check_calibratable
from popfit.stages.survey_model import say_what_is_borrowed
from popfit.stages.unused_options import warn_of_unused_in_calibration
from popfit.stores.from_dataset import identified, name_of, refuse_as_output
from popfit.stores.settings import from_attrs
from popfit.stores.store import open_store
from popfit.support.files.locations import absolute
from popfit.support.options.checks import number
from popfit.synthesis.settings import MOCK_RANGE, SDSS_ERRORS, AtlasSettings

_SNR = (5.0, 80.0)
_MOST_SPECTRA = 400
_IDENTIFYING = ("name", "chi2", "flags")


def run_calibrate(options: CalibrateOptions) -> xr.Dataset:
    like = None if options.like is None else identified(options.like, "fits", _IDENTIFYING)
    url = absolute(options.output)
    if like is not None:
        refuse_as_output(like, url)
    library = options.library or LibraryRef.find(None if like is None else like.attrs["library_path"])
    variants = [options.model.over(base) for base in _default_settings(options, like, library)]
    check_calibratable(variants[0])
    cosmology = (
        DEFAULT_COSMOLOGY
        if like is None
        else like.attrs.get("reading", {}).get("cosmology", DEFAULT_COSMOLOGY)
    )
    filters = filters_of({} if like is None else like.attrs)
    filters = FiltersRef.find(filters.bands, options.model.filters or filters.folder)
    job = FitJob(library, variants[0], cosmology, filters=filters).checked()
    say_what_is_borrowed(job)
    warn_of_unused_in_calibration(options, job)
    training = with_systematics(_training(options, variants, like, job), options.systematics, job, like)
    run = "" if like is None or not training.spectra else lent_rows(like, training.spectra)
    with Runner(options.where) as runner:
        write_calibration(runner, url, job, training, options.chunk_size, options.overwrite, run)
    return open_store(url)


def set_ups_of(fits: xr.Dataset, systematics: SystematicsOptions, scan: str, size: int) -> SetUps:
    """Pick the run's spectra that the mocks imitate.

    On the grid each set-up needs its own scan, and spectra in memory cannot be read again for their pixels.
    """
    has_files = "source" in fits or ("input_path" in fits.attrs and "truth_library" not in fits.attrs)
    if systematics.is_on and scan == "refine" and has_files:
        return observed_set_ups(fits, min(size // PER_SPECTRUM, _MOST_SPECTRA))
    return observed_set_ups(fits, 101 if scan == "refine" else 3)._replace(spectra=())


def at_redshifts(training: TrainingSettings, set_ups: SetUps, job: FitJob) -> TrainingSettings:
    """Put the mocks at the run's own redshifts, if the model is one for any galaxy."""
    if job.settings.named_model.is_calibrated_on_atlas:
        return training
    return replace(
        training,
        instruments=tuple(set_ups.instruments),
        redshifts=set_ups.redshifts,
        snrs=set_ups.snrs,
        bands=set_ups.bands,
        nuclei=() if job.settings.agn == "off" else set_ups.nuclei or (0.0,) * len(set_ups.instruments),
        cosmology=job.cosmology,
    )


def with_systematics(
    training: TrainingSettings, systematics: SystematicsOptions, job: FitJob, fits: xr.Dataset | None
) -> TrainingSettings:
    if not systematics.is_on:
        return training
    return replace(
        training,
        systematics=systematics.sizes,
        library_term=find_library_term(systematics.library_term, job.library, job.settings, fits),
        run="" if fits is None else fits.attrs["fingerprint"],
    )


def _default_settings(
    options: CalibrateOptions, like: xr.Dataset | None, library: LibraryRef
) -> list[FitSettings]:
    if like is None:
        # Spectra and mocks have different defaults, and one calibration serves both.
        covered = AtlasSettings(wavelength_range=MOCK_RANGE).within(library.load()).wavelength_range
        return [replace(base, wavelength_range=covered) for base in (OBSERVED, FitSettings())]
    base = from_attrs(FitSettings, like.attrs["settings"])
    if "imported" in like.attrs:
        raise UsageError(f"{name_of(options.like or like)}: imported fits cannot be calibrated")
    return [base]


def _instrument(options: CalibrateOptions, base: Instrument) -> Instrument:
    """Lay the stated pixel width and resolution over an instrument."""
    if options.step is not None:
        width = base.high - base.low
        base = base._replace(
            step=number(width / MAX_PIXELS, width / MIN_PIXELS).convert("step", options.step)
        )
    power = options.instrument.resolving_power
    if options.instrument.fwhm or power:
        sigma = SPEED_OF_LIGHT_KMS / FWHM_PER_SIGMA / power if power else 0.0
        base = base._replace(resolution_kms=sigma, fwhm=options.instrument.fwhm or 0.0)
    return base


def _training(
    options: CalibrateOptions, variants: list[FitSettings], like: xr.Dataset | None, job: FitJob
) -> TrainingSettings:
    settings = variants[0]
    atlas = options.synthesis.settings(job.library)
    if like is None:
        set_ups = SetUps([Instrument(*settings.wavelength_range or MOCK_RANGE)], _SNR, ())
    else:
        set_ups = set_ups_of(like, options.systematics, settings.scan, options.size)
    if options.step or options.instrument != Overrides() or options.error_shape != SDSS_ERRORS:
        set_ups = set_ups._replace(spectra=())  # the options win over their pixels
    if listed := options.snr:
        snr = (listed[0], listed[-1]) if len(listed) == 2 else (listed[0] / 1.25, listed[-1] * 1.25)
        set_ups = set_ups._replace(snr=snr, snrs=())
    instruments = [_instrument(options, instrument) for instrument in set_ups.instruments]
    selections = (Selection(first.mask, second.clip) for first in variants for second in variants)
    training = TrainingSettings(
        size=options.size,
        snr=set_ups.snr,
        instruments=tuple(instruments if set_ups.spectra or len(set(instruments)) > 1 else instruments[:1]),
        selections=tuple(dict.fromkeys(selections)),
        seed=atlas.seed,
        history=atlas.history,
        priors=atlas.priors,
        error_curve=options.error_shape,
        spectra=set_ups.spectra,
    )
    return at_redshifts(training, set_ups._replace(instruments=instruments), job)
