"""From an observed spectrum to a rest-frame problem, with a record of each step."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from popfit.analysis.bands import PreparedBands, prepare_photometry
from popfit.analysis.first_look import look_at_lines
from popfit.analysis.noise import estimate_noise, invalid_pixels
from popfit.errors import SpectrumError
from popfit.fitting.masks import weight_factors, windows_of
from popfit.fitting.problem import Problem
from popfit.measures.line_results import ModelledSpectrum
from popfit.models import cosmology as cosmo
from popfit.models.constants import (
    DEFAULT_COSMOLOGY,
    PARSEC_CM,
    SOLAR_LUMINOSITY_ERG_S,
)
from popfit.models.dust import milky_way_transmission
from popfit.models.filters import Filter
from popfit.models.medium import air_to_vacuum, vacuum_to_air
from popfit.models.model import Model
from popfit.models.observations import Pixels
from popfit.models.parts import Part, Setup
from popfit.models.registry import parts_for
from popfit.models.resampling import pixel_bounds
from popfit.models.solution import Solution
from popfit.models.spectrum import Spectrum
from popfit.models.templates import TemplateGrid
from popfit.numerics.arrays import Floats, Indices, Mask
from popfit.schema.flags import (
    DISTANCE_UNCERTAIN,
    HEAVILY_MASKED,
    INVALID_PIXELS,
    LOW_SNR,
    NO_DISTANCE,
    NO_FLUX_UNIT,
    NO_MASS,
    NO_MILKY_WAY_CORRECTION,
    NOISE_ESTIMATED,
    RESOLUTION_UNKNOWN,
    Flag,
)

MIN_PIXELS = 30
MAX_PIXELS = 500_000
_LOW_SNR = 3.0
_MOST_LOST = 1 / 3
_BEYOND = 0.03  # of the wavelength: how far the stars' model is trusted past the fitted pixels
_LOWEST_RESOLUTION_KMS = 15_000.0  # σ; R = 8
_NEAR_REDSHIFT = 0.01  # closer than this, peculiar velocities spoil the distance by 10% or more


@dataclass(frozen=True, eq=False)
class Prepared:
    problem: Problem
    pixels: Indices  # the problem's pixels among those of the arrays below
    wavelength: Floats  # every pixel in the rest frame and in air, ascending, fitted or not
    flux: Floats
    error: Floats
    record: dict[str, float]
    flags: tuple[Flag, ...]
    has_mass: bool
    usable: Mask  # by the file, whatever the fit's range and mask
    resolution_kms: Floats  # at the problem's pixels
    scale: float  # from the input's flux, integrated over wavelength, to that of the arrays above
    photometry: PreparedBands | None = None  # if the run has bands, and this is a flux at a known distance
    has_broad_lines: bool = False  # once a fit has shown them

    def predict(
        self, model: Model, solution: Solution, beyond: float = 0.0, with_lines: bool = True
    ) -> Floats:
        """Evaluate a solution on every pixel from the first fitted one to the last; NaN elsewhere.

        ``beyond`` carries it further by that share of the wavelength, where the library reaches.
        """
        inside = slice(self.pixels[0], self.pixels[-1] + 1)
        if beyond:
            ends = np.multiply(model.setup.fitted_range, [1 - beyond, 1 + beyond])
            first, last = self.wavelength.searchsorted(np.clip(ends, *model.setup.grid.covered_range))
            inside = slice(min(first, inside.start), max(last, inside.stop))
        fitted = self.problem.pixels
        lower, upper = pixel_bounds(self.wavelength)
        excess_variance, resolution = (
            np.interp(self.wavelength[inside], fitted.wavelength, values)
            for values in (fitted.excess_variance, self.resolution_kms)
        )
        pixels = Pixels(self.wavelength[inside], lower[inside], upper[inside], excess_variance, resolution)
        spectrum = np.full(self.wavelength.size, np.nan)
        spectrum[inside] = model.predict(solution, pixels, with_lines)
        return spectrum

    def modelled(self, model: Model, solution: Solution) -> ModelledSpectrum:
        """Set the spectrum beside all of a solution but its narrow lines."""
        lower, upper = pixel_bounds(self.wavelength)
        return ModelledSpectrum(
            wavelength=self.wavelength,
            lower=lower,
            upper=upper,
            flux=self.flux,
            error=self.error,
            usable=self.usable,
            stars=self.predict(model, solution, beyond=_BEYOND, with_lines=False),
            resolution_kms=np.interp(self.wavelength, self.problem.pixels.wavelength, self.resolution_kms),
        )


def prepare(
    spectrum: Spectrum,
    grid: TemplateGrid,
    cosmology: str = DEFAULT_COSMOLOGY,
    parts: tuple[type[Part], ...] | None = None,
    filters: Mapping[str, Filter] | None = None,
) -> Prepared:
    """Take a spectrum to the rest frame and to luminosity, and choose the pixels to fit."""
    settings = grid.settings
    flags = list(spectrum.flags)
    redshift = spectrum.redshift
    order = _ascending(spectrum.wavelength)
    observed = spectrum.wavelength[order]
    flux = spectrum.flux[order]
    flagged = np.zeros(order.size, bool) if spectrum.bad is None else spectrum.bad[order]
    if spectrum.error is None:
        error = estimate_noise(flux, np.isfinite(flux) & ~flagged, float(np.median(np.diff(observed))))
        flags.append(NOISE_ESTIMATED)
    else:
        error = spectrum.error[order]
    invalid = invalid_pixels(flux, error)

    vacuum = observed if spectrum.vacuum else air_to_vacuum(observed)
    rest = observed if redshift == 0 and not spectrum.vacuum else vacuum_to_air(vacuum / (1 + redshift))
    scale, distance = luminosity_scale(spectrum, cosmology, flags)
    factor = np.full(rest.size, scale * (1 + redshift))
    if spectrum.ebv:
        factor /= milky_way_transmission(vacuum, spectrum.ebv)
    elif spectrum.ebv is None and spectrum.kind == "flux":
        flags.append(NO_MILKY_WAY_CORRECTION)
    flux = flux * factor
    error = error * factor

    low, high = grid.wavelength_range
    inside = (rest >= low) & (rest <= high)
    stated_resolution = _resolution(spectrum, order, rest)
    emphasis = weight_factors(rest, windows_of(settings), stated_resolution)
    pixels = np.flatnonzero(inside & ~invalid & ~flagged & (emphasis > 0))
    counts = {
        "n_outside": spectrum.wavelength.size - int(inside.sum()),
        "n_invalid": int((inside & invalid & ~flagged).sum()),
        "n_flagged": int((inside & flagged).sum()),
        "n_masked": int((inside & (emphasis <= 0) & ~flagged & ~invalid).sum()),
    }
    if pixels.size < MIN_PIXELS:
        raise SpectrumError(_nothing_to_fit(pixels.size, counts, rest, low, high, spectrum.error is None))
    if counts["n_invalid"]:
        flags.append(INVALID_PIXELS)
    if counts["n_flagged"] + counts["n_invalid"] > _MOST_LOST * inside.sum():
        flags.append(HEAVILY_MASKED)

    wavelength = rest[pixels]
    lower, upper = (bound[pixels] for bound in pixel_bounds(rest))
    if stated_resolution is None:
        resolution = grid.library.resolution_kms(wavelength)
        excess = np.zeros(pixels.size)
        flags += [] if spectrum.at_library_resolution else [RESOLUTION_UNKNOWN]
    else:
        resolution = stated_resolution[pixels]
        excess = resolution**2 - grid.library.model_variance(wavelength, upper - lower)
    fitted = Pixels(wavelength, lower, upper, excess, resolution)
    weight = emphasis[pixels] / error[pixels]
    starts = {}
    if settings.nebular:
        look = look_at_lines(fitted, flux[pixels], error[pixels])
        weight = emphasis[pixels] / look.error * ~look.spikes
        starts = look.starts
    setup = Setup(
        grid,
        parts_for(settings) if parts is None else parts,
        fitted_range=(wavelength[0], wavelength[-1]),
        max_age=cosmo.universe_age_yr(cosmology, redshift) if settings.cap_age else math.inf,
        resolution_kms=float(np.median(resolution)),
        starts=starts,
    )
    problem = Problem(setup, fitted, flux[pixels], weight)
    if not np.abs(problem.data).max() < 1e100:
        raise SpectrumError("flux / error overflows; check that the errors are in the flux's unit")
    record = counts | {
        "redshift": redshift,
        "ebv": spectrum.ebv or 0.0,
        "distance": distance,
        "vacuum": spectrum.vacuum,
        "snr_pixel": float(np.median(problem.flux / error[pixels])),
        "pixel_width": float(np.median(upper - lower)),
        "resolution": setup.resolution_kms,
        "wavelength_min": wavelength[0],
        "wavelength_max": wavelength[-1],
    }
    record |= dict(zip(("ra", "dec"), spectrum.position or (), strict=False))
    flags += [LOW_SNR] if record["snr_pixel"] < _LOW_SNR else []
    has_mass = spectrum.kind in ("luminosity", "unitless") or math.isfinite(distance)
    photometry = None
    if filters and math.isfinite(distance):
        photometry = prepare_photometry(spectrum, filters, grid, scale, wavelength, problem.flux)
    return Prepared(
        problem=problem,
        pixels=pixels,
        wavelength=rest,
        flux=flux,
        error=error,
        record=record,
        flags=tuple(flags),
        has_mass=has_mass,
        usable=~invalid & ~flagged,
        resolution_kms=resolution,
        scale=scale,
        photometry=photometry,
    )


def _ascending(wavelength: Floats) -> Indices:
    """The order of the pixels that have a wavelength."""
    if wavelength.size > MAX_PIXELS:
        raise SpectrumError(f"{wavelength.size:,} pixels exceed the limit of {MAX_PIXELS:,}; rebin it first")
    order = np.flatnonzero(np.isfinite(wavelength) & (wavelength > 0))
    if order.size < MIN_PIXELS:
        raise SpectrumError(f"only {order.size} pixels have a wavelength; a fit needs {MIN_PIXELS}")
    steps = np.diff(wavelength[order])
    if (steps > 0).all() or (steps < 0).all():
        return order if steps[0] > 0 else order[::-1]
    turn = wavelength[order[1:][steps * np.sign(np.median(steps)) <= 0][0]]
    raise SpectrumError(f"wavelengths repeat or turn back at {turn:g} Å; sort them, and merge any overlap")


def luminosity_scale(spectrum: Spectrum, cosmology: str, flags: list[Flag]) -> tuple[float, float]:
    """The factor that gives L☉/Å, and the distance in Mpc that it assumes."""
    if spectrum.kind != "flux":
        flags += {"unitless": [NO_FLUX_UNIT], "relative": [NO_MASS]}.get(spectrum.kind, [])
        return 1.0, math.nan
    distance = spectrum.distance_mpc
    if distance is None:
        if spectrum.redshift <= 0:
            flags += [NO_DISTANCE, NO_MASS]
            return 1.0, math.nan
        distance = cosmo.luminosity_distance_mpc(cosmology, spectrum.redshift)
        flags += [DISTANCE_UNCERTAIN] if spectrum.redshift < _NEAR_REDSHIFT else []
    return 4 * math.pi * (distance * 1e6 * PARSEC_CM) ** 2 / SOLAR_LUMINOSITY_ERG_S, distance


def _resolution(spectrum: Spectrum, rows: Indices, wavelength: Floats) -> Floats | None:
    """Give the instrument's σ at each pixel, interpolated where the file has none."""
    if spectrum.resolution_kms is None:
        return None
    values = spectrum.resolution_kms[rows]
    known = np.isfinite(values) & (values > 0) & (values < _LOWEST_RESOLUTION_KMS)
    if not known.any():
        return None
    return values if known.all() else np.interp(wavelength, wavelength[known], values[known])


def _nothing_to_fit(
    left: int, counts: dict[str, int], rest: Floats, low: float, high: float, estimated: bool
) -> str:
    if sum(counts.values()) - counts["n_outside"] + left < MIN_PIXELS:
        return (
            f"nothing to fit: it covers {rest[0]:.5g}–{rest[-1]:.5g} Å in the rest frame and the fit "
            f"{low:.0f}–{high:.0f} Å; check --wavelength-unit, --redshift and --wavelength-range"
        )
    invalid = (
        "an invalid flux or no scatter to estimate noise from" if estimated else "an invalid flux or error"
    )
    return (
        f"nothing to fit: {left} pixels are left and a fit needs {MIN_PIXELS} ({counts['n_invalid']} have "
        f"{invalid}, {counts['n_flagged']} are under the file's mask, {counts['n_masked']} under --mask)"
    )
