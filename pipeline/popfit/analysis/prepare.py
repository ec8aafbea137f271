"""From a galaxy's observations to the problem at its redshift: which pixels and bands are fitted, and how."""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from popfit.analysis.bands import PreparedBands, can_have_dust_emission, prepare_bands
from popfit.analysis.first_look import FirstLook, forest_error, look_at_lines
from popfit.analysis.observed import MIN_PIXELS, Observed, ObservedSpectrum, observe
from popfit.analysis.rest_spectrum import RestSpectrum
from popfit.errors import SpectrumError
from popfit.fitting.masks import weight_factors, windows_of
from popfit.fitting.problem import MeasuredSpectrum, Problem
from popfit.models.constants import DEFAULT_COSMOLOGY
from popfit.models.cosmology import universe_age_yr
from popfit.models.decisions import BandUse, Coverage, Decisions
from popfit.models.dust_grids import DUST_SHINES
from popfit.models.filters import Filter
from popfit.models.galaxy import Galaxy
from popfit.models.parts import Part, Setup
from popfit.models.posterior_model import PosteriorModel
from popfit.models.registry import parts_for
from popfit.models.templates import TemplateGrid
from popfit.sampling.posterior import Draws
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
from popfit.schema.quantity import Findings
from popfit.support.numerics.arrays import Floats, Indices

LEAST_DETECTION = 2.0
UNDETECTED = "nothing to fit: it has no spectrum, and no band with an S/N above 2"
_LOW_SNR = 3.0
_MOST_LOST = 1 / 3
_NEAR_REDSHIFT = 0.01  # closer than this, peculiar velocities spoil the distance by 10% or more
_BAND_REACH = 1.15  # about a broad band's edge, over its middle
_COUNTS = ("n_outside", "n_invalid", "n_flagged", "n_masked")


@dataclass(frozen=True, eq=False)
class Prepared:
    observed: Observed
    problem: Problem
    spectra: tuple[RestSpectrum, ...]
    photometry: PreparedBands | None  # if the run has bands, and this is a flux at a known distance
    findings: Findings  # of the galaxy, whatever fits it
    # Where the redshift is sampled: gives the draws for a model, with a number of them and a generator.
    sampler: Callable[[PosteriorModel, int, np.random.Generator], Draws] | None = None

    @property
    def decisions(self) -> Decisions:
        return self.problem.setup.decisions

    @property
    def has_mass(self) -> bool:
        return NO_MASS not in self.findings.flags

    @property
    def luminosity_scale(self) -> float:
        """The factor from the input's flux, integrated over wavelength, to L☉."""
        return self.observed.sightline.luminosity_scale(self.decisions.redshift)

    @property
    def lens_error(self) -> float:
        """The standard deviation of ln of the magnification, which is taken to be log-normal."""
        galaxy = self.observed.galaxy
        return math.asinh(galaxy.magnification_error / galaxy.magnification)

    @property
    def fitted_pixels(self) -> Indices:
        """The places of the problem's pixels among all those of the spectra, in turn."""
        starts = np.cumsum([0, *(spectrum.wavelength.size for spectrum in self.spectra)])
        chosen = (start + spectrum.chosen for start, spectrum in zip(starts, self.spectra, strict=False))
        return np.concatenate([np.empty(0, int), *chosen])

    def posed_as(self, decisions: Decisions) -> Problem:
        """Pose the problem that goes with other decisions, such as those that a row has stored."""
        problem = replace(self.problem, setup=replace(self.problem.setup, decisions=decisions), bands=None)
        if decisions.band_use == BandUse.UNFITTED:
            return problem
        if self.photometry is None:
            raise SpectrumError("the filter curves of its fit cannot be read; put them back where they were")
        return problem.with_bands(self.photometry.bands)

    def fitting_bands(self, use: BandUse, **changes: Any) -> "Prepared":
        """Add the bands to the problem, and the dust's light if they see it. ``ALONE`` drops any spectra."""
        assert self.photometry
        has_dust = self.decisions.has_dust_emission or self.photometry.sees_dust
        decisions = replace(self.decisions, band_use=use, has_dust_emission=has_dust, **changes)
        if use != BandUse.ALONE:
            return replace(self, problem=self.posed_as(decisions))
        pivots = self.photometry.pivots[self.photometry.bands.weight > 0]
        reach = float(pivots.min() / _BAND_REACH), float(pivots.max() * _BAND_REACH)
        decisions = Decisions(
            decisions.redshift, decisions.max_age, (), use, reach, has_dust_emission=has_dust
        )
        alone = replace(self, problem=replace(self.problem, spectra=()), spectra=())
        return replace(alone, problem=alone.posed_as(decisions))


