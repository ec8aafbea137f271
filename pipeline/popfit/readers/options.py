"""What the user may say about spectra, on top of what their files say."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from popfit.errors import UsageError
from popfit.models.constants import DEFAULT_COSMOLOGY
from popfit.support.options.checks import (
    SWITCH,
    TEXT,
    WAVELENGTHS,
    Check,
    choice,
    deferred,
    interval,
    items,
    number,
)
from popfit.support.options.declare import PHOTOMETRY, SPECTRA

_CHECKS = "popfit.readers.option_files"
UNCERTAINTIES = ("error", "variance", "ivar")
REDSHIFT_RANGE = (-0.01, 20.0)
EBV_RANGE = (0.0, 10.0)
DISTANCE_RANGE = (1e-6, 1e6)
MAGNIFICATION_RANGE = (0.01, 1e5)


def _redshift(name: str, value: Any) -> float | Literal["find"]:
    return "find" if str(value).strip().lower() == "find" else number(*REDSHIFT_RANGE).convert(name, value)


def _wavelength_axis(name: str, value: Any) -> tuple[float, float]:
    parts = items(name, value)
    if len(parts) != 2 or not number().convert(name, parts[1]):
        raise UsageError(f"--wavelength-axis takes START,STEP in Å, not {value}")
    return number(*WAVELENGTHS).convert(name, parts[0]), float(parts[1])


@dataclass(frozen=True)
class Overrides:
    """Whatever is set here wins over the file."""

    redshift: float | Literal["find"] | None = SPECTRA.option(
        None,
        "The redshift; 0 for the rest frame. find ignores any that is given, and searches for it.",
        Check(_redshift, placeholder="NUMBER|find"),
    )
    ebv: float | None = SPECTRA.option(
        None,
        "Milky Way E(B-V), on the scale of Schlafly & Finkbeiner: 0.86 × SFD.",
        number(*EBV_RANGE),
        exclusive="ebv",
    )
    distance: float | None = SPECTRA.option(
        None, "Luminosity distance in Mpc, in place of the redshift's.", number(*DISTANCE_RANGE)
    )
    magnification: float | None = SPECTRA.option(
        None,
        "The magnification by a lens, which masses and rates are corrected for.",
        number(*MAGNIFICATION_RANGE),
    )
    magnification_error: float | None = SPECTRA.option(
        None,
        "The magnification's standard deviation, which enters the draws.",
        number(0, MAGNIFICATION_RANGE[1]),
    )
    cosmology: str = SPECTRA.option(
        DEFAULT_COSMOLOGY,
        "An astropy cosmology by name, or H0,Om0.",
        deferred(f"{_CHECKS}:check_cosmology", "NAME"),
    )
    flux_unit: str | None = SPECTRA.option(
        None,
        "The flux's unit, as '1e-17 erg/s/cm2/A', Jy or Lsun/A; relative fits without a mass.",
        deferred(f"{_CHECKS}:check_unit", "UNIT"),
    )
    wavelength_unit: str | None = SPECTRA.option(
        None, "The wavelengths' unit, as Angstrom, nm, um or m.", deferred(f"{_CHECKS}:check_unit", "UNIT")
    )
    medium: str | None = SPECTRA.option(
        None, "What the wavelengths are in: air or vacuum.", choice(("air", "vacuum"))
    )
    fwhm: float | None = SPECTRA.option(
        None, "The instrument's resolution, in observed Å.", number(1e-3, 1000), exclusive="resolution"
    )
    resolving_power: float | None = SPECTRA.option(
        None, "The instrument's resolution, as λ / FWHM.", number(10, 1e7), exclusive="resolution"
    )
    disperser: str | None = SPECTRA.option(
        None,
        "The instrument's resolution, by name: NIRSpec's prism, g140m to g395h (or several), or muse.",
        deferred(f"{_CHECKS}:check_disperser", "NAME"),
        exclusive="resolution",
    )
    resolution_scale: float | None = SPECTRA.option(
        None,
        "A factor on the resolving power, which is up to 2 for a source much narrower than its slit.",
        number(0.2, 5),
    )
    uncertainty: str | None = SPECTRA.option(
        None,
        "What the uncertainties are: error, variance or ivar. estimate ignores them.",
        choice((*UNCERTAINTIES, "estimate")),
    )
    columns: tuple[str, ...] | None = SPECTRA.option(
        None,
        "What each column of the file holds, in order, such as wavelength,flux,skip,ivar,mask.",
        deferred(f"{_CHECKS}:column_roles", "A,B,…"),
    )
    hdu: str | None = SPECTRA.option(None, "The FITS extension with the flux, as 3, SCI or SCI,2.", TEXT)
    wavelength_axis: tuple[float, ...] | None = SPECTRA.option(
        None,
        "The first wavelength and the step, in Å, for a FITS image.",
        Check(_wavelength_axis, placeholder="START,STEP"),
    )
    ignore_mask: bool = SPECTRA.option(
        False, "Do not drop the pixels that the file marks as bad.", SWITCH, exclusive="mask"
    )
    mask_means: str | None = SPECTRA.option(
        None,
        "Whether a true value in the file's mask marks a good pixel or a bad one: good or bad.",
        choice(("good", "bad"), "--mask-means"),
        exclusive="mask",
    )
    dust_map: str | None = SPECTRA.option(
        None,
        "A folder with the two SFD maps, for E(B-V) at each spectrum's position.",
        deferred(f"{_CHECKS}:read_dust_map", "DIR"),
        exclusive="ebv",
    )
    redshift_range: tuple[float, float] | None = SPECTRA.option(
        None,
        "Where a redshift may be found, as LOW,HIGH (up to 15 in a spectrum, and 20 in bands).",
        interval(*REDSHIFT_RANGE),
    )
    zero_point: float | None = PHOTOMETRY.option(
        None,
        "The AB magnitude of a flux of 1, for a catalogue whose fluxes have no unit, as EAZY's.",
        number(-60, 60),
    )
    translate: tuple[tuple[str, str], ...] | None = PHOTOMETRY.option(
        None,
        "EAZY's translate file, which says which filter each column has (the one beside the catalogue).",
        deferred("popfit.readers.eazy:read_translation", "FILE"),
    )
    band_offsets: tuple[tuple[str, float], ...] | None = PHOTOMETRY.option(
        None,
        "Magnitudes to add to each band, as g=0.02,r=-0.01 or as a report's band_offsets.csv.",
        deferred("popfit.readers.band_offsets:read_offsets", "OFFSETS"),
    )

    @property
    def given_redshift(self) -> float | None:
        return None if self.redshift == "find" else self.redshift


@dataclass(frozen=True)
class WithRedshifts:
    """Spectra in memory, each with a redshift of its own."""

    spectra: Any
    redshifts: Any


def with_redshifts(keywords: Mapping[str, Any]) -> Mapping[str, Any]:
    """Move an array of redshifts to the inputs, since an option is the same for every spectrum."""
    redshift, inputs = keywords["redshift"], keywords["inputs"]
    if not (isinstance(redshift, list | tuple) or getattr(redshift, "ndim", 0) > 0):
        return keywords
    listed = inputs if isinstance(inputs, list | tuple) else [inputs]
    if any(isinstance(one, str | os.PathLike) for one in listed):
        raise UsageError("an array of redshifts goes with spectra in memory; list files in a catalogue")
    return {**keywords, "redshift": None, "inputs": WithRedshifts(inputs, redshift)}
