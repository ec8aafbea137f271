"""What the user may say about spectra, on top of what their files say."""

from dataclasses import dataclass
from typing import Any

from popfit.errors import SpectrumError, UsageError
from popfit.models.constants import DEFAULT_COSMOLOGY
from popfit.options.checks import SWITCH, TEXT, WAVELENGTHS, Check, choice, choose, items, number
from popfit.options.declare import SPECTRA

UNCERTAINTIES = ("error", "variance", "ivar")
REDSHIFT_RANGE = (-0.01, 20.0)
EBV_RANGE = (0.0, 10.0)
DISTANCE_RANGE = (1e-6, 1e6)


def _cosmology(name: str, value: Any) -> str:
    if str(value) != DEFAULT_COSMOLOGY:  # astropy's cosmologies are slow to import
        from popfit.models.cosmology import cosmology

        cosmology(str(value))
    return str(value)


def _unit(name: str, value: Any) -> str:
    import numpy as np

    from popfit.readers.spectra.units import flux_conversion, to_angstrom

    try:
        if name.startswith("flux"):
            flux_conversion(str(value), np.ones(1))
        else:
            to_angstrom(np.ones(1), str(value))
    except SpectrumError as error:
        raise UsageError(str(error)) from None
    return str(value)


def _dust_map(name: str, value: Any) -> str:
    from popfit.readers.dust_map import find_dust_map

    return find_dust_map(value)


def _column_roles(name: str, value: Any) -> tuple[str, ...]:
    from popfit.readers.spectra.names import SPECTRAL_ROLES, role_of

    names = [word.strip() for word in value.split(",")] if isinstance(value, str) else list(value)
    return tuple(choose("column", role_of(word) or word, (*SPECTRAL_ROLES, "skip")) for word in names)


def _wavelength_axis(name: str, value: Any) -> tuple[float, float]:
    parts = items(name, value)
    if len(parts) != 2 or not number().convert(name, parts[1]):
        raise UsageError(f"--wavelength-axis takes START,STEP in Å, not {value}")
    return number(*WAVELENGTHS).convert(name, parts[0]), float(parts[1])


@dataclass(frozen=True)
class Overrides:
    """Whatever is set here wins over the file."""

    redshift: float | None = SPECTRA.option(
        None, "The redshift; 0 for the rest frame.", number(*REDSHIFT_RANGE)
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
    cosmology: str = SPECTRA.option(
        DEFAULT_COSMOLOGY, "An astropy cosmology by name, or H0,Om0.", Check(_cosmology)
    )
    flux_unit: str | None = SPECTRA.option(
        None, "As '1e-17 erg/s/cm2/A', Jy or Lsun/A; relative fits without a mass.", Check(_unit)
    )
    wavelength_unit: str | None = SPECTRA.option(None, "As Angstrom, nm, um or m.", Check(_unit))
    medium: str | None = SPECTRA.option(None, "air or vacuum.", choice(("air", "vacuum")))
    fwhm: float | None = SPECTRA.option(
        None, "The instrument's resolution, in observed Å.", number(1e-3, 100), exclusive="resolution"
    )
    resolving_power: float | None = SPECTRA.option(
        None, "The instrument's resolution, as λ / FWHM.", number(50, 1e7), exclusive="resolution"
    )
    uncertainty: str | None = SPECTRA.option(
        None,
        "What the uncertainties are: error, variance or ivar. estimate ignores them.",
        choice((*UNCERTAINTIES, "estimate")),
    )
    columns: tuple[str, ...] | None = SPECTRA.option(
        None, "What each column holds, as wavelength,flux,skip,ivar,mask.", Check(_column_roles)
    )
    hdu: str | None = SPECTRA.option(None, "The FITS extension with the flux, as 3, SCI or SCI,2.", TEXT)
    wavelength_axis: tuple[float, ...] | None = SPECTRA.option(
        None, "START,STEP in Å, for a FITS image.", Check(_wavelength_axis)
    )
    ignore_mask: bool = SPECTRA.option(
        False, "Do not drop the pixels that the file marks as bad.", SWITCH, exclusive="mask"
    )
    mask_means: str | None = SPECTRA.option(
        None,
        "What true stands for in the file's mask: good or bad.",
        choice(("good", "bad"), "--mask-means"),
        exclusive="mask",
    )
    dust_map: str | None = SPECTRA.option(
        None,
        "A folder with the two SFD maps, for E(B-V) at each spectrum's position.",
        Check(_dust_map, is_path=True),
        exclusive="ebv",
    )