class _Chosen(NamedTuple):
    """The pixels of one spectrum that are fitted."""

    measured: MeasuredSpectrum
    rest: RestSpectrum
    counts: Counter[str]
    flags: list[Flag]
    look: FirstLook | None


def prepare(
    galaxy: Galaxy,
    grid: TemplateGrid,
    cosmology: str = DEFAULT_COSMOLOGY,
    parts: tuple[type[Part], ...] | None = None,
    filters: Mapping[str, Filter] | None = None,
) -> Prepared:
    """Pose a galaxy's problem at the redshift that it came with."""
    observed = observe(galaxy, cosmology, filters or {})
    return pose(observed, galaxy.redshift, grid, parts_for(grid.settings) if parts is None else parts)


def pose(observed: Observed, redshift: float, grid: TemplateGrid, parts: tuple[type[Part], ...]) -> Prepared:
    if len(observed.spectra) != 1 and not grid.settings.takes_any_model:
        raise SpectrumError(
            f"it has {len(observed.spectra)} spectra, but --scan grid, ssp and starlight take exactly one"
        )
    chosen = [_choose_pixels(spectrum, redshift, grid) for spectrum in observed.spectra]
    decisions = _decisions(chosen, redshift, observed.sightline.cosmology, grid)
    problem = Problem(Setup(grid, parts, decisions), tuple(one.measured for one in chosen))
    if not np.abs(problem.data).max(initial=0) < 1e100:
        raise SpectrumError("flux / error overflows; check that the errors are in the flux's unit")
    photometry = None
    if observed.filters.filters and math.isfinite(observed.sightline.distance_at(redshift)):
        photometry = prepare_bands(observed, problem)
    findings = _describe(observed, chosen, problem.setup)
    prepared = Prepared(observed, problem, tuple(one.rest for one in chosen), photometry, findings)
    return prepared if chosen else _with_bands_alone(prepared)


def _choose_pixels(spectrum: ObservedSpectrum, redshift: float, grid: TemplateGrid) -> _Chosen:
    given, spectrograph, flux, error, flagged, invalid = spectrum
    rest = spectrograph.rest_wavelength(redshift)
    low, high = grid.wavelength_range
    inside = (rest >= low) & (rest <= high)
    emphasis = weight_factors(rest, windows_of(grid.settings), spectrograph.resolution_kms)
    usable = ~invalid & ~flagged
    chosen = np.flatnonzero(inside & usable & (emphasis > 0))
    counts = Counter(
        n_outside=given.wavelength.size - int(inside.sum()),
        n_invalid=int((inside & invalid & ~flagged).sum()),
        n_flagged=int((inside & flagged).sum()),
        n_masked=int((inside & (emphasis <= 0) & usable).sum()),
    )
    if chosen.size < MIN_PIXELS:
        raise SpectrumError(_nothing_to_fit(chosen.size, counts, rest, low, high, given.error is None))
    raised = {
        INVALID_PIXELS: counts["n_invalid"],
        HEAVILY_MASKED: counts["n_flagged"] + counts["n_invalid"] > _MOST_LOST * inside.sum(),
        RESOLUTION_UNKNOWN: spectrograph.resolution_kms is None and not given.at_library_resolution,
    }

    response = spectrograph.response(redshift)
    spectrograph = replace(spectrograph, chosen=chosen)
    pixels = spectrograph.view(redshift, grid.library)
    at_rest = RestSpectrum(rest, flux / response, error / response, usable, chosen, pixels)
    weight = emphasis[chosen] / error[chosen]
    look = None
    if grid.settings.nebular:
        look = look_at_lines(pixels, at_rest.flux[chosen], at_rest.error[chosen])
        allowed = np.hypot(look.error, forest_error(pixels, at_rest.flux[chosen]) * grid.settings.igm)
        weight = emphasis[chosen] / pixels.seen(allowed) * ~look.spikes
    measured = MeasuredSpectrum(spectrograph, flux[chosen], weight)
    return _Chosen(measured, at_rest, counts, [flag for flag, holds in raised.items() if holds], look)


