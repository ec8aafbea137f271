"""From the options of an instrument to the plan by which mocks are observed."""

import logging
from pathlib import PurePath

import numpy as np

from popfit.analysis.observed import MIN_PIXELS, ObservedSpectrum, observe
from popfit.errors import PopfitError, SpectrumError, UsageError
from popfit.explore.redshifted import band_name, named_curves
from popfit.models.constants import DEFAULT_COSMOLOGY, FWHM_PER_SIGMA, SPEED_OF_LIGHT_KMS
from popfit.readers.catalogue import Entry
from popfit.readers.inputs import load_items, printable
from popfit.readers.options import Overrides
from popfit.readers.spectra.dispersers import PRISM_ERRORS, disperser_range, disperser_sigma_kms
from popfit.stages.options.instrument import InstrumentOptions
from popfit.support.files.locations import absolute
from popfit.support.numerics.arrays import Floats
from popfit.synthesis.observing_plan import ObservingPlan
from popfit.synthesis.settings import SDSS_ERRORS, ErrorCurve

log = logging.getLogger("popfit")

_SDSS_RANGE = (3800.0, 9200.0)
_SDSS_RESOLVING_POWER = 2000.0
_PIXELS_PER_FWHM = 2.2
_SPARE = 1.05
_MOST_PIXELS = 50_000


def _resolution_kms(options: InstrumentOptions, wavelength: Floats) -> Floats:
    if options.disperser:
        if len(names := options.disperser.split()) > 1 and {"prism", "muse"} & {*names}:
            raise UsageError("--disperser can combine only gratings; give prism or muse by itself")
        low, high = disperser_range(options.disperser)
        if wavelength[0] < low / _SPARE or wavelength[-1] > high * _SPARE:
            raise UsageError(
                f"the range reaches beyond --disperser {options.disperser}, which covers {low:,}–{high:,} Å"
            )
        return disperser_sigma_kms(options.disperser, wavelength)
    power = options.resolving_power or _SDSS_RESOLVING_POWER
    return np.full(wavelength.size, SPEED_OF_LIGHT_KMS / FWHM_PER_SIGMA / power)


def _pixels(options: InstrumentOptions) -> Floats:
    usual = disperser_range(options.disperser) if options.disperser else _SDSS_RANGE
    low, high = options.observed_range or usual
    steps = np.geomspace(low, high, 2001)
    middles = (steps[1:] + steps[:-1]) / 2
    fwhm = middles * _resolution_kms(options, middles) * FWHM_PER_SIGMA / SPEED_OF_LIGHT_KMS
    counted = np.r_[0, np.cumsum(np.diff(steps) / (options.pixel_width or fwhm / _PIXELS_PER_FWHM))]
    if counted[-1] > _MOST_PIXELS:
        raise UsageError(f"the instrument has {counted[-1]:,.0f} pixels, above the limit of {_MOST_PIXELS:,}")
    pixels = np.interp(np.arange(counted[-1]), counted, steps)
    if not options.disperser:
        return pixels
    spare = _SPARE if options.observed_range else 1
    ranges = map(disperser_range, options.disperser.split())
    return pixels[
        np.any([(pixels >= low / spare) & (pixels <= high * spare) for low, high in ranges], axis=0)
    ]


def _usual_errors(options: InstrumentOptions, wavelength: Floats) -> tuple[Floats, str]:
    if options.disperser == "prism":
        return np.interp(wavelength, *PRISM_ERRORS), "like those of JADES"
    if not (options.disperser or options.observed_range):
        return np.interp(wavelength, *SDSS_ERRORS), "like SDSS's"
    return (wavelength[0] / wavelength) ** 2, "equal in f_ν"


def _read_like(options: InstrumentOptions) -> tuple[ObservedSpectrum, float]:
    overrides = Overrides(
        options.redshift, resolving_power=options.resolving_power, disperser=options.disperser
    )
    [item] = load_items(Entry(absolute(options.like or "")), overrides, 0, 1)
    try:
        if isinstance(item.galaxy, str):
            raise SpectrumError(item.galaxy)
        spectrum = observe(item.galaxy, DEFAULT_COSMOLOGY, {}).spectra[0]
        if spectrum.spectrograph.resolution_kms is None:
            raise SpectrumError("it does not state its resolution; give --resolving-power or --disperser")
    except SpectrumError as error:
        raise PopfitError(f"{options.like}: cannot serve as --like; fit would say: {error}") from None
    return spectrum, item.galaxy.redshift


def observing_plan(options: InstrumentOptions, error_curve: ErrorCurve) -> ObservingPlan | None:
    """``error_curve`` is that of --error-shape, in observed Å."""
    if not options.is_on:
        return None
    if options.like is None:
        redshift = options.redshift or 0.0
        wavelength = _pixels(options)
        resolution = _resolution_kms(options, wavelength)
        errors, of_errors = _usual_errors(options, wavelength)
    else:
        spectrum, redshift = _read_like(options)
        low, high = options.observed_range or (0, np.inf)
        wavelength, known = spectrum.spectrograph.wavelength, spectrum.spectrograph.resolution_kms
        assert known is not None
        kept = ~spectrum.flagged & ~spectrum.invalid & (wavelength >= low) & (wavelength <= high)
        wavelength, resolution = wavelength[kept], known[kept]
        errors = spectrum.error[kept] / np.median(spectrum.error[~spectrum.invalid])
        of_errors = f"like those of {printable(PurePath(options.like).name)}"
    if error_curve is not SDSS_ERRORS:
        first, last = error_curve[0][0], error_curve[0][-1]
        is_covered = (wavelength >= first / _SPARE) & (wavelength <= last * _SPARE)
        covers = f"--error-shape runs from {first:g} to {last:g} observed Å, and so covers"
        if not is_covered.any():
            raise UsageError(f"{covers} none of the instrument's pixels")
        if not is_covered.all():
            log.warning("%s only some of the pixels; the others take its end values", covers)
        errors, of_errors = np.interp(wavelength, *error_curve), "as in --error-shape"
    if wavelength.size < MIN_PIXELS:
        raise UsageError(f"the instrument has {wavelength.size} pixels, and a fit needs {MIN_PIXELS}")
    depths = _depths(options, redshift)
    power = np.median(SPEED_OF_LIGHT_KMS / FWHM_PER_SIGMA / resolution)
    description = (
        f"{wavelength.size:,} pixels from {wavelength[0]:,.0f} to {wavelength[-1]:,.0f} Å, "
        f"a median resolving power of {power:,.0f}, and errors {of_errors}"
    )
    plan = ObservingPlan(
        redshift, wavelength, resolution, errors, description, options.log_mass, depths, options.filters
    )
    if plan.is_fitted.sum() < MIN_PIXELS:
        first, last = plan.rest_wavelength[[0, -1]]
        raise UsageError(
            f"at --redshift {redshift:g} the instrument sees {first:.0f}–{last:.0f} Å at rest, and a fit "
            f"needs {MIN_PIXELS} pixels between 1300 and 25000 Å"
        )
    return plan


def _depths(options: InstrumentOptions, redshift: float) -> tuple[tuple[str, float], ...]:
    if not options.bands:
        return ()
    if redshift <= 0:
        raise UsageError("--bands needs a --redshift above 0, which gives the distance")
    named_curves([band for band, _ in options.bands], options.filters)  # refuses an unknown one
    depths = {band_name(band): depth for band, depth in options.bands}
    if len(depths) < len(options.bands):
        raise UsageError("--bands names a band twice")
    return tuple(depths.items())