def _decisions(chosen: list[_Chosen], redshift: float, cosmology: str, grid: TemplateGrid) -> Decisions:
    """Settle all that is known before any fit."""
    spectra = tuple(
        Coverage(
            float(pixels.wavelength[0]),
            float(pixels.wavelength[-1]),
            float(np.median(pixels.line_profile_kms)),
        )
        for pixels in (one.rest.fitted for one in chosen)
    )
    sharpest_first = sorted(range(len(chosen)), key=lambda number: spectra[number].resolution_kms)
    looks = (chosen[number].look for number in sharpest_first)
    lines = next((look for look in looks if look and look.motion), None)
    sees_dust = grid.settings.dust_emission == "on" or any(one.high > DUST_SHINES for one in spectra)
    return Decisions(
        has_dust_emission=sees_dust and can_have_dust_emission(grid),
        redshift=float(redshift),
        max_age=universe_age_yr(cosmology, redshift) if grid.settings.cap_age else math.inf,
        spectra=spectra,
        gas_motion=lines.motion if lines else None,
        assumed_motion=lines.motion if lines and lines.outshines_stars else None,
    )


def _with_bands_alone(prepared: Prepared) -> Prepared:
    if not prepared.has_mass:
        raise SpectrumError("nothing to fit: without a spectrum it needs a redshift above 0, or a distance")
    photometry = prepared.photometry
    if photometry is None or not photometry.bands.weight.any():
        reasons = ", ".join(
            f"{band}: {why}" for band, why in (photometry.left_out if photometry else {}).items()
        )
        raise SpectrumError(
            "nothing to fit: it has no spectrum, and no usable band" + f" ({reasons})" * bool(reasons)
        )
    if not (photometry.bands.flux * photometry.bands.weight > LEAST_DETECTION).any():
        raise SpectrumError(UNDETECTED)
    return prepared.fitting_bands(BandUse.ALONE)


def distance_flags(galaxy: Galaxy, redshift: float) -> list[Flag]:
    """Say what is doubtful in the step from its fluxes to luminosities."""
    if galaxy.kind != "flux":
        return {"unitless": [NO_FLUX_UNIT], "relative": [NO_MASS]}.get(galaxy.kind, [])
    if galaxy.distance_mpc is not None or redshift >= _NEAR_REDSHIFT:
        return []
    return [DISTANCE_UNCERTAIN] if redshift > 0 else [NO_DISTANCE, NO_MASS]


def _describe(observed: Observed, chosen: list[_Chosen], setup: Setup) -> Findings:
    galaxy = observed.galaxy
    redshift = setup.decisions.redshift
    findings = Findings(flags=list(galaxy.flags))
    findings.flag(NOISE_ESTIMATED, any(spectrum.error is None for spectrum in galaxy.spectra))
    findings.flags += distance_flags(galaxy, redshift)
    findings.flag(NO_MILKY_WAY_CORRECTION, galaxy.ebv is None and galaxy.kind == "flux")
    findings.update(Findings(flags=[flag for one in chosen for flag in one.flags]))
    findings.values = {name: sum(one.counts[name] for one in chosen) for name in _COUNTS} | {
        "redshift": redshift,
        "ebv": observed.sightline.ebv,
        "magnification": galaxy.magnification,
        "magnification_error": galaxy.magnification_error,
        "distance": observed.sightline.distance_at(redshift),
        **dict(zip(("ra", "dec"), galaxy.position or (), strict=False)),
    }
    if chosen:
        spectra = [one.rest for one in chosen]
        snr = float(
            np.median(np.concatenate([one.flux[one.chosen] / one.error[one.chosen] for one in spectra]))
        )
        widths = np.concatenate([one.fitted.upper - one.fitted.lower for one in spectra])
        findings.flag(LOW_SNR, snr < _LOW_SNR)
        findings.values |= {
            "vacuum": galaxy.spectra[0].vacuum,
            "snr_pixel": snr,
            "pixel_width": float(np.median(widths)),
            "resolution": setup.resolution_kms,
            "wavelength_min": setup.fitted_range[0],
            "wavelength_max": setup.fitted_range[1],
        }
    return findings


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
